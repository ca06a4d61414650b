//! How long a waiter spins, and what it does when nobody could wake it.

use crate::platform::{Platform, Tricks};
use core::sync::atomic::Ordering::Relaxed;

/// Pauses before a waiter sleeps: about as long as going to sleep and waking up would take.
const SPINS: u32 = 2048;

/// Pauses for a thread whose recent spins were all in vain, as when threads outnumber cores.
const FEW_SPINS: u32 = 16;

/// Yields before the first nap, where a nap may last far longer than it was meant to.
const YIELDS: u32 = 1024;

/// How many pauses this thread's next spin may take.
fn spin_budget<P: Platform>() -> u32 {
    // How many of its spins in a row have ended in sleep.
    let misses = P::with_thread_state(|state| state.queue.load(Relaxed));
    if !P::tricks().may_spin() {
        0
    } else if misses > 2 && !misses.is_multiple_of(64) {
        FEW_SPINS
    } else {
        // A long spin now and then finds out whether spinning pays again.
        SPINS
    }
}

/// Spins for a short while, even where waiters do not park.
#[inline(always)]
pub(in crate::mutex) fn spin_briefly<P: Platform, T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    let (mut spins, mut budget) = (0, 0);
    let pause = || {
        if spins == 0 {
            budget = spin_budget::<P>();
        }
        P::pause();
        spins += 1;
        spins < budget
    };
    let outcome = P::poll(pause, attempt);
    P::advise(|| {
        P::with_thread_state(|state| match outcome {
            None => state
                .queue
                .store(state.queue.load(Relaxed).wrapping_add(1), Relaxed),
            Some(_) if spins > 0 => state.queue.store(0, Relaxed),
            Some(_) => {}
        });
    });
    outcome
}

/// Spins until `attempt` succeeds, or returns `None` when it is time to park.
#[inline(always)]
pub(in crate::mutex) fn spin<P: Platform, T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    if P::parks() {
        spin_briefly::<P, T>(attempt)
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
