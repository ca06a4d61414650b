//! Sleeps and yields take no time in a rehearsal, which may go round a loop thousands of times.

use super::audit;
use super::context::current;
use super::imports::Import;
use libc::{c_int, clockid_t, timespec};

static NANOSLEEP: Import = Import::new(c"nanosleep");
static CLOCK_NANOSLEEP: Import = Import::new(c"clock_nanosleep");
static SCHED_YIELD: Import = Import::new(c"sched_yield");

/// # Safety
/// No other redirection is under way.
pub(super) unsafe fn watch() {
    // SAFETY: each has the type of the function that it replaces.
    unsafe {
        NANOSLEEP.redirect(nanosleep as _);
        CLOCK_NANOSLEEP.redirect(clock_nanosleep as _);
        SCHED_YIELD.redirect(sched_yield as _);
    }
}

/// The result of `delay`, or else success.
fn unless_rehearsed(delay: impl FnOnce() -> c_int) -> c_int {
    let is_rehearsed = audit::is_running() || current().is_some_and(|it| it.is_rehearsal());
    if is_rehearsed { 0 } else { delay() }
}

unsafe extern "C" fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
    type Function = unsafe extern "C" fn(*const timespec, *mut timespec) -> c_int;
    // SAFETY: the caller's promises are the same.
    unless_rehearsed(|| unsafe { NANOSLEEP.original::<Function>()(time, left) })
}

unsafe extern "C" fn clock_nanosleep(
    clock: clockid_t,
    flags: c_int,
    time: *const timespec,
    left: *mut timespec,
) -> c_int {
    type Function = unsafe extern "C" fn(clockid_t, c_int, *const timespec, *mut timespec) -> c_int;
    // SAFETY: the caller's promises are the same.
    unless_rehearsed(|| unsafe { CLOCK_NANOSLEEP.original::<Function>()(clock, flags, time, left) })
}

unsafe extern "C" fn sched_yield() -> c_int {
    // SAFETY: this is its type.
    unless_rehearsed(|| unsafe { SCHED_YIELD.original::<unsafe extern "C" fn() -> c_int>()() })
}
