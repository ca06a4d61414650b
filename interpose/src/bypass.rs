//! Calls that would bypass the library.
//!
//! glibc's code cannot work on our condition variables and reader-writer locks, so every call on
//! one must reach us, or none. A plugin opened with `RTLD_DEEPBIND`, and code that looks functions
//! up in libc's own handle or with `RTLD_NEXT`, would find glibc's. So we *rebind* them: libc's
//! dynamic symbol table is changed, in this process's memory, to give our functions.
//!
//! Where that is not enough the library *steps aside* from the start, and forwards every call.

use crate::glibc::loader::{self, Object};
use crate::glibc::symbol_table::{Name, Symbol};
use core::ffi::CStr;
use core::fmt::{self, Display};
use vsync_locks::platform::native::syscall;

/// Why the library steps aside.
#[derive(Clone, Copy)]
pub enum Reason {
    Asked,
    /// It was opened with `dlopen`, or linked after libc.
    LoadedLate,
    /// We would hide this object's lock functions, which expect to see every call.
    Wrapper(&'static Object),
    /// This object can load a second libc, whose functions we cannot rebind before they run.
    ImportsDlmopen(&'static Object),
    /// Helgrind and DRD understand only glibc's locks.
    RaceDetector,
    CannotRebind,
}

impl Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = |object: &'static Object| match object.path() {
            b"" => b"the program".escape_ascii(),
            path => path.escape_ascii(),
        };
        match *self {
            Self::Asked => write!(out, "VSYNC_TRICKS is off"),
            Self::LoadedLate => write!(out, "it was loaded after libc"),
            Self::Wrapper(object) => write!(out, "{} wraps lock functions", name(object)),
            Self::ImportsDlmopen(object) => write!(out, "{} uses dlmopen", name(object)),
            Self::RaceDetector => write!(out, "the program runs under Helgrind or DRD"),
            Self::CannotRebind => write!(out, "libc's symbol table cannot be changed"),
        }
    }
}

fn is_lock_function(name: &CStr) -> bool {
    const FAMILIES: [&[u8]; 9] = [
        b"pthread_mutex_",
        b"pthread_rwlock_",
        b"pthread_cond_",
        b"pthread_barrier_",
        b"pthread_spin_",
        b"__pthread_",
        b"mtx_",
        b"cnd_",
        b"sem_",
    ];
    let name = name.to_bytes();
    let begins = |family: &&[u8]| family.iter().eq(name.iter().take(family.len()));
    FAMILIES.iter().any(begins)
}

fn our_exports() -> impl Iterator<Item = Symbol> {
    let table = loader::this_library().and_then(Object::symbols);
    table.into_iter().flat_map(|table| table.exports())
}

/// Looks at the objects that the program started with.
pub fn reason_to_step_aside() -> Option<Reason> {
    let Some(this) = loader::this_library() else {
        return Some(Reason::LoadedLate);
    };
    let is_detector = |object: &Object| {
        let file = object.path().rsplit(|&byte| byte == b'/').next();
        let begins = |start: &[u8]| file.is_some_and(|file| file.starts_with(start));
        begins(b"vgpreload_helgrind-") || begins(b"vgpreload_drd-")
    };
    if loader::objects().any(is_detector) {
        return Some(Reason::RaceDetector);
    }
    let wraps_locks = |object: &&Object| {
        let mut names = our_exports().map(|export| export.name());
        let table = object.symbols();
        table.is_some_and(|it| {
            names.any(|name| it.defines(Name::new(name)) && is_lock_function(name))
        })
    };
    if let Some(wrapper) = this.followers_before_libc().find(wraps_locks) {
        return Some(Reason::Wrapper(wrapper));
    }
    let dlmopen = Name::new(c"dlmopen");
    let imports = |object: &&Object| object.symbols().is_some_and(|it| it.imports(dlmopen));
    loader::objects().find(imports).map(Reason::ImportsDlmopen)
}

/// Calls `visit` with each of libc's symbols that we export too, and the address of ours.
fn for_each_replaced(mut visit: impl FnMut(Symbol, usize)) -> Option<()> {
    let (libc, this) = (loader::libc()?.symbols()?, loader::this_library()?);
    for export in our_exports() {
        let name = Name::new(export.name());
        // We forward to such a wrapper, so what it finds next must not be us again.
        let mut wrappers = this.followers_before_libc().filter_map(Object::symbols);
        if is_lock_function(export.name()) || !wrappers.any(|wrapper| wrapper.defines(name)) {
            let replaced = libc.definitions(name);
            let alike = replaced.filter(|symbol| symbol.is_default() == export.is_default());
            alike.for_each(|symbol| visit(symbol, export.address()));
        }
    }
    Some(())
}

/// Whether [`rebind`] would succeed.
pub fn can_rebind() -> bool {
    with_writable_table(|| ())
}

/// Makes libc's symbol table give our functions. Returns false if it has changed nothing.
///
/// # Safety
/// Only the constructor may call it, and once glibc's functions have been looked up. Before that,
/// the dynamic linker has yet to look up the ones that it uses for its own locks.
pub unsafe fn rebind() -> bool {
    // SAFETY: the entries are writable, the process has one thread, and ours have the same types.
    let redirect = |symbol: Symbol, address| unsafe { symbol.redirect(address) };
    with_writable_table(|| _ = for_each_replaced(redirect))
}

fn with_writable_table(change: impl FnOnce()) -> bool {
    let page_size = loader::page_size();
    let (mut start, mut end) = (usize::MAX, 0);
    for_each_replaced(|symbol, _| {
        start = start.min(symbol.place().start & !(page_size - 1));
        end = end.max(symbol.place().end.next_multiple_of(page_size));
    });
    // The pages must hold no code, since a sandbox may not let us make them executable again.
    let tables_end = loader::libc().and_then(Object::end_of_tables);
    if start >= end || tables_end.is_none_or(|tables_end| tables_end < end) {
        return false;
    }
    // SAFETY: the pages hold only the dynamic linker's tables, and stay readable.
    let protect = |access: i32| unsafe {
        syscall(libc::SYS_mprotect, [start, end - start, access as usize]).is_ok()
    };
    if !protect(libc::PROT_READ | libc::PROT_WRITE) {
        return false;
    }
    change();
    protect(libc::PROT_READ);
    true
}
