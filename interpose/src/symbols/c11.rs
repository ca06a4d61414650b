//! C11's `mtx_*` and `cnd_*`, whose objects are the pthread ones under other names.

use super::hidden::in_wrapper;
use crate::cond::Cond;
use crate::mutex::{Mutex, NO_ELISION};
use crate::program_clock::to_kernel;
use crate::timeout::Timeout;
use libc::{CLOCK_REALTIME, EBUSY, ENOMEM, ETIMEDOUT, c_int, pthread_mutexattr_t, timespec};
use vsync_locks::posix::RECURSIVE;

// From <threads.h>.
const MTX_RECURSIVE: c_int = 1;
const MTX_TIMED: c_int = 2;
const THRD_SUCCESS: c_int = 0;
const THRD_BUSY: c_int = 1;
const THRD_ERROR: c_int = 2;
const THRD_NOMEM: c_int = 3;
const THRD_TIMEDOUT: c_int = 4;

#[inline(always)]
fn status(error: c_int) -> c_int {
    match error {
        0 => THRD_SUCCESS,
        EBUSY => THRD_BUSY,
        ENOMEM => THRD_NOMEM,
        ETIMEDOUT => THRD_TIMEDOUT,
        _ => THRD_ERROR,
    }
}

export_derived! {
    in_wrapper;

    ["mtx_init@@" "2.34", "mtx_init@" "2.28"]
    fn mtx_init(mutex: &Mutex, flags: c_int) -> c_int {
        let kind = if flags & !MTX_TIMED == MTX_RECURSIVE { RECURSIVE } else { NO_ELISION };
        let attributes = u64::from(kind);
        // SAFETY: attributes have at most eight bytes, and those of a type are its kind.
        let attributes = unsafe { &*(&raw const attributes).cast::<pthread_mutexattr_t>() };
        status(mutex.init(Some(attributes)))
    }

    ["mtx_destroy@@" "2.34", "mtx_destroy@" "2.28"]
    fn mtx_destroy(mutex: &Mutex) {
        mutex.destroy();
    }

    ["mtx_lock@@" "2.34", "mtx_lock@" "2.28"]
    fn mtx_lock(mutex: &Mutex) -> c_int {
        status(mutex.lock())
    }

    ["mtx_trylock@@" "2.34", "mtx_trylock@" "2.28"]
    fn mtx_trylock(mutex: &Mutex) -> c_int {
        status(mutex.try_lock())
    }

    ["mtx_timedlock@@" "2.34", "mtx_timedlock@" "2.28"]
    fn mtx_timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
        let time = to_kernel(c"pthread_mutex_timedlock", CLOCK_REALTIME, time);
        status(mutex.lock_until(Timeout::realtime(time.as_ref())))
    }

    ["mtx_unlock@@" "2.34", "mtx_unlock@" "2.28"]
    fn mtx_unlock(mutex: &Mutex) -> c_int {
        status(mutex.unlock())
    }

    ["cnd_init@@" "2.34", "cnd_init@" "2.28"]
    fn cnd_init(cond: &Cond) -> c_int {
        status(cond.init(None))
    }

    ["cnd_destroy@@" "2.34", "cnd_destroy@" "2.28"]
    fn cnd_destroy(cond: &Cond) {
        cond.destroy();
    }

    ["cnd_signal@@" "2.34", "cnd_signal@" "2.28"]
    fn cnd_signal(cond: &Cond) -> c_int {
        status(cond.signal())
    }

    ["cnd_broadcast@@" "2.34", "cnd_broadcast@" "2.28"]
    fn cnd_broadcast(cond: &Cond) -> c_int {
        status(cond.broadcast())
    }

    ["cnd_wait@@" "2.34", "cnd_wait@" "2.28"]
    fn cnd_wait(cond: &Cond, mutex: &Mutex) -> c_int {
        status(cond.wait(mutex, Timeout::NEVER))
    }

    ["cnd_timedwait@@" "2.34", "cnd_timedwait@" "2.28"]
    fn cnd_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
        status(cond.timed_wait(mutex, time))
    }
}
