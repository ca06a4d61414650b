//! Addresses and values in the words of the source: `queue.slots[1].next`, `&T2.me`.

use crate::address::{GHOST, ObjectId};
use crate::arithmetic::{float_value, sign_extend};
use crate::code::{Definition, Module, Place, SiteId, Storage};
use crate::ir::debug::{DebugInfo, MAX_LINKS, Node, NodeId};
use crate::knowledge::Knowledge;
use crate::machine::Object;

pub struct Names<'a> {
    module: &'a Module,
    statics: &'a [Object],
    knowledge: &'a Knowledge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Unknown,
    Pointer,
    Signed(u32),
    Float(u32),
}

/// Some bytes of an object.
pub struct Variable {
    pub name: String,
    format: Format,
}

impl<'a> Names<'a> {
    pub fn new(module: &'a Module, statics: &'a [Object], knowledge: &'a Knowledge) -> Self {
        Self {
            module,
            statics,
            knowledge,
        }
    }

    pub fn site(&self, id: ObjectId) -> Option<SiteId> {
        let site = match id {
            ObjectId::Static(index) => self.statics.get(index as usize)?.site?,
            ObjectId::Dynamic { class, .. } => self
                .knowledge
                .class_info(class)
                .map_or(class, |(site, _)| site),
        };
        ((site as usize) < self.module.sites.len()).then_some(site)
    }

    pub fn storage(&self, id: ObjectId) -> Option<Storage> {
        Some(self.module.sites[self.site(id)? as usize].storage)
    }

    fn size(&self, id: ObjectId) -> Option<u64> {
        match id {
            ObjectId::Static(index) => self.statics.get(index as usize).map(Object::size),
            ObjectId::Dynamic { class, .. } => {
                self.knowledge.class_info(class).map(|(_, size)| size)
            }
        }
    }

    /// The variable that an object is, or for one on the heap, that first points to it.
    fn declaration(&self, id: ObjectId) -> Option<Node<'a>> {
        let node = match (self.site(id), id) {
            (Some(site), _) => self.module.sites[site as usize].variable?,
            (None, ObjectId::Static(symbol)) => {
                match &self.module.symbols.get(symbol as usize)?.definition {
                    Definition::Variable(variable) => variable.debug?,
                    _ => return None,
                }
            }
            _ => return None,
        };
        let node = self.module.debug.node(node)?;
        self.module.debug.follow(&node, "var").or(Some(node))
    }

    /// The type of an object, and how many of it the object holds.
    fn type_of(&self, id: ObjectId) -> Option<(NodeId, u64)> {
        let debug = &self.module.debug;
        let declared = self
            .declaration(id)
            .and_then(|variable| variable.link("type"));
        if self.storage(id) != Some(Storage::Heap) {
            return Some((declared?, 1));
        }
        let pointer = declared
            .and_then(|declared| underlying(debug, declared))
            .filter(is_pointer);
        let pointee = pointer
            .and_then(|pointer| pointer.link("baseType"))
            .filter(|&pointee| size_of(debug, pointee) > 0);
        let size = self.size(id).filter(|&size| size > 0);
        if let Some(pointee) = pointee {
            return Some((pointee, size.unwrap_or(0) / size_of(debug, pointee)));
        }
        // Failing that, the program's only struct of that size.
        let mut own = debug.records_of_size(size?);
        own.retain(|&record| {
            debug
                .node(record)
                .and_then(|node| debug.file_of(&node))
                .is_some_and(|file| !file.starts_with("/usr/"))
        });
        (own.len() == 1).then(|| (own[0], 1))
    }

    /// Objects that a thread makes begin with its number. `T1.node#2` is its second from that line.
    pub fn object(&self, id: ObjectId) -> String {
        let declared = self
            .declaration(id)
            .and_then(|variable| variable.text("name"));
        let Some(site) = self.site(id) else {
            let symbol = if let ObjectId::Static(symbol) = id {
                self.module.symbols.get(symbol as usize)
            } else {
                None
            };
            return declared
                .or(symbol.map(|symbol| symbol.readable_name()))
                .unwrap_or_else(|| "memory".to_owned());
        };
        let (thread, serial) = match id {
            ObjectId::Static(index) => (
                0,
                self.statics[..index as usize]
                    .iter()
                    .filter(|object| object.site == Some(site))
                    .count(),
            ),
            ObjectId::Dynamic { thread, serial, .. } => (thread, serial as usize),
        };
        let site = &self.module.sites[site as usize];
        let Place {
            position,
            in_library,
            ..
        } = &self.module.places[site.place as usize];
        let header = position.file.rsplit('/').next().filter(|_| *in_library);
        let line = header.map_or(position.line.to_string(), |header| {
            format!("{header}:{}", position.line)
        });
        let name = match declared.filter(|name| !name.starts_with("__")) {
            _ if site.storage == Storage::Heap => format!("heap@{line}"),
            Some(name) => name,
            None if let Storage::ThreadLocal(symbol) = site.storage => {
                self.module.symbols[symbol as usize].readable_name()
            }
            None => format!("temporary@{line}"),
        };
        match serial {
            0 => format!("T{thread}.{name}"),
            _ => format!("T{thread}.{name}#{}", serial + 1),
        }
    }

    /// `size` is that of the access, or 0 to name the largest thing that starts at `address`.
    pub fn variable(&self, address: u64, size: u64) -> Variable {
        // The bits above `GHOST` tell apart the cells that the library keeps for one object.
        let object = if address & GHOST != 0 {
            address % GHOST
        } else {
            address
        };
        let Some((id, offset)) = ObjectId::locate(object) else {
            let name = if address & GHOST != 0 {
                "the atomic section".to_owned()
            } else {
                format!("{address:#x}")
            };
            return Variable {
                name,
                format: Format::Unknown,
            };
        };
        let (mut variable, mut rest) = (
            Variable {
                name: self.object(id),
                format: Format::Unknown,
            },
            offset,
        );
        if let (Some((of, count)), Ok(mut offset)) = (self.type_of(id), u64::try_from(offset)) {
            let stride = size_of(&self.module.debug, of);
            if count > 1 && (offset, size) != (0, 0) {
                variable.name += &format!("[{}]", offset / stride);
                offset %= stride;
            }
            rest = descend(&self.module.debug, of, offset, size, &mut variable) as i64;
        }
        if rest != 0 {
            variable.name += &format!("{rest:+}");
        }
        variable
    }

    pub fn pointer(&self, address: u64) -> String {
        let exists = |id| self.size(id).is_some() || self.site(id).is_some();
        match ObjectId::locate(address) {
            _ if address == 0 => "null".to_owned(),
            Some((id, -64..=0xffff)) if exists(id) => {
                format!("&{}", self.variable(address, 0).name)
            }
            _ => format!("{address:#x}"),
        }
    }

    pub fn value(&self, variable: &Variable, bits: u128) -> String {
        match (variable.format, u64::try_from(bits)) {
            (_, Err(_)) => [bits as u64, (bits >> 64) as u64]
                .map(|half| self.value(variable, half.into()))
                .join(":"),
            (Format::Signed(width), _) if bits >> width == 0 => {
                sign_extend(bits, width).to_string()
            }
            (Format::Float(width), _) => float_value(bits, width).to_string(),
            (Format::Unknown, Ok(small @ ..0x1_0000)) => small.to_string(),
            (_, Ok(address)) => self.pointer(address),
        }
    }
}

