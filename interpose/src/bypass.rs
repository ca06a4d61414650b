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
use core::ops::Range;
use vsync_locks::platform::native::syscall;

/// Why the library steps aside.
#[derive(Clone, Copy)]
pub enum Reason {
    Asked,
    /// It was opened with `dlopen`, or linked after libc.
    LoadedLate,
    /// We would hide this object's lock functions, which expect to see every call.
    Wrapper(&'static Object),
    /// This object can load a second libc, which we may be unable to rebind.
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
    loader::importer(c"dlmopen").map(Reason::ImportsDlmopen)
}

/// Some of the symbols of one libc that we export too.
pub struct Replaced<'a> {
    pub libc: &'a Object,
    pub includes: &'a dyn Fn(&CStr) -> bool,
}

impl Replaced<'_> {
    /// Calls `visit` with each, and the address of ours.
    fn for_each(&self, mut visit: impl FnMut(Symbol, usize)) -> Option<()> {
        let table = self.libc.symbols()?;
        for export in our_exports().filter(|export| (self.includes)(export.name())) {
            let replaced = table.definitions(Name::new(export.name()));
            let alike = replaced.filter(|symbol| symbol.is_default() == export.is_default());
            alike.for_each(|symbol| visit(symbol, export.address()));
        }
        Some(())
    }

    /// Makes the symbols give our functions. Returns false if it has changed nothing.
    ///
    /// # Safety
    /// No other thread is looking one of them up, or else they give ours already.
    pub unsafe fn rebind(&self) -> bool {
        // SAFETY: the entries are writable, ours have the same types, and the caller vouches.
        let redirect = |symbol: Symbol, address| unsafe { symbol.redirect(address) };
        self.while_writable(|| _ = self.for_each(redirect))
    }

    fn while_writable(&self, change: impl FnOnce()) -> bool {
        let (mut start, mut end) = (usize::MAX, 0);
        self.for_each(|symbol, _| {
            start = start.min(symbol.place().start);
            end = end.max(symbol.place().end.next_multiple_of(loader::page_size()));
        });
        // The pages must hold no code, since a sandbox may not let us make them executable again.
        let are_tables = start < end && self.libc.end_of_tables().is_some_and(|it| end <= it);
        // SAFETY: the pages hold only the dynamic linker's tables.
        are_tables && unsafe { while_writable(start..end, libc::PROT_READ, change) }
    }
}

/// We forward to a wrapper, so what that finds next must not be us again.
fn is_unwrapped(name: &CStr) -> bool {
    let this = loader::this_library().into_iter();
    let followers = this.flat_map(Object::followers_before_libc);
    let mut wrappers = followers.filter_map(Object::symbols);
    is_lock_function(name) || !wrappers.any(|wrapper| wrapper.defines(Name::new(name)))
}

fn in_first_libc() -> Option<Replaced<'static>> {
    Some(Replaced {
        libc: loader::libc()?,
        includes: &is_unwrapped,
    })
}

/// Whether [`rebind`] would succeed.
pub fn can_rebind() -> bool {
    in_first_libc().is_some_and(|replaced| replaced.while_writable(|| ()))
}

/// Makes libc's symbol table give our functions. Returns false if it has changed nothing.
///
/// # Safety
/// Only the constructor may call it, and once glibc's functions have been looked up. Before that,
/// the dynamic linker has yet to look up the ones that it uses for its own locks.
pub unsafe fn rebind() -> bool {
    // SAFETY: the process has one thread.
    in_first_libc().is_some_and(|replaced| unsafe { replaced.rebind() })
}

/// Runs `change` while the pages of `place` can be written. Returns false if they cannot be.
///
/// # Safety
/// `access` is all that anything needs of those pages.
pub unsafe fn while_writable(place: Range<usize>, access: i32, change: impl FnOnce()) -> bool {
    let start = place.start & !(loader::page_size() - 1);
    // SAFETY: the pages never lose `access`.
    let protect = |access: i32| unsafe {
        syscall(
            libc::SYS_mprotect,
            [start, place.end - start, access as usize],
        )
        .is_ok()
    };
    if !protect(access | libc::PROT_WRITE) {
        return false;
    }
    change();
    protect(access);
    true
}
