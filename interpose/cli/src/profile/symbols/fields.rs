//! Finds in DWARF which field or element of a static variable lies at an offset.

use addr2line::gimli::{self, AttributeValue, EndianSlice, LittleEndian, Operation};
use object::{Architecture, Object, ObjectSection};
use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::HashMap;

type Reader<'a> = EndianSlice<'a, LittleEndian>;
type Entry<'a> = gimli::DebuggingInformationEntry<Reader<'a>>;

/// Stops the search in damaged information whose types contain themselves.
const DEEPEST: usize = 64;

/// What follows the variable's name: `[3].lock` as the `exact` path, and `[*].lock` as `pattern`.
#[derive(Clone, Default)]
pub struct FieldPath {
    pub exact: String,
    pub pattern: String,
}

/// A lock of `size` bytes at `offset` in the variable at `address`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Query {
    pub address: u64,
    pub offset: u64,
    pub size: u64,
}

/// Answers all queries in one pass. `shared` is the file of what several packages have in common.
pub fn find(
    file: &object::File,
    shared: Option<&object::File>,
    queries: &[Query],
) -> HashMap<Query, FieldPath> {
    let (own, shared) = (sections(file), shared.map(sections));
    let dwarf = own.borrow_with_sup(shared.as_ref(), |it| EndianSlice::new(it, LittleEndian));
    let files = [Some(&dwarf), dwarf.sup()].map(|dwarf| dwarf.map(File::new));
    let types = Types(files);
    let mut wanted = HashMap::<u64, Vec<Query>>::new();
    for query in queries {
        wanted.entry(query.address).or_default().push(*query);
    }
    let mut found = HashMap::new();
    types.visit_variables(|address, variable| {
        for query in wanted.remove(&address).unwrap_or_default() {
            // The recording may come from another machine, and a mutex is larger on AArch64.
            let size = match (file.architecture(), query.size) {
                (Architecture::Aarch64, 40) => 48,
                (_, size) => size,
            };
            let path = types.path(variable, Query { size, ..query });
            found.extend(path.map(|path| (query, path)));
        }
        !wanted.is_empty()
    });
    found
}

fn sections<'a>(file: &object::File<'a>) -> gimli::DwarfSections<Cow<'a, [u8]>> {
    let section = |id: gimli::SectionId| {
        let data = file.section_by_name(id.name());
        Ok::<_, ()>((data.and_then(|it| it.uncompressed_data().ok())).unwrap_or_default())
    };
    gimli::DwarfSections::load(section).unwrap_or_default()
}

struct File<'a> {
    dwarf: &'a gimli::Dwarf<Reader<'a>>,
    headers: Vec<gimli::UnitHeader<Reader<'a>>>,
    units: Vec<OnceCell<Option<gimli::Unit<Reader<'a>>>>>,
}

impl<'a> File<'a> {
    fn new(dwarf: &'a gimli::Dwarf<Reader<'a>>) -> Self {
        let mut units = dwarf.units();
        let headers: Vec<_> = std::iter::from_fn(|| units.next().ok()?).collect();
        Self {
            dwarf,
            units: headers.iter().map(|_| OnceCell::new()).collect(),
            headers,
        }
    }

    fn unit(&self, index: usize) -> Option<gimli::UnitRef<'_, Reader<'a>>> {
        let parse = || self.dwarf.unit(self.headers[index]).ok();
        Some((self.units[index].get_or_init(parse).as_ref()?).unit_ref(self.dwarf))
    }
}

/// An entry, by the indices of its file and its unit.
#[derive(Clone, Copy)]
struct Node {
    file: usize,
    unit: usize,
    offset: gimli::UnitOffset,
}

struct Types<'a>([Option<File<'a>>; 2]);

impl<'a> Types<'a> {
    fn unit(&self, node: Node) -> Option<gimli::UnitRef<'_, Reader<'a>>> {
        self.0[node.file].as_ref()?.unit(node.unit)
    }

