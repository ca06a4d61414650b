//! Finds the loaded objects and their symbols by reading the dynamic linker's tables.
//!
//! `dlsym` takes the loader's lock and may call `free`, which may take a mutex; and the first
//! mutex may be taken before any constructor has run.

use super::symbol_table::{Index, Name, SymbolTable, is_empty};
use core::ffi::{CStr, c_char, c_void};
use core::sync::atomic::AtomicPtr;
use core::{iter, ptr, slice};

// Weak references reach the dynamic linker's variables without making it a dependency.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.vsync_loader, \"aw\"",
    ".weak _r_debug, __libc_stack_end",
    ".globl vsync_loader",
    ".hidden vsync_loader",
    ".balign 8",
    "vsync_loader: .quad _r_debug, __libc_stack_end",
    ".popsection",
);

unsafe extern "C" {
    safe static vsync_loader: Loader;
    safe static _DYNAMIC: Dynamic;
}

#[repr(C)]
struct Loader {
    debug: Option<&'static Debug>,
    /// Where the kernel left `argc`, followed by the arguments and the environment.
    stack_end: Option<&'static *const usize>,
}

/// The start of `struct r_debug` in `<link.h>`.
#[repr(C)]
struct Debug {
    version: i32,
    first: Option<&'static Object>,
}

/// `struct r_debug_extended`, which describes one namespace. It has `next` from version 2 on.
#[repr(C)]
struct ExtendedDebug {
    start: Debug,
    for_debuggers: [usize; 3],
    next: *const ExtendedDebug,
}

/// The start of `struct link_map` in `<link.h>`.
#[repr(C)]
pub struct Object {
    base: usize,
    path: *const c_char,
    dynamic: *const Dynamic,
    next: *const Object,
}

#[repr(C)]
struct Dynamic {
    tag: i64,
    value: usize,
}

const PLT_RELOCATIONS_SIZE: i64 = 2;
const HASH: i64 = 4;
const STRINGS: i64 = 5;
const SYMBOLS: i64 = 6;
const RELOCATIONS: i64 = 7;
const RELOCATIONS_SIZE: i64 = 8;
const SONAME: i64 = 14;
const PLT_RELOCATIONS: i64 = 23;
const GNU_HASH: i64 = 0x6fff_fef5;
const SYMBOL_VERSIONS: i64 = 0x6fff_fff0;

/// The loaded objects in the order in which they are searched. Those up to libc are never unloaded;
/// go past it only while the program starts.
pub fn objects() -> impl Iterator<Item = &'static Object> {
    let first = vsync_loader.debug.and_then(|debug| debug.first);
    iter::successors(first, |object| object.next())
}

/// The first object that refers to `name`. Call it only while the program starts.
pub fn importer(name: &CStr) -> Option<&'static Object> {
    let name = Name::new(name);
    objects().find(|object| object.symbols().is_some_and(|table| table.imports(name)))
}

/// The dynamic linker, which is never unloaded, nor is any object before it.
pub fn dynamic_linker() -> Option<&'static Object> {
    objects().find(|object| object.symbol(c"_rtld_global").is_some())
}

/// The libc of each namespace, if it has one. Before glibc 2.35 only the first namespace is listed.
///
/// # Safety
/// No namespace but the first gains or loses an object while the results are in use.
pub unsafe fn libcs() -> impl Iterator<Item = Option<&'static Object>> {
    // A program that names this variable has a copy of it, which is too short.
    let first = dynamic_linker().and_then(|linker| linker.symbol(c"_r_debug"));
    let first = first.map(|first| first.cast_const().cast::<ExtendedDebug>());
    // SAFETY: the records are never freed, and the version says whether they are linked.
    let records = iter::successors(first, |&record| unsafe {
        let is_linked = (*record).start.version >= 2;
        is_linked.then(|| (*record).next).filter(|it| !it.is_null())
    });
    records.map(|record| {
        // SAFETY: the caller vouches for the objects.
        let first = unsafe { (*record).start.first };
        iter::successors(first, |object| object.next()).find(|object| object.is_libc())
    })
}

/// Whether the caller is another library's IFUNC resolver, which the dynamic linker runs before it
/// has relocated this one. No pointer of ours is valid yet, but there is also no other thread.
#[inline(always)]
pub fn is_too_early() -> bool {
    static ITSELF: AtomicPtr<()> = AtomicPtr::new((&raw const ITSELF).cast_mut().cast());
    // Volatile, or the compiler would know the answer.
    // SAFETY: nothing but the dynamic linker writes it.
    let stored = unsafe { ITSELF.as_ptr().read_volatile() };
    stored.addr() != ITSELF.as_ptr().addr()
}

fn objects_before_libc() -> impl Iterator<Item = &'static Object> {
    objects().take_while(|object| !object.is_libc())
}

pub fn libc() -> Option<&'static Object> {
    objects().find(|object| object.is_libc())
}

/// This library, if the program's calls reach it, as they do not after `dlopen`.
pub fn this_library() -> Option<&'static Object> {
    objects_before_libc().find(|object| object.is_this_library())
}

/// The definition of `name` that ours hides.
pub fn next(name: &CStr) -> Option<*mut c_void> {
    let mut searched = iter::successors(this_library().map_or_else(libc, Object::next), |object| {
        object.next().filter(|_| !object.is_libc())
    });
    searched.find_map(|object| object.symbol(name))
}

/// Whether the program, or a library other than this one, hides libc's function `name`.
pub fn is_wrapped(name: &CStr) -> bool {
    // The kernel's own object is in the list, but is not searched.
    let is_other = |object: &&Object| !object.is_this_library() && !object.is(c"linux-vdso.so.1");
    let mut tables = objects_before_libc()
        .filter(is_other)
        .filter_map(Object::symbols);
    tables.any(|table| table.defines(Name::new(name)))
}

