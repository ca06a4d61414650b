//! Linux's queued spinlock: a lock bit, a pending bit for the first waiter, and a queue for more.
//!
//! The first waiter needs no node: it sets the pending bit and watches the word. Later ones queue,
//! and the head of the queue waits until both bits are clear. The holder has no node, so the lock
//! needs no gate. Linux packs the queue's tail into the word as a CPU number; here it is a pointer
//! beside the word, which stays small enough for a futex.
//!
//! From Table 2 of the VSync paper (ASPLOS 2021).

use super::support::fork::Generation;
use super::support::gate::Compact;
use super::support::wait::{Awaited, spin};
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform, Wakeup};
use crate::raw::{Deadline, RawMutex};
use core::sync::atomic::Ordering::*;

const LOCKED: u32 = 1;
/// One thread waits outside the queue, and is next.
const PENDING: u32 = 2;
/// The pending thread or the head of the queue may be asleep.
const SLEEPERS: u32 = 4;
/// Timed waiters, who wait for `LOCKED` alone, may be asleep. Set only with `LOCKED`.
const TIMED_SLEEPERS: u32 = 8;

const TIMED: Channel = Channel::new(1);

/// The mutex, over the queue `Q`. It ships as it is.
#[repr(C)]
pub struct Qspinlock<Q: Compact> {
    word: Atomic<Q::Platform, u32>,
    generation: Generation<Q::Platform>,
    queue: Q,
}

impl<P: Platform, Q: Compact<Platform = P>> Qspinlock<Q> {
    #[inline]
    fn take_if_idle(&self) -> bool {
        // Pairs with `unlock`.
        let take = || self.word.compare_exchange(0, LOCKED, Acquire, Relaxed);
        self.queue.is_idle() && take().is_ok()
    }

    /// Sets `bits`, which include `LOCKED`, whoever waits. On failure, returns the word.
    fn barge(&self, bits: u32) -> Result<(), u32> {
        // Pairs with `unlock`.
        let seen = self.word.fetch_or(bits, Acquire);
        (seen & LOCKED == 0).then_some(()).ok_or(seen | bits)
    }

    #[cold]
    fn lock_contended(&self) {
        self.generation.refresh(|| {
            self.word.fetch_and(!PENDING, Relaxed);
            // SAFETY: threads of this process queue only after `refresh` has returned.
            unsafe { self.queue.reset() };
        });
        if self.queue.is_idle() && self.word.fetch_or(PENDING, Relaxed) & PENDING == 0 {
            return self.take_when_clear(LOCKED);
        }
        // SAFETY: the closure returns.
        unsafe { self.queue.run(|| self.take_when_clear(LOCKED | PENDING)) }
    }

    /// Waits until the `obstacles` are clear, then sets `LOCKED` and clears `PENDING`.
    fn take_when_clear(&self, obstacles: u32) {
        let take = |seen: u32| {
            let taken = seen & !PENDING | LOCKED;
            // Pairs with `unlock`.
            let exchange = || self.word.compare_exchange(seen, taken, Acquire, Relaxed);
            (seen & obstacles == 0).then(exchange)?.ok()
        };
        let attempt = || take(self.word.load(Relaxed));
        let mut taken = spin::<P, _>(Awaited::Holder, attempt);
        while taken.is_none() {
            let seen = self.word.fetch_or(SLEEPERS, Relaxed) | SLEEPERS;
            if seen & obstacles != 0 {
                P::futex_wait(&self.word, seen, Channel::MAIN, None);
            }
            taken = attempt();
        }
    }
}

// SAFETY: holds only cells and a queue.
unsafe impl<Q: Compact> Shared for Qspinlock<Q> {}

// SAFETY: only the thread that sets `LOCKED` enters, and the queue is used only inside `lock`.
unsafe impl<P: Platform, Q: Compact<Platform = P>> RawMutex for Qspinlock<Q> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        word: Atomic::new(0),
        generation: Generation::new(),
        queue: Q::UNLOCKED,
    };

    #[inline]
    fn lock(&self) {
        if !self.take_if_idle() {
            self.lock_contended();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.take_if_idle() || self.generation.is_stale() && self.barge(LOCKED).is_ok()
    }

    fn lock_until(&self, deadline: &Deadline<P>) -> bool {
        if self.take_if_idle() {
            return true;
        }
        // Whoever gets in this way assumes that other timed waiters still sleep.
        while let Err(seen) = self.barge(LOCKED | TIMED_SLEEPERS) {
            if P::futex_wait(&self.word, seen, TIMED, Some(deadline)) == Wakeup::TimedOut {
                return false;
            }
        }
        true
    }

    #[inline]
    unsafe fn unlock(&self) {
        let word = &raw const self.word;
        // Pairs with whichever access sets `LOCKED` next.
        let seen = self.word.fetch_and(PENDING, Release);
        if seen & SLEEPERS != 0 {
            P::futex_wake_all(word, Channel::MAIN);
        }
        if seen & TIMED_SLEEPERS != 0 {
            P::futex_wake_one(word, TIMED);
        }
    }

    fn is_locked(&self) -> bool {
        self.word.load(Relaxed) & LOCKED != 0
    }
}
