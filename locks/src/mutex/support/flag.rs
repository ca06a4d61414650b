//! The word on which a queue lock's waiter waits for its turn.
//!
//! Where waiters only spin, setting it is one release store and waiting is one acquire load in a
//! loop, as in the papers. Where they park, its lowest bit says that one may be asleep, so its
//! values are multiples of [`STEP`].

use super::wait::{Awaited, spin_briefly};
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform};
use core::sync::atomic::Ordering::*;

const SLEEPERS: u32 = 1;

/// The distance between neighbouring values of a flag.
pub(in crate::mutex) const STEP: u32 = 2;

#[repr(transparent)]
pub(in crate::mutex) struct Flag<P> {
    pub(in crate::mutex) word: Atomic<P, u32>,
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Flag<P> {}

/// The value of a flag whose word holds `bits`.
pub(in crate::mutex) const fn value(bits: u32) -> u32 {
    bits & !SLEEPERS
}

/// Whether a thread may be asleep on a flag whose word holds `bits`.
pub(in crate::mutex) const fn has_sleepers(bits: u32) -> bool {
    bits & SLEEPERS != 0
}

impl<P: Platform> Flag<P> {
    pub(in crate::mutex) const fn new() -> Self {
        Self {
            word: Atomic::new(0),
        }
    }

    /// The value, with no ordering.
    #[inline]
    pub(in crate::mutex) fn peek(&self) -> u32 {
        value(self.word.load(Relaxed))
    }

    /// Returns to zero a flag that nobody waits on.
    #[inline]
    pub(in crate::mutex) fn reset(&self) {
        self.word.store(0, Relaxed);
    }

    /// Waits for a value that is `ready`, and returns it.
    #[inline]
    pub(in crate::mutex) fn wait(&self, ready: impl Fn(u32) -> bool + Copy) -> u32 {
        let spun = self.spin(ready);
        spun.unwrap_or_else(|| self.sleep(ready, Channel::PLAIN))
    }

    /// The first half of [`wait`](Self::wait). `None` means that it is time to sleep.
    #[inline]
    pub(in crate::mutex) fn spin(&self, ready: impl Fn(u32) -> bool + Copy) -> Option<u32> {
        if P::parks() {
            return spin_briefly::<P, _>(Awaited::Turn, || self.check(ready).ok());
        }
        Some(P::await_until(|| {
            let unready = |seen| P::advise(|| P::pause_while(&self.word, seen));
            self.check(ready).inspect_err(|&seen| unready(seen)).ok()
        }))
    }

    /// The second half of [`wait`](Self::wait).
    #[cold]
    pub(in crate::mutex) fn sleep(
        &self,
        ready: impl Fn(u32) -> bool + Copy,
        channel: Channel,
    ) -> u32 {
        loop {
            // Pairs with `replace`, and shows whoever sees the mark that this thread has queued.
            let seen = value(self.word.fetch_or(SLEEPERS, AcqRel));
            if ready(seen) {
                return seen;
            }
            P::futex_wait(&self.word, seen | SLEEPERS, channel, None);
            if let Ok(seen) = self.check(ready) {
                return seen;
            }
        }
    }

    /// The value, as an error if it is not ready.
    #[inline]
    fn check(&self, ready: impl Fn(u32) -> bool) -> Result<u32, u32> {
        // Pairs with `replace`.
        let seen = value(self.word.load(Acquire));
        if ready(seen) { Ok(seen) } else { Err(seen) }
    }

    /// Sets the value and wakes those who wait. The flag may be gone as soon as it is set.
    #[inline]
    pub(in crate::mutex) fn set(&self, new: u32) {
        let word = &raw const self.word;
        if self.replace(new) {
            P::futex_wake_all(word, Channel::PLAIN);
        }
    }

    /// Sets the value. If this returns true, waking the sleepers is up to the caller.
    #[inline]
    pub(in crate::mutex) fn replace(&self, new: u32) -> bool {
        if P::parks() {
            // Pairs with `check` and `sleep`.
            has_sleepers(self.word.swap(new, Release))
        } else {
            // Pairs with `check`.
            self.word.store(new, Release);
            false
        }
    }

    /// Tells whoever sets the flag next that threads are still asleep, and returns its value.
    pub(in crate::mutex) fn mark_sleepers(&self) -> u32 {
        value(self.word.fetch_or(SLEEPERS, Relaxed))
    }
}
