//! The compare-and-swap lock: waiters repeat one instruction until it succeeds.
//!
//! Unfair, and one word. From Table 2 of the VSync paper (ASPLOS 2021).

use super::support::wait::await_napping;
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::sync::atomic::Ordering::*;

/// The bare lock.
#[repr(transparent)]
pub struct Cas<P> {
    locked: Atomic<P, u32>,
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Cas<P> {}

// SAFETY: only the thread that changes 0 to 1 enters.
unsafe impl<P: Platform> Algorithm for Cas<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        locked: Atomic::new(0),
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        // Pairs with the store below.
        await_napping::<P, _>(|| self.locked.compare_exchange(0, 1, Acquire, Relaxed).ok());

        let result = critical();

        // Pairs with the next holder's exchange.
        self.locked.store(0, Release);
        result
    }
}
