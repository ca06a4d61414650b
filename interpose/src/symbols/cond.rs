//! `pthread_cond_*`.

use crate::cond::Cond;
use crate::mutex::Mutex;
use crate::timeout::Timeout;
use libc::{c_int, clockid_t, pthread_condattr_t, timespec};

export! {
    ["pthread_cond_init@@" "2.3.2"]
    fn init(cond: &Cond, attributes: Option<&pthread_condattr_t>) -> c_int {
        cond.init(attributes)
    }

    ["pthread_cond_destroy@@" "2.3.2"]
    fn destroy(cond: &Cond) -> c_int {
        cond.destroy()
    }

    ["pthread_cond_signal@@" "2.3.2"]
    fn signal(cond: &Cond) -> c_int {
        cond.signal()
    }

    ["pthread_cond_broadcast@@" "2.3.2"]
    fn broadcast(cond: &Cond) -> c_int {
        cond.broadcast()
    }

    ["pthread_cond_wait@@" "2.3.2"]
    fn wait(cond: &Cond, mutex: &Mutex) -> c_int {
        cond.wait(mutex, Timeout::NEVER)
    }

    ["pthread_cond_timedwait@@" "2.3.2"]
    fn timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
        cond.timed_wait(mutex, time)
    }

    ["pthread_cond_clockwait@@" "2.34", "pthread_cond_clockwait@" "2.30"]
    fn clockwait(cond: &Cond, mutex: &Mutex, clock: clockid_t, time: Option<&timespec>) -> c_int {
        cond.clock_wait(mutex, clock, time)
    }
}
