//! How a forked child notices that a mutex's waiters stayed behind in its parent.

use super::wait::await_napping;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::sync::atomic::Ordering::*;

/// A thread of the recorded generation is still clearing the queue.
const CLEARING: u32 = 1;

/// The process whose threads a queue holds: its fork generation, above the `CLEARING` bit.
#[repr(transparent)]
pub(in crate::mutex) struct Generation<P> {
    generation: Atomic<P, u32>,
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Generation<P> {}

impl<P: Platform> Generation<P> {
    pub(in crate::mutex) const fn new() -> Self {
        Self {
            generation: Atomic::new(0),
        }
    }

    /// Whether no thread of this process has queued yet, so that any waiters are a parent's.
    #[inline]
    pub(in crate::mutex) fn is_stale(&self) -> bool {
        self.recorded() != P::fork_generation() << 1
    }

    /// Returns once the queue is this process's, which may take one thread running `clear`.
    ///
    /// Every thread calls this before it queues.
    #[inline]
    pub(in crate::mutex) fn refresh(&self, clear: impl FnOnce()) {
        let current = P::fork_generation() << 1;
        let recorded = self.recorded();
        if recorded != current {
            self.adopt(recorded, current, clear);
        }
    }

    #[inline]
    fn recorded(&self) -> u32 {
        // Pairs with the store in `adopt`.
        self.generation.load(Acquire)
    }

    #[cold]
    fn adopt(&self, recorded: u32, current: u32, clear: impl FnOnce()) {
        let (cell, claimed) = (&self.generation, current | CLEARING);
        let claim = || cell.compare_exchange(recorded, claimed, Relaxed, Relaxed);
        if recorded != claimed && claim().is_ok() {
            clear();
            // Pairs with `recorded`.
            self.generation.store(current, Release);
        } else {
            await_napping::<P, _>(|| (self.recorded() == current).then_some(()));
        }
    }
}
