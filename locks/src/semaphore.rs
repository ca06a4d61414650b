//! A counting semaphore as a reader-writer lock: a reader takes one permit, a writer all of them.
//!
//! It is the smallest reader-writer lock, and unfair: readers never wait for a writer that is
//! itself waiting, so read locks nest, and a steady stream of readers starves writers. There are
//! 2^30 permits; a reader beyond that waits for all the others to leave.
//!
//! This is the "Semaphore" of Oberhauser et al., "VSync: Push-Button Verification and Optimization
//! for Synchronization Primitives on Weak Memory Models" (ASPLOS 2021), Table 2.

use crate::blocking_word::{BlockingWord, SLEEPERS, retry_or_sleep};
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform};
use crate::raw::{Admission, RawRwLock};
use core::sync::atomic::Ordering::*;

/// What a reader takes.
pub(crate) const ONE: u32 = 1;
/// What a writer takes.
pub(crate) const ALL: u32 = 1 << 30;

/// The unfair reader-writer lock.
#[repr(transparent)]
pub struct Semaphore<P> {
    /// | Bits | Meaning |
    /// | --- | --- |
    /// | 0 to 30 | permits taken, so that zero is the unlocked state |
    /// | 31 | [`SLEEPERS`] |
    word: Atomic<P, u32>,
}

const fn taken(word: u32) -> u32 {
    word & !SLEEPERS
}

impl<P: Platform> Semaphore<P> {
    #[inline]
    pub(crate) fn try_take(&self, permits: u32) -> Result<(), BlockingWord<'_, P>> {
        let word = &self.word;
        P::retry(|| {
            let seen = word.load(Relaxed);
            if taken(seen) + permits > ALL {
                return Some(Err(BlockingWord { word, seen }));
            }
            // Whoever returned the last permit wakes all sleepers, but may no longer write to the
            // word. The next thread in clears the bit in its stead.
            let new = permits + if taken(seen) == 0 { 0 } else { seen };
            // Acquire: pairs with the release in `give_back`.
            let exchange = word.compare_exchange(seen, new, Acquire, Relaxed);
            exchange.is_ok().then_some(Ok(()))
        })
    }

    #[inline]
    fn take(&self, permits: u32, deadline: Option<&P::Deadline>) -> bool {
        retry_or_sleep(deadline, || self.try_take(permits))
    }

    #[inline]
    fn give_back(&self, permits: u32) {
        let address = &raw const self.word;
        // Release: pairs with the acquire in `try_take`.
        if self.word.fetch_sub(permits, Release) == SLEEPERS | permits {
            P::futex_wake_all(address, Channel::ANY);
        }
    }
}

// SAFETY: its only field is a cell.
unsafe impl<P: Platform> Shared for Semaphore<P> {}

// SAFETY: at most `ALL` permits are out, so a writer is alone; every change to the word is a
// read-modify-write, so each acquire follows all earlier releases; waiters leave only a hint.
unsafe impl<P: Platform> RawRwLock for Semaphore<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        word: Atomic::new(0),
    };

    #[inline]
    fn read(&self, _: Admission, deadline: Option<&P::Deadline>) -> bool {
        self.take(ONE, deadline)
    }

    #[inline]
    fn try_read(&self, _: Admission) -> bool {
        self.try_take(ONE).is_ok()
    }

    #[inline]
    unsafe fn unlock_read(&self) {
        self.give_back(ONE);
    }

    #[inline]
    fn write(&self, deadline: Option<&P::Deadline>) -> bool {
        self.take(ALL, deadline)
    }

    #[inline]
    fn try_write(&self) -> bool {
        self.try_take(ALL).is_ok()
    }

    #[inline]
    unsafe fn unlock_write(&self) {
        self.give_back(ALL);
    }
}
