//! Condition variables that stay glibc's.
//!
//! glibc's wait unlocks the mutex itself, which it can do to a default mutex but not to one of a
//! chosen algorithm. So a waiter with such a mutex takes the *proxy*, a mutex of glibc's, before it
//! lets go of its own, and waits with that. A signaller first passes through the proxy, by when
//! every such waiter has been registered.

use super::Cond;
use super::wait::Caller;
use crate::cancellation::guarded;
use crate::mutex::Mutex;
use crate::process::process;
use crate::timeout::Timeout;
use core::ptr;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use libc::c_int;
use vsync_locks::platform::native::wiped_on_fork;

#[repr(C)]
struct Proxy {
    mutex: Mutex,
    /// Threads that wait with it. Their own mutexes order this count before a signaller's look.
    users: AtomicU64,
}

/// A forked child gets a fresh one, whoever held its parent's.
fn proxy() -> &'static Proxy {
    let words = wiped_on_fork();
    const { assert!(size_of::<Proxy>() <= size_of::<[AtomicU64; 8]>()) };
    // SAFETY: it fits, zeros are an idle one, and nothing else uses these words.
    unsafe { &*words.as_ptr().cast() }
}

#[inline(never)]
pub(super) fn signal(cond: &Cond) -> c_int {
    await_registrations();
    process().next.pthread_cond_signal(cond)
}

#[inline(never)]
pub(super) fn broadcast(cond: &Cond) -> c_int {
    await_registrations();
    process().next.pthread_cond_broadcast(cond)
}

#[inline]
fn await_registrations() {
    let (process, proxy) = (process(), proxy());
    if proxy.users.load(Relaxed) != 0 {
        process.next.pthread_mutex_lock(&proxy.mutex);
        process.next.pthread_mutex_unlock(&proxy.mutex);
    }
}

#[inline(never)]
pub(super) fn wait(cond: &Cond, mutex: &Mutex, timeout: Timeout) -> c_int {
    let next = &process().next;
    let wait_with = |mutex: &Mutex| {
        let mutex = ptr::from_ref(mutex).cast();
        match (timeout.time, timeout.named_clock()) {
            (None, _) => next.pthread_cond_wait(cond, mutex),
            (time, None) => next.pthread_cond_timedwait(cond, mutex, time),
            (time, Some(clock)) => next.pthread_cond_clockwait(cond, mutex, clock, time),
        }
    };
    if mutex.has_glibcs_protocol() {
        return wait_with(mutex);
    }
    // A bad time is refused with the mutex still held.
    if let Err(error) = timeout.deadline() {
        return error;
    }

    let (proxy, caller) = (proxy(), Caller(mutex));
    proxy.users.fetch_add(1, Relaxed);
    next.pthread_mutex_lock(&proxy.mutex);
    let release_proxy = || {
        next.pthread_mutex_unlock(&proxy.mutex);
        proxy.users.fetch_sub(1, Relaxed);
    };
    let relock = match mutex.plain_fields().unlock_for_wait(&caller) {
        Ok(relock) => relock,
        Err(error) => {
            release_proxy();
            return error;
        }
    };
    let leave = || {
        release_proxy();
        relock();
    };
    let outcome = guarded(leave, || wait_with(&proxy.mutex));
    leave();
    outcome
}
