//! The shipped forms of the one-word spinlocks: the paper's spin, and then a sleep.

use super::wait::{Awaited, spin, spin_briefly};
use crate::cell::Shared;
use crate::mutex::tristate::{FREE, LOCKED, Tristate};
use crate::platform::Platform;
use crate::raw::RawMutex;
use core::sync::atomic::Ordering::*;

/// A three-state mutex whose waiters spin before they sleep.
///
/// With `TEST_FIRST` they spin by test and test-and-set, and otherwise by compare-and-swap.
#[repr(transparent)]
pub struct Spinning<P, const TEST_FIRST: bool>(Tristate<P>);

/// The shipped form of [`Cas`](crate::mutex::cas::Cas).
pub type ParkingCas<P> = Spinning<P, false>;

/// The shipped form of [`Ttas`](crate::mutex::ttas::Ttas).
pub type ParkingTtas<P> = Spinning<P, true>;

impl<P: Platform, const TEST_FIRST: bool> Spinning<P, TEST_FIRST> {
    #[inline]
    fn attempt(&self) -> Option<()> {
        let state = &self.0.state;
        let taken = if TEST_FIRST {
            state.load(Relaxed) == FREE
                // Pairs with `Tristate::unlock`.
                && state.fetch_or(LOCKED, Acquire) & LOCKED == 0
        } else {
            self.0.try_lock()
        };
        taken.then_some(())
    }
}

// SAFETY: holds only a `Tristate`.
unsafe impl<P: Platform, const TEST_FIRST: bool> Shared for Spinning<P, TEST_FIRST> {}

// SAFETY: only the thread that changes the state from `FREE` enters.
unsafe impl<P: Platform, const TEST_FIRST: bool> RawMutex for Spinning<P, TEST_FIRST> {
    type Platform = P;

    const UNLOCKED: Self = Self(Tristate::UNLOCKED);

    #[inline]
    fn lock(&self) {
        if spin::<P, _>(Awaited::Holder, || self.attempt()).is_none() {
            self.0.sleep(LOCKED, None);
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.0.try_lock()
    }

    fn lock_until(&self, deadline: &P::Deadline) -> bool {
        spin_briefly::<P, _>(Awaited::Holder, || self.attempt()).is_some()
            || self.0.sleep(LOCKED, Some(deadline))
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.0.unlock() }
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}
