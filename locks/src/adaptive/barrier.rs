//! A barrier whose waiters poll before they sleep.
//!
//! It keeps glibc's counts in glibc's layout, so glibc initialises and destroys it, and glibc's
//! waiters may meet ours in one round.
//!
//! | Count | Meaning |
//! | --- | --- |
//! | `arrivals` | Gives each waiter its position, from 1. A multiple of `size` completes a round |
//! | `released` | The waiters up to this position may leave |
//! | `departures` | The waiters that will not touch the barrier again |
//!
//! Before the counts can overflow, the last thread to leave resets them, and later arrivals wait
//! for that. glibc's destroy waits for the same reset, which it brings forward by adding to
//! `departures` all those who will now never come.

use super::heuristics::{History, YieldingWaiter};
use crate::cell::{Atomic, Plain, Shared};
use crate::platform::{Channel, Knob, Platform};
use core::sync::atomic::Ordering::*;

/// The counts are reset after the last whole round within this many arrivals.
static ARRIVALS: Knob = Knob {
    name: "barrier arrivals",
    shipped: u32::MAX / 2,
    checked: 4,
};

/// The start of glibc's `pthread_barrier_t`.
#[repr(C)]
pub struct AdaptiveBarrier<P> {
    arrivals: Atomic<P, u32>,
    released: Atomic<P, u32>,
    size: Plain<P, u32>,
    is_shared: Plain<P, u32>,
    departures: Atomic<P, u32>,
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for AdaptiveBarrier<P> {}

impl<P: Platform> AdaptiveBarrier<P> {
    /// A barrier for rounds of `size` threads, from 1 to under 2^31 - 1.
    pub const fn new(size: u32) -> Self {
        Self {
            arrivals: Atomic::new(0),
            released: Atomic::new(0),
            size: Plain::new(size),
            is_shared: Plain::new(0),
            departures: Atomic::new(0),
        }
    }

    /// Whether glibc made it for the threads of one process. No other may use [`wait`](Self::wait).
    #[inline]
    pub fn is_private(&self) -> bool {
        // SAFETY: only the initialisation writes these.
        unsafe { self.is_shared.read() == 0 && self.size.read() != 0 }
    }

    /// Waits until the round is complete. Returns true in the thread that completed it.
    #[inline]
    pub fn wait(&self) -> bool {
        // SAFETY: only the initialisation writes it.
        let size = unsafe { self.size.read() };
        let last = P::tuning(&ARRIVALS) / size * size;
        let position = self.arrive(last);
        let completes = position.is_multiple_of(size);
        if completes {
            // Release pairs with `await_release`. A later round may have been released already.
            self.released.fetch_max(position, Release);
            P::futex_wake_all(&self.released, Channel::PLAIN);
        } else {
            self.await_release(position);
        }
        // SAFETY: the barrier is live until this thread has been counted out.
        unsafe { Self::depart(self, last) };
        completes
    }

    fn arrive(&self, last: u32) -> u32 {
        loop {
            // AcqRel: the thread that completes a round acquires what the others did before it.
            let position = self.arrivals.fetch_add(1, AcqRel) + 1;
            if position <= last {
                return position;
            }
            // Too late for the last round, so wait for the reset.
            let mut arrivals = position;
            while arrivals > last {
                P::futex_wait(&self.arrivals, arrivals, Channel::PLAIN, None);
                arrivals = self.arrivals.load(Relaxed);
            }
        }
    }

    fn await_release(&self, position: u32) {
        // Acquire pairs with `wait`.
        let released = || self.released.load(Acquire);
        // A barrier's spare bytes are not initialised, so only the thread learns.
        let history = History::<P>::new();
        let waiter = YieldingWaiter::new(&history, |state| &state.barrier);
        if P::poll(|| waiter.pause(), || (released() >= position).then_some(())).is_some() {
            return P::advise(|| waiter.succeeded());
        }
        loop {
            let seen = released();
            if seen >= position {
                return;
            }
            P::futex_wait(&self.released, seen, Channel::PLAIN, None);
        }
    }

    /// Takes a pointer, because another thread may free the barrier before this returns.
    unsafe fn depart(this: *const Self, last: u32) {
        // SAFETY: the barrier is live until the reset, which waits for this thread.
        let (departures, released, arrivals) =
            unsafe { (&(*this).departures, &(*this).released, &(*this).arrivals) };
        // AcqRel: whoever resets or destroys the barrier acquires the others' last accesses.
        if departures.fetch_add(1, AcqRel) + 1 == last {
            released.store(0, Relaxed);
            departures.store(0, Relaxed);
            // Release pairs with `arrive`, and with glibc's destroy.
            arrivals.store(0, Release);
            P::futex_wake_all(arrivals, Channel::PLAIN);
        }
    }
}