pub fn page_size() -> usize {
    // SAFETY: the kernel always supplies this entry, so the call leaves `errno` alone.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

/// The environment that the process started with, for use before libc has set `environ`.
pub fn initial_environment() -> *const *const c_char {
    vsync_loader.stack_end.map_or(ptr::null(), |&count| {
        // SAFETY: the environment follows the count, the arguments and their null terminator.
        unsafe { count.add(*count + 2).cast() }
    })
}

impl Object {
    fn entry(&self, tag: i64) -> Option<usize> {
        if self.dynamic.is_null() {
            return None;
        }
        // SAFETY: a dynamic section is an array that ends with tag zero.
        let entries = (0..).map(|index| unsafe { &*self.dynamic.add(index) });
        let found = entries
            .take_while(|entry| entry.tag != 0)
            .find(|entry| entry.tag == tag);
        found.map(|entry| entry.value)
    }

    fn table<T>(&self, tag: i64) -> Option<*const T> {
        // The loader turns offsets into addresses only where the dynamic section is writable.
        let value = self.entry(tag)?;
        let address = if value < self.base {
            value + self.base
        } else {
            value
        };
        Some(ptr::with_exposed_provenance(address))
    }

    fn has_string(&self, offset: usize, wanted: &CStr) -> bool {
        self.table::<u8>(STRINGS).is_some_and(|strings| {
            let mut bytes = wanted.to_bytes_with_nul().iter().enumerate();
            // SAFETY: the offset is that of a C string, and the comparison stops at its end.
            bytes.all(|(index, &byte)| unsafe { *strings.add(offset + index) } == byte)
        })
    }

    fn is(&self, soname: &CStr) -> bool {
        self.entry(SONAME)
            .is_some_and(|name| self.has_string(name, soname))
    }

    fn is_libc(&self) -> bool {
        self.is(c"libc.so.6")
    }

    fn is_this_library(&self) -> bool {
        ptr::eq(self.dynamic, &_DYNAMIC)
    }

    fn next(&self) -> Option<&'static Self> {
        // SAFETY: see `objects`.
        unsafe { self.next.as_ref() }
    }

    pub fn followers_before_libc(&self) -> impl Iterator<Item = &'static Self> + use<> {
        let followers = iter::successors(self.next(), |object| object.next());
        followers.take_while(|object| !object.is_libc())
    }

    /// Empty for the program itself.
    pub fn path(&self) -> &[u8] {
        if self.path.is_null() {
            return b"";
        }
        // SAFETY: it is a C string that lasts as long as the object.
        unsafe { CStr::from_ptr(self.path) }.to_bytes()
    }

    pub fn symbols(&self) -> Option<SymbolTable> {
        // SAFETY: the second word of the older hash table is the number of symbols.
        let count = |hash: *const u32| Index::Count(unsafe { *hash.add(1) } as usize);
        let gnu = self.table(GNU_HASH).map(|header| match is_empty(header) {
            // Such a table does not tell where the imports end.
            true => Index::Count(self.last_relocated_symbol() + 1),
            false => Index::Gnu(header),
        });
        Some(SymbolTable {
            base: self.base,
            symbols: self.table(SYMBOLS)?,
            strings: self.table(STRINGS)?,
            versions: self.table(SYMBOL_VERSIONS),
            index: gnu.or_else(|| self.table(HASH).map(count))?,
        })
    }

    fn last_relocated_symbol(&self) -> usize {
        let last_in = |table, size| {
            let (first, bytes) = (self.table::<[u64; 3]>(table)?, self.entry(size)?);
            // SAFETY: the table has this size. The second word of an entry begins with its symbol.
            let entries = unsafe { slice::from_raw_parts(first, bytes / size_of::<[u64; 3]>()) };
            entries.iter().map(|entry| entry[1] >> 32).max()
        };
        let data = last_in(RELOCATIONS, RELOCATIONS_SIZE);
        data.max(last_in(PLT_RELOCATIONS, PLT_RELOCATIONS_SIZE))
            .unwrap_or(0) as usize
    }

    /// The address of the default version of `name`.
    pub fn symbol(&self, name: &CStr) -> Option<*mut c_void> {
        self.symbols()?.address(Name::new(name))
    }

    /// The `PROT_*` flags of the first segment, which holds the symbol table.
    ///
    /// # Safety
    /// The object was linked to start at address zero, as the dynamic linker is.
    pub unsafe fn access_to_tables(&self) -> Option<i32> {
        // SAFETY: the first segment begins with the file's header and the program headers.
        let segments = unsafe {
            let header = &*ptr::with_exposed_provenance::<libc::Elf64_Ehdr>(self.base);
            let first = ptr::with_exposed_provenance(self.base + header.e_phoff as usize);
            slice::from_raw_parts::<libc::Elf64_Phdr>(first, header.e_phnum.into())
        };
        let first = segments.iter().find(|it| it.p_type == libc::PT_LOAD)?;
        match first.p_flags & !libc::PF_R {
            0 => Some(libc::PROT_READ),
            libc::PF_X => Some(libc::PROT_READ | libc::PROT_EXEC),
            _ => None,
        }
    }

    /// Where the last of the dynamic linker's tables ends. Linkers put them all before the code.
    pub fn end_of_tables(&self) -> Option<usize> {
        Some(self.table::<u8>(PLT_RELOCATIONS)?.addr() + self.entry(PLT_RELOCATIONS_SIZE)?)
    }
}
