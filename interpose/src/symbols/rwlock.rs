//! `pthread_rwlock_*`.

use crate::program_clock::to_kernel;
use crate::rwlock::RwLock;
use crate::timeout::Timeout;
use libc::{CLOCK_REALTIME, c_int, clockid_t, pthread_rwlockattr_t, timespec};

export! {
    ["pthread_rwlock_init@@" "2.34", "pthread_rwlock_init@" "2.2.5"]
    fn init(rwlock: &RwLock, attributes: Option<&pthread_rwlockattr_t>) -> c_int {
        rwlock.init(attributes)
    }

    ["pthread_rwlock_destroy@@" "2.34", "pthread_rwlock_destroy@" "2.2.5"]
    fn destroy(rwlock: Option<&RwLock>) -> c_int {
        rwlock.map_or(0, RwLock::destroy)
    }

    ["pthread_rwlock_rdlock@@" "2.34", "pthread_rwlock_rdlock@" "2.2.5"]
    fn rdlock(rwlock: &RwLock) -> c_int {
        rwlock.read()
    }

    ["pthread_rwlock_tryrdlock@@" "2.34", "pthread_rwlock_tryrdlock@" "2.2.5"]
    fn tryrdlock(rwlock: &RwLock) -> c_int {
        rwlock.try_read()
    }

    ["pthread_rwlock_timedrdlock@@" "2.34", "pthread_rwlock_timedrdlock@" "2.2.5"]
    fn timedrdlock(rwlock: &RwLock, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_rwlock_timedrdlock", CLOCK_REALTIME, time);
        rwlock.read_until(Timeout::realtime(time.as_ref()))
    }

    ["pthread_rwlock_clockrdlock@@" "2.34", "pthread_rwlock_clockrdlock@" "2.30"]
    fn clockrdlock(rwlock: &RwLock, clock: clockid_t, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_rwlock_clockrdlock", clock, time);
        rwlock.read_until(Timeout::on(clock, time.as_ref()))
    }

    ["pthread_rwlock_wrlock@@" "2.34", "pthread_rwlock_wrlock@" "2.2.5"]
    fn wrlock(rwlock: &RwLock) -> c_int {
        rwlock.write()
    }

    ["pthread_rwlock_trywrlock@@" "2.34", "pthread_rwlock_trywrlock@" "2.2.5"]
    fn trywrlock(rwlock: &RwLock) -> c_int {
        rwlock.try_write()
    }

    ["pthread_rwlock_timedwrlock@@" "2.34", "pthread_rwlock_timedwrlock@" "2.2.5"]
    fn timedwrlock(rwlock: &RwLock, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_rwlock_timedwrlock", CLOCK_REALTIME, time);
        rwlock.write_until(Timeout::realtime(time.as_ref()))
    }

    ["pthread_rwlock_clockwrlock@@" "2.34", "pthread_rwlock_clockwrlock@" "2.30"]
    fn clockwrlock(rwlock: &RwLock, clock: clockid_t, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_rwlock_clockwrlock", clock, time);
        rwlock.write_until(Timeout::on(clock, time.as_ref()))
    }

    ["pthread_rwlock_unlock@@" "2.34", "pthread_rwlock_unlock@" "2.2.5"]
    fn unlock(rwlock: &RwLock) -> c_int {
        rwlock.unlock()
    }
}
