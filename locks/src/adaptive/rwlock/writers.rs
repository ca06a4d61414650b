//! The count of waiting writers, for readers that must not pass one.
//!
//! A writer is counted, from its first sleep at the latest, until it has the lock or gives up: so
//! also while it is being woken and the lock is free. Such readers sleep on the count until it is
//! zero.
//!
//! The writers' acquires and releases here pair with nothing. They keep the count's accesses and the
//! state's from overtaking each other, which would add more executions than a proof can visit.

use crate::cell::Atomic;
use crate::platform::{Channel, Platform, Wakeup};
use core::sync::atomic::Ordering::*;

/// Readers may be asleep on the word.
const SLEEPERS: u32 = 1;
const ONE: u32 = 2;
/// Linux allows 2^22 threads.
const COUNT: u32 = ((1 << 22) - 1) * ONE;
/// The low bits of the fork generation that the count belongs to.
const GENERATION: u32 = !(COUNT | SLEEPERS);

fn generation<P: Platform>() -> u32 {
    P::fork_generation() << GENERATION.trailing_zeros()
}

fn has_writers<P: Platform>(word: u32) -> bool {
    word & COUNT != 0 && word & GENERATION == generation::<P>()
}

#[repr(transparent)]
pub(super) struct WaitingWriters<P>(Atomic<P, u32>);

impl<P: Platform> WaitingWriters<P> {
    pub const fn new() -> Self {
        Self(Atomic::new(0))
    }

    #[inline(always)]
    pub fn any(&self) -> bool {
        has_writers::<P>(self.0.load(Relaxed))
    }

    /// The word, if no thread of this process has reset it yet.
    pub fn inherited(&self) -> Option<u32> {
        Some(self.0.load(Acquire)).filter(|word| word & GENERATION != generation::<P>())
    }

    /// Makes an `inherited` word this process's. Returns whether the caller was the one to do so.
    pub fn reset(&self, inherited: u32) -> bool {
        // Release keeps the caller's reads from being buffered past this, and so from seeing what
        // another thread does once it finds the word reset.
        let resetting = (self.0).compare_exchange(inherited, generation::<P>(), Release, Relaxed);
        resetting.is_ok()
    }

    /// The word must be this process's.
    pub fn join(&self) {
        self.0.fetch_add(ONE, AcqRel);
    }

    pub fn leave(&self) {
        let wakes = P::retry(|| {
            let old = self.0.load(Relaxed);
            // A signal handler forked, or the program initialised the lock anew.
            if !has_writers::<P>(old) {
                return Some(false);
            }
            let is_last = old & COUNT == ONE;
            let new = if is_last { old & GENERATION } else { old - ONE };
            let leaving = self.0.compare_exchange(old, new, AcqRel, Relaxed);
            leaving.ok().map(|_| is_last && old & SLEEPERS != 0)
        });
        if wakes {
            P::futex_wake_all(&self.0, Channel::ANY);
        }
    }

    /// Sleeps once, unless no writer waits.
    pub fn sleep(&self, deadline: Option<&P::Deadline>) -> Wakeup {
        let word = P::retry(|| match self.0.load(Relaxed) {
            old if !has_writers::<P>(old) || old & SLEEPERS != 0 => Some(old),
            old => {
                let marking = (self.0).compare_exchange(old, old | SLEEPERS, Relaxed, Relaxed);
                marking.ok().map(|_| old | SLEEPERS)
            }
        });
        match has_writers::<P>(word) {
            true => P::futex_wait(&self.0, word, Channel::ANY, deadline),
            false => Wakeup::Changed,
        }
    }
}
