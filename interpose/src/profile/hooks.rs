//! What the exported functions call while [`enabled`](super::enabled).

use core::ffi::c_int;

/// What a thread asks for.
#[derive(Clone, Copy)]
pub enum Access {
    Mutex = 1,
    Read,
    Write,
    Spin,
    Condition,
    Semaphore,
    Barrier,
}

/// Takes `lock` with `attempt`, or else with `block`, which is recorded as a wait.
#[inline(always)]
pub fn acquire<T>(
    lock: *const T,
    access: Access,
    _timed: bool,
    attempt: impl FnOnce() -> c_int,
    block: impl FnOnce() -> c_int,
) -> c_int {
    match attempt() {
        libc::EBUSY => super::wait(lock, access, block),
        outcome => outcome,
    }
}

#[inline(always)]
pub fn try_acquire<T>(_: *const T, _: Access, attempt: impl FnOnce() -> c_int) -> c_int {
    attempt()
}

#[inline(always)]
pub fn release<T>(_: *const T, unlock: impl FnOnce() -> c_int) -> c_int {
    unlock()
}

#[inline(always)]
pub fn condition_wait<C, M>(_: *const C, _: *const M, block: impl FnOnce() -> c_int) -> c_int {
    block()
}

pub fn created<T>(_: *const T) {}

pub fn destroyed<T>(_: *const T) {}

pub fn forbid_system_calls() {}

pub fn forbid_time_stamp_counter() {}
