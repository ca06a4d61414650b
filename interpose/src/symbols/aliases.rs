//! glibc's older names for some lock functions.
//!
//! A wrapper of the usual name may call one of these to reach glibc, so they must not lead back to it.

use super::hidden::oldest_anywhere;
use crate::mutex::Mutex;
use crate::process::process;
use crate::rwlock::RwLock;
use libc::{c_int, pthread_mutexattr_t, pthread_rwlockattr_t};

export_derived! {
    oldest_anywhere;

    ["__pthread_mutex_init@" "2.2.5"]
    fn __pthread_mutex_init(mutex: &Mutex, attributes: Option<&pthread_mutexattr_t>) -> c_int {
        mutex.init(attributes)
    }

    ["__pthread_mutex_destroy@" "2.2.5"]
    fn __pthread_mutex_destroy(mutex: &Mutex) -> c_int {
        mutex.destroy()
    }

    ["__pthread_mutex_lock@" "2.2.5"]
    fn __pthread_mutex_lock(mutex: &Mutex) -> c_int {
        mutex.lock()
    }

    ["__pthread_mutex_trylock@" "2.2.5"]
    fn __pthread_mutex_trylock(mutex: &Mutex) -> c_int {
        mutex.try_lock()
    }

    ["__pthread_mutex_unlock@" "2.2.5"]
    fn __pthread_mutex_unlock(mutex: &Mutex) -> c_int {
        mutex.unlock()
    }

    ["__pthread_rwlock_init@" "2.2.5"]
    fn __pthread_rwlock_init(rwlock: &RwLock, attributes: Option<&pthread_rwlockattr_t>) -> c_int {
        rwlock.init(attributes)
    }

    ["__pthread_rwlock_destroy@" "2.2.5"]
    fn __pthread_rwlock_destroy(rwlock: Option<&RwLock>) -> c_int {
        rwlock.map_or(0, RwLock::destroy)
    }

    ["__pthread_rwlock_rdlock@" "2.2.5"]
    fn __pthread_rwlock_rdlock(rwlock: &RwLock) -> c_int {
        rwlock.read()
    }

    ["__pthread_rwlock_tryrdlock@" "2.2.5"]
    fn __pthread_rwlock_tryrdlock(rwlock: &RwLock) -> c_int {
        rwlock.try_read()
    }

    ["__pthread_rwlock_wrlock@" "2.2.5"]
    fn __pthread_rwlock_wrlock(rwlock: &RwLock) -> c_int {
        rwlock.write()
    }

    ["__pthread_rwlock_trywrlock@" "2.2.5"]
    fn __pthread_rwlock_trywrlock(rwlock: &RwLock) -> c_int {
        rwlock.try_write()
    }

    ["__pthread_rwlock_unlock@" "2.2.5"]
    fn __pthread_rwlock_unlock(rwlock: &RwLock) -> c_int {
        rwlock.unlock()
    }

    ["pthread_mutex_consistent_np@" "2.4"]
    fn pthread_mutex_consistent_np(mutex: &Mutex) -> c_int {
        process().next.pthread_mutex_consistent(mutex)
    }
}
