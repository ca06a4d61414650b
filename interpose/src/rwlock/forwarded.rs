//! Reader-writer locks that stay glibc's.

use super::{Operations, RwLock};
use crate::process::process;
use crate::timeout::Timeout;
use libc::c_int;

pub struct Forwarded;

impl Operations for Forwarded {
    fn read(&self, rwlock: &RwLock, timeout: Timeout) -> c_int {
        let next = &process().next;
        match (timeout.time, timeout.named_clock()) {
            (None, _) => next.pthread_rwlock_rdlock(rwlock),
            (time, None) => next.pthread_rwlock_timedrdlock(rwlock, time),
            (time, Some(clock)) => next.pthread_rwlock_clockrdlock(rwlock, clock, time),
        }
    }

    fn try_read(&self, rwlock: &RwLock) -> c_int {
        process().next.pthread_rwlock_tryrdlock(rwlock)
    }

    fn write(&self, rwlock: &RwLock, timeout: Timeout) -> c_int {
        let next = &process().next;
        match (timeout.time, timeout.named_clock()) {
            (None, _) => next.pthread_rwlock_wrlock(rwlock),
            (time, None) => next.pthread_rwlock_timedwrlock(rwlock, time),
            (time, Some(clock)) => next.pthread_rwlock_clockwrlock(rwlock, clock, time),
        }
    }

    fn try_write(&self, rwlock: &RwLock) -> c_int {
        process().next.pthread_rwlock_trywrlock(rwlock)
    }

    fn unlock(&self, rwlock: &RwLock) -> c_int {
        process().next.pthread_rwlock_unlock(rwlock)
    }
}
