//! `pthread_cond_t`: its layout, and which code serves each one.

mod forwarded;
mod wait;

use crate::glibc::Time;
use crate::glibc::cond_flags::AttributeWords;
use crate::mutex::Mutex;
use crate::process::process;
use crate::settings::{Barriers, Choice};
use crate::timeout::Timeout;
use crate::{profile, program_clock};
use core::cell::UnsafeCell;
use core::hint::cold_path;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, c_int, clockid_t, pthread_cond_t, pthread_condattr_t};
use vsync_locks::{Condvar, Native, Platform};

#[repr(C)]
pub struct Cond {
    state: UnsafeCell<[u64; 2]>,
    attributes: AttributeWords,
}

const _: () = assert!(size_of::<Cond>() == size_of::<pthread_cond_t>());

/// Evaluates `$served` with the variable's algorithm, or `$forwarded` if the variable is glibc's.
macro_rules! serve {
    ($cond:expr, |$condvar:ident| $served:expr, $forwarded:expr) => {
        match $cond.barriers() {
            Some(Barriers::Optimized) => {
                let $condvar = $cond.state::<Native<false>>();
                $served
            }
            Some(Barriers::SeqCst) => {
                cold_path();
                let $condvar = $cond.state::<Native<true>>();
                $served
            }
            None => {
                cold_path();
                $forwarded
            }
        }
    };
}

impl Cond {
    #[inline(always)]
    pub fn init(&self, attributes: Option<&pthread_condattr_t>) -> c_int {
        if attributes.is_some() || process().steps_aside.is_some() {
            return process().next.pthread_cond_init(self, attributes);
        }
        // SAFETY: every field is a cell, and nobody uses a variable while it is initialised.
        unsafe { core::ptr::from_ref(self).cast_mut().write_bytes(0, 1) };
        0
    }

    /// The barriers that we serve this variable with, unless it is glibc's.
    #[inline(always)]
    fn barriers(&self) -> Option<Barriers> {
        let process = process();
        let is_shared = process.cond_flags?.shared.is_set(&self.attributes);
        (!is_shared && process.settings.lock != Choice::Glibc).then_some(process.settings.barriers)
    }

    #[inline(always)]
    fn state<P: Platform>(&self) -> &Condvar<P> {
        const { assert!(size_of::<Condvar<P>>() <= 16 && align_of::<Condvar<P>>() <= 8) };
        // SAFETY: it fits, it starts as zeros, and a variable is served in one way for life.
        unsafe { &*self.state.get().cast() }
    }

    /// As in glibc, this waits until every waiter has left, signalled or not.
    pub fn destroy(&self) -> c_int {
        serve!(
            self,
            |condvar| condvar.drain(),
            return process().next.pthread_cond_destroy(self)
        );
        0
    }

    #[inline]
    pub fn signal(&self) -> c_int {
        serve!(
            self,
            |condvar| condvar.signal(),
            return forwarded::signal(self)
        );
        0
    }

    #[inline]
    pub fn broadcast(&self) -> c_int {
        serve!(
            self,
            |condvar| condvar.broadcast(),
            return forwarded::broadcast(self)
        );
        0
    }

    /// Waits until `time` on the clock of the variable's attributes.
    pub fn timed_wait(&self, mutex: &Mutex, time: Time) -> c_int {
        let clock = match process().cond_flags {
            Some(flags) if flags.monotonic.is_set(&self.attributes) => CLOCK_MONOTONIC,
            _ => CLOCK_REALTIME,
        };
        let time = program_clock::to_kernel(c"pthread_cond_timedwait", clock, time);
        self.wait(mutex, Timeout::on_implied(clock, time.as_ref()))
    }

    pub fn clock_wait(&self, mutex: &Mutex, clock: clockid_t, time: Time) -> c_int {
        let time = program_clock::to_kernel(c"pthread_cond_clockwait", clock, time);
        self.wait(mutex, Timeout::on(clock, time.as_ref()))
    }

    #[inline(always)]
    pub fn wait(&self, mutex: &Mutex, timeout: Timeout) -> c_int {
        if profile::enabled() {
            return self.wait_recorded(mutex, timeout);
        }
        self.wait_unrecorded(mutex, timeout)
    }

    #[inline(never)]
    fn wait_recorded(&self, mutex: &Mutex, timeout: Timeout) -> c_int {
        profile::condition_wait(self, mutex, || self.wait_unrecorded(mutex, timeout))
    }

    #[inline(never)]
    fn wait_unrecorded(&self, mutex: &Mutex, timeout: Timeout) -> c_int {
        serve!(
            self,
            |condvar| wait::wait(condvar, mutex, timeout),
            forwarded::wait(self, mutex, timeout)
        )
    }
}
