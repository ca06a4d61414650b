//! The C library's functions that would give all checked threads one answer, or each run another.

use super::monitor::{Offence, report};
use crate::rust::imports::Import;
use libc::c_int;

static IDENTITY: Import = Import::new(c"pthread_self");
static CLOCK: Import = Import::new(c"clock_gettime");

/// # Safety
/// No other redirection is under way.
pub(super) unsafe fn watch() {
    // SAFETY: each has the type of the function that it replaces, and passes the call on.
    unsafe {
        IDENTITY.redirect(pthread_self as _);
        CLOCK.redirect(clock_gettime as _);
    }
}

unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
    type Function = unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> c_int;
    report(Offence::Clock);
    // SAFETY: the caller's promises are the same.
    unsafe { CLOCK.original::<Function>()(clock, time) }
}

unsafe extern "C" fn pthread_self() -> libc::pthread_t {
    report(Offence::Identity);
    // SAFETY: this is its type.
    unsafe { IDENTITY.original::<unsafe extern "C" fn() -> libc::pthread_t>()() }
}
