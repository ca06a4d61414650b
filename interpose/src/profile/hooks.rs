//! What the exported functions call while recording is [`enabled`].
//!
//! Nothing here has a destructor, so a cancelled thread may unwind through any of it.

use super::origin::{self, Object};
use super::process::enabled;
use super::thread;
use core::ffi::c_int;
use core::hint::cold_path;
use vsync_profile_format::v2::{Access, Role};

#[inline(always)]
fn is_acquired(outcome: c_int) -> bool {
    outcome == 0 || outcome == libc::EOWNERDEAD
}

/// Takes `lock` with `attempt`, or if it is busy with `block`, which is recorded as a wait.
#[inline(always)]
pub fn acquire<T>(
    lock: *const T,
    access: Access,
    timed: bool,
    attempt: impl FnOnce() -> c_int,
    block: impl FnOnce() -> c_int,
) -> c_int {
    match try_acquire(lock, access, attempt) {
        libc::EBUSY => wait_for_lock(Object::new(lock, access), timed, block),
        outcome => outcome,
    }
}

#[cold]
#[inline(never)]
fn wait_for_lock(lock: Object, timed: bool, block: impl FnOnce() -> c_int) -> c_int {
    let role = if timed { Role::TimedWait } else { Role::Wait };
    begin_wait(lock, role);
    let outcome = block();
    thread::with(|thread| thread.end_wait(is_acquired(outcome).then_some(lock)));
    outcome
}

fn begin_wait(object: Object, role: Role) {
    if thread::with(|thread| thread.begin_wait(object, role)).is_none() {
        super::wait::count_dropped();
    }
}

#[inline(always)]
pub fn try_acquire<T>(lock: *const T, access: Access, attempt: impl FnOnce() -> c_int) -> c_int {
    let outcome = attempt();
    if is_acquired(outcome) {
        let lock = Object::new(lock, access);
        thread::with(
            #[inline(always)]
            |thread| thread.add_hold(lock),
        );
    }
    outcome
}

#[inline(always)]
pub fn release<T>(lock: *const T, unlock: impl FnOnce() -> c_int) -> c_int {
    if thread::with(|thread| thread.remove_harmless_hold(lock.addr())) == Some(false) {
        cold_path();
        return release_with_blame(lock.addr(), unlock);
    }
    unlock()
}

/// Does the slow part after the unlock, when it delays nobody else.
#[inline(never)]
fn release_with_blame(lock: usize, unlock: impl FnOnce() -> c_int) -> c_int {
    thread::with(|thread| thread.remove_hold(lock));
    let outcome = unlock();
    thread::with(|thread| thread.after_unlock(outcome == 0));
    outcome
}

/// Records `block` as a wait for a semaphore or a barrier.
#[inline(always)]
pub fn wait<T, R>(object: *const T, access: Access, block: impl FnOnce() -> R) -> R {
    let recorded = enabled();
    if recorded {
        begin_wait(Object::new(object, access), Role::Wait);
    }
    let result = block();
    if recorded {
        thread::with(|thread| thread.end_wait(None));
    }
    result
}

/// Records `block`, which unlocks `mutex`, waits for `condition` and locks `mutex` again.
///
/// If it locks through [`acquire`] and must wait there, the condition wait ends and a wait for the
/// mutex begins.
#[inline(always)]
pub fn condition_wait<C, M>(
    condition: *const C,
    mutex: *const M,
    block: impl FnOnce() -> c_int,
) -> c_int {
    let depth = thread::with(|thread| {
        thread.remove_hold(mutex.addr());
        thread.after_unlock(false);
        thread.holds.depth()
    });
    begin_wait(Object::new(condition, Access::Condition), Role::Wait);
    let outcome = block();
    thread::with(|thread| {
        let holds_mutex = !matches!(outcome, libc::EPERM | libc::ENOTRECOVERABLE);
        let is_listed = depth != Some(thread.holds.depth());
        thread.end_wait((holds_mutex && !is_listed).then(|| Object::new(mutex, Access::Mutex)));
    });
    outcome
}

/// `lock` has been initialised.
#[inline(always)]
pub fn created<T>(lock: *const T) {
    if enabled() {
        thread::with(|thread| origin::remember(thread.profile, lock.addr()));
    }
}

#[inline(always)]
pub fn destroyed<T>(lock: *const T) {
    if enabled() {
        origin::forget(lock.addr());
    }
}
