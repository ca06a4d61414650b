//! `pthread_mutex_*`.

use crate::mutex::Mutex;
use crate::process::process;
use crate::program_clock::to_kernel;
use crate::timeout::Timeout;
use libc::{CLOCK_REALTIME, c_int, clockid_t, pthread_mutexattr_t, timespec};

export! {
    ["pthread_mutex_init@@" "2.2.5"]
    fn init(mutex: &Mutex, attributes: Option<&pthread_mutexattr_t>) -> c_int {
        mutex.init(attributes)
    }

    ["pthread_mutex_destroy@@" "2.2.5"]
    fn destroy(mutex: &Mutex) -> c_int {
        mutex.destroy()
    }

    ["pthread_mutex_lock@@" "2.2.5"]
    fn lock(mutex: &Mutex) -> c_int {
        mutex.lock()
    }

    ["pthread_mutex_trylock@@" "2.34", "pthread_mutex_trylock@" "2.2.5"]
    fn trylock(mutex: &Mutex) -> c_int {
        mutex.try_lock()
    }

    ["pthread_mutex_timedlock@@" "2.34", "pthread_mutex_timedlock@" "2.2.5"]
    fn timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_mutex_timedlock", CLOCK_REALTIME, time);
        mutex.lock_until(Timeout::realtime(time.as_ref()))
    }

    ["pthread_mutex_clocklock@@" "2.34", "pthread_mutex_clocklock@" "2.30"]
    fn clocklock(mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_mutex_clocklock", clock, time);
        let timeout = Timeout::on(clock, time.as_ref());
        match timeout.checked_clock() {
            Ok(_) => mutex.lock_until(timeout),
            Err(error) => error,
        }
    }

    ["pthread_mutex_unlock@@" "2.2.5"]
    fn unlock(mutex: &Mutex) -> c_int {
        mutex.unlock()
    }

    // The rest concern only glibc's mutexes. It rejects ours by their kind, as it would its own.

    ["pthread_mutex_consistent@@" "2.34", "pthread_mutex_consistent@" "2.12"]
    fn consistent(mutex: &Mutex) -> c_int {
        process().next.pthread_mutex_consistent(mutex)
    }

    ["pthread_mutex_getprioceiling@@" "2.34", "pthread_mutex_getprioceiling@" "2.4"]
    fn getprioceiling(mutex: &Mutex, ceiling: *mut c_int) -> c_int {
        process().next.pthread_mutex_getprioceiling(mutex, ceiling)
    }

    ["pthread_mutex_setprioceiling@@" "2.34", "pthread_mutex_setprioceiling@" "2.4"]
    fn setprioceiling(mutex: &Mutex, ceiling: c_int, previous: *mut c_int) -> c_int {
        process().next.pthread_mutex_setprioceiling(mutex, ceiling, previous)
    }
}