fn is_pointer(node: &Node) -> bool {
    matches!(
        node.word("tag"),
        Some("DW_TAG_pointer_type" | "DW_TAG_reference_type")
    )
}

/// A type without its typedefs and qualifiers.
fn underlying(debug: &DebugInfo, of: NodeId) -> Option<Node<'_>> {
    let is_alias = |node: &Node| node.kind == "DIDerivedType" && !is_pointer(node);
    let mut chain = std::iter::successors(debug.node(of), |node| debug.follow(node, "baseType"))
        .take(MAX_LINKS);
    chain.find(|node| !is_alias(node))
}

fn size_of(debug: &DebugInfo, of: NodeId) -> u64 {
    underlying(debug, of)
        .and_then(|node| node.number("size"))
        .unwrap_or(0)
        / 8
}

/// Appends the fields and indices that lead to `offset`, and gives the distance that is left.
fn descend(
    debug: &DebugInfo,
    mut of: NodeId,
    mut offset: u64,
    size: u64,
    variable: &mut Variable,
) -> u64 {
    // The fields of library types, such as those inside a mutex or a `std::atomic`, go unnamed.
    let mut is_hidden = false;
    for _ in 0..MAX_LINKS {
        let Some(node) = underlying(debug, of).filter(|_| (offset, size) != (0, 0)) else {
            break;
        };
        let elements = debug
            .follow(&node, "elements")
            .map_or(Vec::new(), |list| list.items());
        let elements = elements
            .into_iter()
            .filter_map(|element| debug.node(element));
        let bits = node.number("size").unwrap_or(0) as u32;
        if node.word("tag") == Some("DW_TAG_array_type") {
            let Some(element) = node
                .link("baseType")
                .filter(|&element| size_of(debug, element) > 0)
            else {
                break;
            };
            let counts: Vec<_> = elements
                .map(|range| range.number("count").unwrap_or(1).max(1))
                .collect();
            for dimension in 1..=counts.len() {
                let stride = counts[dimension..]
                    .iter()
                    .fold(size_of(debug, element), |stride, &count| {
                        stride.saturating_mul(count)
                    });
                if !is_hidden || size_of(debug, element) > 1 {
                    variable.name += &format!("[{}]", offset / stride);
                }
                offset %= stride;
            }
            (of, is_hidden) = (element, false);
            continue;
        }
        let start = |member: &Node| member.number("offset").unwrap_or(0) / 8;
        let extent = |member: &Node| member.link("baseType").map_or(0, |of| size_of(debug, of));
        let members = elements.filter(|member| {
            matches!(
                member.word("tag"),
                Some("DW_TAG_member" | "DW_TAG_inheritance")
            )
        });
        let members = members.filter(|member| !member.has_flag("DIFlagStaticMember"));
        let holders = members.filter(|member| {
            start(member) <= offset
                && (offset - start(member) < extent(member) || extent(member) == 0)
        });
        // Of a union's members, one that is exactly the access is the likeliest.
        let Some(member) = holders.min_by_key(|member| {
            (
                start(member) != offset || extent(member) != size,
                extent(member) < size,
            )
        }) else {
            variable.format = match node.word("encoding") {
                _ if is_pointer(&node) => Format::Pointer,
                Some("DW_ATE_signed" | "DW_ATE_signed_char") if (1..=64).contains(&bits) => {
                    Format::Signed(bits)
                }
                Some("DW_ATE_float") if matches!(bits, 32 | 64) => Format::Float(bits),
                _ => Format::Unknown,
            };
            break;
        };
        if extent(&member) != 0 && extent(&member) < size && start(&member) == offset {
            break;
        }
        let name = member
            .text("name")
            .filter(|_| member.word("tag") == Some("DW_TAG_member"));
        is_hidden = name
            .as_ref()
            .is_some_and(|name| name.starts_with("__") || name.starts_with("_M_"));
        if let Some(name) = name.filter(|_| !is_hidden) {
            variable.name += &format!(".{name}");
        }
        offset -= start(&member);
        let Some(inner) = member.link("baseType") else {
            break;
        };
        of = inner;
    }
    offset
}
