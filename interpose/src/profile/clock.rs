//! Clocks, in nanoseconds.

use super::system;
use crate::glibc::loader;
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicI32, AtomicPtr, Ordering::Relaxed};
use core::{mem, ptr};
use libc::{clockid_t, timespec};

/// glibc's own `clock_gettime`. A wrapper, such as faketime's, may lie and may take a mutex.
static GET_TIME: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
static PRECISE: AtomicI32 = AtomicI32::new(libc::CLOCK_MONOTONIC);

type GetTime = extern "C" fn(clockid_t, &mut timespec) -> c_int;

pub fn prepare() {
    let function = loader::libc().and_then(|libc| libc.symbol(c"clock_gettime"));
    GET_TIME.store(function.unwrap_or_default(), Relaxed);
}

/// The process is about to turn off the counter that the precise clock reads.
pub fn forbid_time_stamp_counter() {
    PRECISE.store(libc::CLOCK_MONOTONIC_COARSE, Relaxed);
}

pub fn now() -> u64 {
    read(PRECISE.load(Relaxed))
}

/// The time of the kernel's last tick, which is several times as cheap to read as [`now`].
pub fn last_tick() -> u64 {
    read(libc::CLOCK_MONOTONIC_COARSE)
}

pub fn calendar_seconds() -> u64 {
    read(libc::CLOCK_REALTIME_COARSE) / 1_000_000_000
}

/// How long this thread has run, or zero if the kernel may not be asked.
pub fn thread_cpu_time() -> u64 {
    if !system::calls_allowed() {
        return 0;
    }
    system::keeping_errno(|| read(libc::CLOCK_THREAD_CPUTIME_ID))
}

#[inline]
fn read(clock: clockid_t) -> u64 {
    let mut time = timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is null or a function of this type.
    let get = unsafe { mem::transmute::<*mut c_void, Option<GetTime>>(GET_TIME.load(Relaxed)) };
    if let Some(get) = get {
        get(clock, &mut time);
    }
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}
