//! The definitions that our exports hide, for those that cannot be forwarded under another name.

use crate::glibc::loader::{self, Object, is_too_early};
use crate::glibc::symbol_table::Name;
use crate::process::process;
use core::ffi::{CStr, c_void};
use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

const UNKNOWN: *mut c_void = ptr::without_provenance_mut(1);

/// The remembered outcome of one search.
pub struct Hidden(AtomicPtr<c_void>);

impl Hidden {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(UNKNOWN))
    }

    /// What `find` gives for `name`, which ends in a zero, if the library has stepped aside.
    #[inline(always)]
    pub fn get(&self, name: &str, find: fn(&CStr) -> Option<*mut c_void>) -> Option<*mut c_void> {
        let mut address = self.0.load(Relaxed);
        if address == UNKNOWN {
            address = self.search(name, find)?;
        }
        (!address.is_null()).then_some(address)
    }

    #[cold]
    #[inline(never)]
    fn search(&self, name: &str, find: fn(&CStr) -> Option<*mut c_void>) -> Option<*mut c_void> {
        if is_too_early() {
            return None;
        }
        let name = CStr::from_bytes_until_nul(name.as_bytes()).ok()?;
        let found = process().steps_aside.and_then(|_| find(name));
        self.0.store(found.unwrap_or_default(), Relaxed);
        found
    }
}

fn followers() -> impl Iterator<Item = &'static Object> {
    let this = loader::this_library().into_iter();
    this.flat_map(Object::followers_before_libc)
}

fn oldest(object: &Object, name: &CStr) -> Option<*mut c_void> {
    let definitions = object.symbols()?.definitions(Name::new(name));
    let symbol = definitions.min_by_key(|symbol| symbol.is_default())?;
    Some(ptr::with_exposed_provenance_mut(symbol.address()))
}

/// A wrapper's function, or that of a library which has C11 threads of its own.
pub fn in_wrapper(name: &CStr) -> Option<*mut c_void> {
    followers().find_map(|object| object.symbol(name))
}

/// The version of a wrapper's function that a reference without a version gets. A program that
/// was linked with the wrapper, as with ThreadSanitizer, has such references.
pub fn oldest_in_wrapper(name: &CStr) -> Option<*mut c_void> {
    followers().find_map(|object| oldest(object, name))
}

/// The same, or else glibc's.
pub fn oldest_anywhere(name: &CStr) -> Option<*mut c_void> {
    oldest_in_wrapper(name).or_else(|| oldest(loader::libc()?, name))
}
