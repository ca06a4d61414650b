//! Deadlines of a program whose `clock_gettime` is not libc's, as under faketime.
//!
//! A deadline means what the program's own clock says, but the kernel keeps it by the real one.

use crate::glibc::{Time, loader};
use crate::process::process;
use core::ffi::{CStr, c_int, c_void};
use core::mem::transmute;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};

type GetTime = unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int;

const SECOND: i128 = 1_000_000_000;
/// Clocks this close together are one clock, read twice.
const SAME: i128 = SECOND / 1000;
const HOUR: i128 = 3600 * SECOND;

/// The deadline `time` of a call to `function`, as the kernel's `clock` would give it.
#[inline(always)]
pub fn to_kernel(function: &CStr, clock: clockid_t, time: Time) -> Option<timespec> {
    let time = *time?;
    if process().has_own_clock {
        return translate(function, clock, time).or(Some(time));
    }
    Some(time)
}

#[cold]
#[inline(never)]
fn translate(function: &CStr, clock: clockid_t, time: timespec) -> Option<timespec> {
    let is_valid = matches!(clock, CLOCK_REALTIME | CLOCK_MONOTONIC)
        && (0..SECOND).contains(&time.tv_nsec.into());
    // Whoever wraps the function as well as the clock translates for itself.
    if !is_valid || loader::is_wrapped(function) {
        return None;
    }
    let libcs = loader::libc()?.symbol(c"clock_gettime")?;
    // SAFETY: this is the function's prototype.
    let libcs = unsafe { transmute::<*mut c_void, GetTime>(libcs) };
    // In this order, the time between the readings makes the deadline later and not earlier.
    let (program, kernel) = (read(libc::clock_gettime, clock)?, read(libcs, clock)?);
    let (deadline, shift) = (nanoseconds(time), kernel - program);
    // A program that mocks only this one function may have had its deadline from another.
    let is_kernels = shift.abs() > HOUR && (deadline - kernel).abs() < (deadline - program).abs();
    if shift.abs() < SAME || is_kernels {
        return None;
    }
    Some(timespec {
        tv_sec: (deadline + shift).div_euclid(SECOND).try_into().ok()?,
        tv_nsec: (deadline + shift).rem_euclid(SECOND) as i64,
    })
}

fn nanoseconds(time: timespec) -> i128 {
    i128::from(time.tv_sec) * SECOND + i128::from(time.tv_nsec)
}

fn read(get_time: GetTime, clock: clockid_t) -> Option<i128> {
    let mut time = timespec::default();
    // SAFETY: the call writes to a live variable, and `errno` is this thread's.
    let outcome = unsafe {
        let errno = *libc::__errno_location();
        let outcome = get_time(clock, &mut time);
        *libc::__errno_location() = errno;
        outcome
    };
    (outcome == 0).then(|| nanoseconds(time))
}
