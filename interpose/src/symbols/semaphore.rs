//! The waits on a `sem_t`. Its other functions have nothing to gain, and stay glibc's.

use crate::cancellation::pthread_testcancel;
use crate::glibc::Time;
use crate::process::process;
use crate::profile::{self, Access};
use crate::settings::Server;
use crate::{program_clock, signal_handlers};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use libc::{CLOCK_REALTIME, c_int, clockid_t};
use vsync_locks::{AdaptiveSemaphore, Native};

/// The start of a `sem_t`.
#[repr(C)]
pub struct Semaphore {
    word: AdaptiveSemaphore<Native>,
    /// Not zero in a named semaphore either.
    is_shared: AtomicU32,
}

impl Semaphore {
    #[inline(always)]
    fn is_served(&self) -> bool {
        process().settings.semaphore == Server::Adaptive && self.is_shared.load(Relaxed) == 0
    }

    /// Runs `wait`, and records it unless there is a token to take.
    #[inline(always)]
    fn recorded(&self, wait: impl FnOnce() -> c_int) -> c_int {
        if profile::enabled() && self.is_empty() {
            return profile::wait(self, Access::Semaphore, wait);
        }
        wait()
    }

    fn is_empty(&self) -> bool {
        let mut tokens = 0;
        process().next.sem_getvalue(self, &mut tokens) == 0 && tokens <= 0
    }
}

export! {
    ["sem_wait@@" "2.34", "sem_wait@" "2.2.5"]
    fn wait(semaphore: &Semaphore) -> c_int {
        let in_glibc = || process().next.sem_wait(semaphore);
        if !semaphore.is_served() {
            return semaphore.recorded(in_glibc);
        }
        pthread_testcancel();
        if semaphore.word.try_take() {
            return 0;
        }
        semaphore.recorded(|| match !signal_handlers::may_interrupt() && semaphore.word.poll() {
            true => 0,
            false => in_glibc(),
        })
    }

    // Every signal handler interrupts a timed wait, so these two never poll.
    ["sem_timedwait@@" "2.34", "sem_timedwait@" "2.2.5"]
    fn timedwait(semaphore: &Semaphore, time: Time) -> c_int {
        let time = program_clock::to_kernel(c"sem_timedwait", CLOCK_REALTIME, time);
        semaphore.recorded(|| process().next.sem_timedwait(semaphore, time.as_ref()))
    }

    ["sem_clockwait@@" "2.34", "sem_clockwait@" "2.30"]
    fn clockwait(semaphore: &Semaphore, clock: clockid_t, time: Time) -> c_int {
        let time = program_clock::to_kernel(c"sem_clockwait", clock, time);
        semaphore.recorded(|| process().next.sem_clockwait(semaphore, clock, time.as_ref()))
    }
}
