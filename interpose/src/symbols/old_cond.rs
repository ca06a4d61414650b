//! `pthread_cond_*` as it was before glibc 2.3.2, when the object was smaller.
//!
//! The old object holds only a pointer to a new one. As in glibc, the first use allocates that.

use super::hidden::oldest_in_wrapper;
use crate::cond::Cond;
use crate::mutex::Mutex;
use crate::timeout::Timeout;
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering::*};
use libc::{EINVAL, ENOMEM, c_int, timespec};

#[repr(transparent)]
struct OldCond(AtomicPtr<Cond>);

impl OldCond {
    fn with(&self, operation: impl FnOnce(&Cond) -> c_int) -> c_int {
        // Acquire pairs with the exchange that published the zeroed object.
        let mut cond = self.0.load(Acquire);
        if cond.is_null() {
            cond = self.allocate();
        }
        // SAFETY: zeros are a valid `Cond`, which lives until the program destroys it.
        unsafe { cond.as_ref() }.map_or(ENOMEM, operation)
    }

    #[cold]
    fn allocate(&self) -> *mut Cond {
        // SAFETY: only an object that nobody else has seen is freed, and `errno` is this thread's.
        unsafe {
            let errno = *libc::__errno_location();
            let fresh = libc::calloc(1, size_of::<Cond>()).cast();
            // Release and Acquire pair with each other and with the load in `with`.
            let outcome = self.0.compare_exchange(null_mut(), fresh, Release, Acquire);
            if outcome.is_err() {
                libc::free(fresh.cast());
            }
            *libc::__errno_location() = errno;
            outcome.err().unwrap_or(fresh)
        }
    }
}

export_derived! {
    oldest_in_wrapper;

    // Neither sharing nor another clock can be had, and the default attributes are zero.
    ["pthread_cond_init@" "2.2.5"]
    fn pthread_cond_init(old: &OldCond, attributes: Option<&c_int>) -> c_int {
        old.0.store(null_mut(), Relaxed);
        if attributes.is_some_and(|&bits| bits != 0) { EINVAL } else { 0 }
    }

    ["pthread_cond_destroy@" "2.2.5"]
    fn pthread_cond_destroy(old: &OldCond) -> c_int {
        // Acquire pairs with the exchange in `allocate`.
        let cond = old.0.swap(null_mut(), Acquire);
        // SAFETY: it came from `calloc`, and `destroy` waits until woken threads have left it.
        unsafe {
            cond.as_ref().map(Cond::destroy);
            libc::free(cond.cast());
        }
        0
    }

    ["pthread_cond_signal@" "2.2.5"]
    fn pthread_cond_signal(old: &OldCond) -> c_int {
        old.with(Cond::signal)
    }

    ["pthread_cond_broadcast@" "2.2.5"]
    fn pthread_cond_broadcast(old: &OldCond) -> c_int {
        old.with(Cond::broadcast)
    }

    ["pthread_cond_wait@" "2.2.5"]
    fn pthread_cond_wait(old: &OldCond, mutex: &Mutex) -> c_int {
        old.with(|cond| cond.wait(mutex, Timeout::NEVER))
    }

    ["pthread_cond_timedwait@" "2.2.5"]
    fn pthread_cond_timedwait(old: &OldCond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
        old.with(|cond| cond.timed_wait(mutex, time))
    }
}
