//! The test-and-test-and-set lock: waiters read the word, and write it only when it looks free.
//!
//! Unfair, and one word. Figure 3 of the VSync paper (ASPLOS 2021).

use super::support::wait::await_napping;
use crate::algorithm::NodeLock;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::sync::atomic::Ordering::*;

/// The bare lock.
#[repr(transparent)]
pub struct Ttas<P> {
    locked: Atomic<P, u32>,
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Ttas<P> {}

// SAFETY: only the thread whose swap finds 0 enters.
unsafe impl<P: Platform> NodeLock for Ttas<P> {
    type Platform = P;
    type Node = ();

    const FREE: Self = Self {
        locked: Atomic::new(0),
    };
    const NODE: () = ();

    #[inline]
    unsafe fn acquire(&self, (): &()) {
        await_napping::<P, _>(|| {
            if self.locked.load(Relaxed) != 0 {
                return None;
            }
            // Pairs with `release`.
            (self.locked.swap(1, Acquire) == 0).then_some(())
        });
    }

    #[inline]
    unsafe fn release(&self, (): &()) {
        // Pairs with the swap in `acquire`.
        self.locked.store(0, Release);
    }
}
