//! How the [`Semaphore`](crate::Semaphore) and the [`Rw`](crate::Rw) lock wait.
//!
//! An attempt that fails names the word that stopped it. The waiter sets [`SLEEPERS`] in that word
//! and sleeps on it, and whoever clears the way wakes every sleeper. So a thread that times out
//! takes no wake-up from another, and a bit left over from before a fork costs one needless wake.

use crate::cell::Atomic;
use crate::platform::{Channel, Platform, Wakeup};
use core::cell::Cell;
use core::sync::atomic::Ordering::*;

/// Set in a word while threads may be asleep on it.
pub(crate) const SLEEPERS: u32 = 1 << 31;

/// Attempts before a waiter sleeps: a few microseconds, about the cost of sleeping and waking.
const SPINS: u32 = 100;

/// A word that stands in a thread's way, and the value that it was seen to hold.
pub(crate) struct BlockingWord<'a, P> {
    pub word: &'a Atomic<P, u32>,
    pub seen: u32,
}

impl<P: Platform> BlockingWord<'_, P> {
    fn sleep(self, deadline: Option<&P::Deadline>) -> Wakeup {
        let Self { word, seen } = self;
        let marked = seen | SLEEPERS;
        if seen != marked {
            let marking = word.compare_exchange(seen, marked, Relaxed, Relaxed);
            if marking.is_err() {
                return Wakeup::Changed;
            }
        }
        P::futex_wait(word, marked, Channel::ANY, deadline)
    }
}

/// Repeats `attempt` until it succeeds. Returns false if the deadline passed first.
///
/// Only the futex keeps time, so a waiter with a deadline sleeps even where others only spin.
#[inline]
pub(crate) fn retry_or_sleep<'a, P: Platform>(
    deadline: Option<&P::Deadline>,
    attempt: impl Fn() -> Result<(), BlockingWord<'a, P>>,
) -> bool {
    if deadline.is_none() && !P::parks() {
        P::await_until(|| attempt().ok());
        return true;
    }
    loop {
        let mut spins = 0;
        let pause = || {
            if spins == 0 && !P::tricks().may_spin() {
                return false;
            }
            P::pause();
            spins += 1;
            spins < SPINS
        };
        let latest = Cell::new(None);
        let passed = P::poll(pause, || attempt().map_err(|at| latest.set(Some(at))).ok());
        let (None, Some(blocking)) = (passed, latest.into_inner()) else {
            return true;
        };
        if blocking.sleep(deadline) == Wakeup::TimedOut {
            return false;
        }
    }
}