    fn entry(&self, node: Node) -> Option<Entry<'a>> {
        self.unit(node)?.entry(node.offset).ok()
    }

    fn number(&self, node: Node, attribute: gimli::DwAt) -> Option<u64> {
        self.entry(node)?.attr_value(attribute)?.udata_value()
    }

    fn follow(&self, node: Node, attribute: gimli::DwAt) -> Option<Node> {
        let (file, offset) = match self.entry(node)?.attr_value(attribute)? {
            AttributeValue::UnitRef(offset) => return Some(Node { offset, ..node }),
            AttributeValue::DebugInfoRef(offset) => (node.file, offset),
            AttributeValue::DebugInfoRefSup(offset) => (1, offset),
            _ => return None,
        };
        let mut headers = self.0[file].as_ref()?.headers.iter().enumerate();
        let (unit, offset) =
            headers.find_map(|(unit, it)| Some((unit, offset.to_unit_offset(it)?)))?;
        Some(Node { file, unit, offset })
    }

    fn children(&self, node: Node) -> Option<Vec<(gimli::DwTag, Node)>> {
        let unit = self.unit(node)?;
        let mut tree = unit.entries_tree(Some(node.offset)).ok()?;
        let mut children = tree.root().ok()?.children();
        let mut found = Vec::new();
        while let Ok(Some(child)) = children.next() {
            let offset = child.entry().offset();
            found.push((child.entry().tag(), Node { offset, ..node }));
        }
        Some(found)
    }

    /// Calls `visit` with each variable that has a fixed address, for as long as it returns true.
    fn visit_variables(&self, mut visit: impl FnMut(u64, Node) -> bool) -> Option<()> {
        let file = self.0[0].as_ref()?;
        for index in 0..file.headers.len() {
            let Some(unit) = file.unit(index) else {
                continue;
            };
            let mut entries = unit.entries();
            while let Ok(Some(entry)) = entries.next_dfs() {
                let node = Node {
                    file: 0,
                    unit: index,
                    offset: entry.offset(),
                };
                if fixed_address(entry, unit).is_some_and(|address| !visit(address, node)) {
                    return None;
                }
            }
        }
        None
    }

    /// The type of a variable, field or element, past any typedef or qualifier.
    fn type_of(&self, mut node: Node) -> Option<Node> {
        for _ in 0..DEEPEST {
            let links = [
                gimli::DW_AT_type,
                gimli::DW_AT_specification,
                gimli::DW_AT_abstract_origin,
            ];
            node = links.into_iter().find_map(|link| self.follow(node, link))?;
            let tag = self.entry(node)?.tag();
            if tag == gimli::DW_TAG_array_type
                || tag == gimli::DW_TAG_pointer_type
                || tag == gimli::DW_TAG_reference_type
                || self.number(node, gimli::DW_AT_byte_size).is_some()
            {
                return Some(node);
            }
        }
        None
    }

    /// The lengths of an array, outermost first.
    fn dimensions(&self, array: Node) -> Option<Vec<u64>> {
        let length = |(_, range)| {
            let bound = || self.number(range, gimli::DW_AT_upper_bound)?.checked_add(1);
            self.number(range, gimli::DW_AT_count).or_else(bound)
        };
        self.children(array)?.into_iter().map(length).collect()
    }

    fn size(&self, mut node: Node) -> Option<u64> {
        let mut count = 1u64;
        for _ in 0..DEEPEST {
            if self.entry(node)?.tag() != gimli::DW_TAG_array_type {
                let size = self.number(node, gimli::DW_AT_byte_size);
                return count.checked_mul(size.unwrap_or(size_of::<usize>() as u64));
            }
            count = (self.dimensions(node)?.into_iter()).try_fold(count, u64::checked_mul)?;
            node = self.type_of(node)?;
        }
        None
    }

    /// Goes down until the type is no larger than the lock, so it names none of the lock's fields.
    fn path(&self, variable: Node, query: Query) -> Option<FieldPath> {
        let (mut node, mut offset) = (self.type_of(variable)?, query.offset);
        let mut path = FieldPath::default();
        for _ in 0..DEEPEST {
            let mut size = self.size(node)?;
            if size <= query.size {
                return Some(path);
            }
            if self.entry(node)?.tag() == gimli::DW_TAG_array_type {
                for length in self.dimensions(node)? {
                    size = size.checked_div(length)?;
                    path.exact += &format!("[{}]", offset.checked_div(size)?);
                    path.pattern += "[*]";
                    offset %= size;
                }
                node = self.type_of(node)?;
                // The lock is built in an array of bytes, whose elements mean nothing.
                if size < query.size {
                    return None;
                }
            } else {
                let (field, start) = self.field_at(node, offset, query.size)?;
                let name = self.name(field).filter(|name| !is_array_storage(name));
                let name = name.map_or(String::new(), |name| format!(".{name}"));
                path.exact += &name;
                path.pattern += &name;
                (node, offset) = (self.type_of(field)?, offset - start);
            }
        }
        None
    }

    /// The field or base class that has room for `size` bytes at `offset`, and where it starts.
    fn field_at(&self, structure: Node, offset: u64, size: u64) -> Option<(Node, u64)> {
        let is_union = self.entry(structure)?.tag() == gimli::DW_TAG_union_type;
        let covers = |(tag, field)| {
            if tag != gimli::DW_TAG_member && tag != gimli::DW_TAG_inheritance {
                return None;
            }
            let start = self.number(field, gimli::DW_AT_data_member_location);
            let start = start.or(is_union.then_some(0))?;
            let end = start.checked_add(self.size(self.type_of(field)?)?)?;
            (start <= offset && offset + size <= end).then_some((field, start))
        };
        self.children(structure)?.into_iter().find_map(covers)
    }

    fn name(&self, node: Node) -> Option<String> {
        let name = self.entry(node)?.attr_value(gimli::DW_AT_name)?;
        let name = self.unit(node)?.attr_string(name).ok()?;
        Some(name.to_string_lossy().into())
    }
}

/// The one field of `std::array`, in GCC's library and in LLVM's.
fn is_array_storage(field: &str) -> bool {
    matches!(field, "_M_elems" | "__elems_")
}

fn fixed_address<'a>(entry: &Entry<'a>, unit: gimli::UnitRef<Reader<'a>>) -> Option<u64> {
    if entry.tag() != gimli::DW_TAG_variable {
        return None;
    }
    let location = entry.attr_value(gimli::DW_AT_location)?.exprloc_value()?;
    let mut operations = location.operations(unit.encoding());
    let address = match operations.next().ok()?? {
        Operation::Address { address } => address,
        Operation::AddressIndex { index } => unit.address(index).ok()?,
        _ => return None,
    };
    operations.next().ok()?.is_none().then_some(address)
}
