//! The three-state futex mutex: sleeps at once, and makes no system call without contention.
//!
//! Unfair: a newcomer may take the lock ahead of a woken waiter. The gate and the shipped
//! spinlocks keep their ownership in one of these.
//!
//! Drepper, "Futexes Are Tricky", as listed in Table 2 of the VSync paper (ASPLOS 2021).

use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform, Wakeup};
use crate::raw::RawMutex;
use core::sync::atomic::Ordering::*;

pub(super) const FREE: u32 = 0;
pub(super) const LOCKED: u32 = 1;
/// Locked, and a thread may be asleep. It includes `LOCKED`, so a test-and-set leaves it alone.
const CONTENDED: u32 = 3;

/// The mutex, which ships as it is.
#[repr(transparent)]
pub struct Tristate<P> {
    pub(super) state: Atomic<P, u32>,
}

impl<P: Platform> Tristate<P> {
    /// Locks a free mutex, or returns its state.
    #[inline]
    fn take(&self) -> Result<u32, u32> {
        // Pairs with `unlock`.
        self.state.compare_exchange(FREE, LOCKED, Acquire, Relaxed)
    }

    /// Sleeps until it has the lock or the deadline has passed. `seen` is a recent state.
    #[cold]
    pub(super) fn sleep(&self, mut seen: u32, deadline: Option<&P::Deadline>) -> bool {
        loop {
            if seen == CONTENDED
                && P::futex_wait(&self.state, CONTENDED, Channel::PLAIN, deadline)
                    == Wakeup::TimedOut
            {
                return false;
            }
            // A woken thread cannot tell whether others still sleep, so it assumes that they do.
            // Pairs with `unlock`.
            if self.state.swap(CONTENDED, Acquire) == FREE {
                return true;
            }
            seen = CONTENDED;
        }
    }
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Tristate<P> {}

// SAFETY: only the thread that changes the state from `FREE` enters.
unsafe impl<P: Platform> RawMutex for Tristate<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        state: Atomic::new(FREE),
    };

    #[inline]
    fn lock(&self) {
        if !P::parks() {
            P::await_until(|| self.take().ok());
        } else if let Err(seen) = self.take() {
            self.sleep(seen, None);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.take().is_ok()
    }

    fn lock_until(&self, deadline: &P::Deadline) -> bool {
        let taken = self.take();
        taken.map_or_else(|seen| self.sleep(seen, Some(deadline)), |_| true)
    }

    #[inline]
    unsafe fn unlock(&self) {
        let word = &raw const self.state;
        // Pairs with whichever access takes the lock next.
        if self.state.swap(FREE, Release) == CONTENDED {
            P::futex_wake_one(word, Channel::PLAIN);
        }
    }

    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }
}
