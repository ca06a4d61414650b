//! Rebinds the libc of a namespace that `dlmopen` makes when it is too late to step aside.
//!
//! That must happen after the new libc is mapped, and before any object is bound to it. The dynamic
//! linker has no hook for that moment, but it binds libc first, and only libc refers to its variable
//! `_dl_argv`. So we turn that symbol into one whose address comes from a function of ours.

use crate::bypass::{Replaced, while_writable};
use crate::glibc::symbol_table::Name;
use crate::glibc::{loader, thread};
use crate::message::Message;
use crate::process::process;
use crate::settings::Choice;
use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use vsync_locks::platform::native;

/// The true address of the variable.
static VARIABLE: AtomicUsize = AtomicUsize::new(0);
/// How many namespaces were in use already: the program's, and those of `LD_AUDIT`.
static EARLIER: AtomicUsize = AtomicUsize::new(0);

/// Call it before each `dlmopen` that may make a namespace.
pub fn expect_another() {
    static CLAIMED: AtomicBool = AtomicBool::new(false);
    static READY: AtomicBool = AtomicBool::new(false);
    if !CLAIMED.swap(true, Relaxed) {
        thread::expect_unannounced_threads();
        if install_hook() != Some(true) {
            warn();
        }
        // Release pairs with the load below.
        READY.store(true, Release);
    }
    while !READY.load(Acquire) {
        native::nap(10_000);
    }
}

fn install_hook() -> Option<bool> {
    let linker = loader::dynamic_linker()?;
    let mut definitions = linker.symbols()?.definitions(Name::new(c"_dl_argv"));
    let symbol = definitions.next()?;
    VARIABLE.store(symbol.address(), Relaxed);
    // SAFETY: no `dlmopen` has run yet, and all wait for this. So no other libc is being loaded,
    // and nothing looks the symbol up. The pages keep the access that their segment asks for.
    unsafe {
        EARLIER.store(loader::libcs().count(), Relaxed);
        let change = || symbol.resolve_with(while_libc_is_bound);
        let access = linker.access_to_tables()?;
        Some(while_writable(symbol.place(), access, change))
    }
}

/// The dynamic linker calls this with its lock held.
extern "C" fn while_libc_is_bound() -> usize {
    // SAFETY: the lock keeps objects from coming and going.
    let namespaces = unsafe { loader::libcs() };
    let mut later = namespaces.skip(EARLIER.load(Relaxed)).flatten().peekable();
    let includes = &differs_from_glibcs;
    // SAFETY: nothing is bound to the new libc yet, and the others have been rebound before.
    let rebind = |libc| unsafe { Replaced { libc, includes }.rebind() };
    if later.peek().is_none() || !later.all(rebind) {
        warn();
    }
    VARIABLE.load(Relaxed)
}

/// Our other functions keep glibc's protocols, and some would set the wrong libc's `errno`.
fn differs_from_glibcs(name: &CStr) -> bool {
    let name = name.to_bytes();
    let name = name.strip_prefix(b"__").unwrap_or(name);
    let with_mutexes: [&[u8]; 4] = [b"pthread_mutex_", b"pthread_cond_", b"mtx_", b"cnd_"];
    // The first libc's own mutexes would not know of a thread that the new one starts.
    let serves_mutexes = process().settings.lock != Choice::Glibc;
    name.starts_with(b"pthread_rwlock_")
        || serves_mutexes && with_mutexes.iter().any(|family| name.starts_with(family))
}

fn warn() {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_WARNED.swap(true, Relaxed) {
        Message::print(format_args!(
            "dlmopen is loading a second libc, which can share only default mutexes with the rest \
             of the program; if they share other locks, set VSYNC_TRICKS=off"
        ));
    }
}
