//! How long a waiter spins, and what it does when nobody could wake it.

use crate::platform::{Platform, Tricks};
use core::sync::atomic::Ordering::Relaxed;

/// Pauses before a waiter sleeps: about as long as going to sleep and waking up would take.
const SPINS: u32 = 2048;

/// Pauses for a thread whose recent spins were all in vain, as when threads outnumber cores.
const FEW_SPINS: u32 = 16;

/// Yields before the first nap, where a nap may last far longer than it was meant to.
const YIELDS: u32 = 1024;

/// What a thread waits for. Each has its own half of the thread's count of spins in vain.
#[derive(Clone, Copy)]
pub(in crate::mutex) enum Awaited {
    /// The end of one critical section.
    Holder = 0,
    /// Its turn in a queue.
    Turn = 16,
}

impl Awaited {
    /// How many of this thread's spins in a row have ended in sleep.
    fn misses<P: Platform>(self) -> u16 {
        P::with_thread_state(|state| (state.queue.load(Relaxed) >> self as u32) as u16)
    }

    fn set_misses<P: Platform>(self, misses: u16) {
        P::with_thread_state(|state| {
            let others = state.queue.load(Relaxed) & !(0xffff << self as u32);
            state
                .queue
                .store(others | u32::from(misses) << self as u32, Relaxed);
        });
    }

    /// How many pauses this thread's next spin may take.
    fn budget<P: Platform>(self) -> u32 {
        let misses = self.misses::<P>();
        if !P::tricks().may_spin() {
            return 0;
        }
        // A long spin now and then finds out whether spinning pays again.
        if misses > 2 && !misses.is_multiple_of(64) {
            return FEW_SPINS;
        }
        match self {
            Self::Holder => SPINS,
            // Once the waiters of a queue sleep, each hand-over takes a wake-up, and so newcomers
            // wait long enough to sleep too. To end that, a spin must outlast a wake-up for each
            // processor.
            Self::Turn => SPINS * (P::usable_cpus() / 2).clamp(1, 64),
        }
    }
}

/// Spins for a while, even where waiters do not park.
#[inline(always)]
pub(in crate::mutex) fn spin_briefly<P: Platform, T>(
    awaited: Awaited,
    attempt: impl Fn() -> Option<T>,
) -> Option<T> {
    let (mut spins, mut budget) = (0, 0);
    let pause = || {
        if spins == 0 {
            budget = awaited.budget::<P>();
        }
        P::pause();
        spins += 1;
        spins < budget
    };
    let outcome = P::poll(pause, attempt);
    P::advise(|| match outcome {
        None => awaited.set_misses::<P>(awaited.misses::<P>().wrapping_add(1)),
        Some(_) if spins > 0 => awaited.set_misses::<P>(0),
        Some(_) => {}
    });
    outcome
}

/// Spins until `attempt` succeeds, or returns `None` when it is time to park.
#[inline(always)]
pub(in crate::mutex) fn spin<P: Platform, T>(
    awaited: Awaited,
    attempt: impl Fn() -> Option<T>,
) -> Option<T> {
    if P::parks() {
        spin_briefly::<P, T>(awaited, attempt)
    } else {
        Some(P::await_until(attempt))
    }
}

/// Awaits a thread that sends no wake-up, because it is normally a few instructions from done.
///
/// It may have been preempted, so where waiters park this one naps between its later attempts.
#[inline(always)]
#[track_caller]
pub(in crate::mutex) fn await_napping<P: Platform, T>(attempt: impl Fn() -> Option<T>) -> T {
    P::await_until(|| {
        let (mut failures, mut tricks) = (0u32, Tricks::All);
        let pause = || {
            if failures == 0 {
                tricks = P::tricks();
            }
            failures = failures.saturating_add(1);
            // Where waiters only spin, the await around this does it.
            P::parks() && {
                back_off::<P>(failures, tricks);
                true
            }
        };
        P::poll(pause, &attempt)
    })
}

#[inline]
fn back_off<P: Platform>(failures: u32, tricks: Tricks) {
    let spins = if tricks.may_spin() { SPINS } else { FEW_SPINS };
    let Some(beyond) = failures.checked_sub(spins) else {
        return P::pause();
    };
    let yields = tricks == Tricks::NoNaps && beyond < YIELDS;
    if !(yields && P::yield_now()) {
        // From two microseconds, doubling up to a millisecond.
        P::nap(2000 << beyond.min(9));
    }
}
