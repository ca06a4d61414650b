//! The default mutex of the musl C library: a lock word with a flag, and a count of sleepers.
//!
//! A thread spins briefly, but only while nobody sleeps. Then it counts itself, flags the word and
//! sleeps. An unlock reads the count first, since the mutex may be freed once it is released, and
//! wakes a thread if it saw either the count or the flag. It is not fair.
//!
//! A count inherited through `fork` costs the child needless wakes, and nothing else.
//!
//! See section 6.4 of Oberhauser et al., "VSync: Push-Button Verification and Optimization for
//! Synchronization Primitives on Weak Memory Models", ASPLOS 2021.

use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform, Wakeup};
use crate::raw::RawMutex;
use core::sync::atomic::Ordering::*;

const FREE: u32 = 0;
const LOCKED: u32 = 1;
/// Held, and a thread has gone to sleep since it was taken.
const FLAGGED: u32 = LOCKED | 1 << 31;

const SPINS: u32 = 100;

#[repr(C)]
pub struct Musl<P> {
    state: Atomic<P, u32>,
    sleepers: Atomic<P, u32>,
}

impl<P: Platform> Musl<P> {
    #[cold]
    fn lock_contended(&self, deadline: Option<&P::Deadline>) -> bool {
        P::advise(|| self.spin());
        while !self.try_lock() {
            // The releases and the acquire in this loop pair with nothing. They keep each read
            // from being buffered past the next write to the other word.
            self.sleepers.fetch_add(1, Release);
            let state = &self.state;
            let _ = state.compare_exchange(LOCKED, FLAGGED, Release, Relaxed);
            let wakeup = P::futex_wait(state, FLAGGED, Channel::PLAIN, deadline);
            self.sleepers.fetch_sub(1, Acquire);
            if wakeup == Wakeup::TimedOut {
                return false;
            }
        }
        true
    }

    /// Only passes time: what it reads decides nothing.
    fn spin(&self) {
        let spins = if P::tricks().may_spin() { SPINS } else { 0 };
        for _ in 0..spins {
            if self.state.load(Relaxed) == FREE || self.sleepers.load(Relaxed) != 0 {
                return;
            }
            P::pause();
        }
    }
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Musl<P> {}

// SAFETY: only the thread that changes the state from `FREE` enters.
unsafe impl<P: Platform> RawMutex for Musl<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        state: Atomic::new(FREE),
        sleepers: Atomic::new(0),
    };

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.lock_contended(None);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        // Acquire pairs with the swap in `unlock`.
        let taking = self.state.compare_exchange(FREE, LOCKED, Acquire, Relaxed);
        taking.is_ok()
    }

    fn lock_until(&self, deadline: &P::Deadline) -> bool {
        self.try_lock() || self.lock_contended(Some(deadline))
    }

    #[inline]
    unsafe fn unlock(&self) {
        // Acquire pairs with nothing: it keeps this read from being buffered past a later lock.
        let sleepers = self.sleepers.load(Acquire);
        // Release pairs with `try_lock`.
        if self.state.swap(FREE, Release) == FLAGGED || sleepers != 0 {
            P::futex_wake_one(&self.state, Channel::PLAIN);
        }
    }

    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }
}
