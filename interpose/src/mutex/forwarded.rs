//! Mutexes that stay glibc's.

use super::{Mutex, Operations};
use crate::process::process;
use crate::timeout::Timeout;
use libc::c_int;

pub struct Forwarded;

impl Operations for Forwarded {
    fn lock(&self, mutex: &Mutex, _caller: u32, timeout: Timeout) -> c_int {
        let next = &process().next;
        match (timeout.time, timeout.named_clock()) {
            (None, _) => next.pthread_mutex_lock(mutex),
            (time, None) => next.pthread_mutex_timedlock(mutex, time),
            (time, Some(clock)) => next.pthread_mutex_clocklock(mutex, clock, time),
        }
    }

    fn try_lock(&self, mutex: &Mutex, _caller: u32) -> c_int {
        process().next.pthread_mutex_trylock(mutex)
    }

    fn unlock(&self, mutex: &Mutex, _caller: u32) -> c_int {
        process().next.pthread_mutex_unlock(mutex)
    }

    fn destroy(&self, mutex: &Mutex) -> c_int {
        process().next.pthread_mutex_destroy(mutex)
    }
}
