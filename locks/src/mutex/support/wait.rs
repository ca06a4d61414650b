//! How long a waiter spins, and what it does when nobody could wake it.

use crate::cell::Padded;
use crate::platform::{Platform, native::nap};
use core::cell::Cell;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Pauses before a waiter sleeps: about as long as going to sleep and waking up would take.
const SPINS: u32 = 2048;

/// Pauses for a thread whose recent spins were all in vain, as when threads outnumber cores.
const FEW_SPINS: u32 = 16;

/// How many spins in a row have ended in sleep, for each thread slot. Only a statistic.
static MISSES: [Padded<AtomicU32>; 64] = [const { Padded(AtomicU32::new(0)) }; 64];

fn misses<P: Platform>() -> &'static AtomicU32 {
    &MISSES[P::thread_slot() as usize % MISSES.len()]
}

/// Spins for a short while, even where waiters do not park.
#[inline(always)]
pub(in crate::mutex) fn spin_briefly<P: Platform, T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    let (mut spins, mut budget) = (0, SPINS);
    let outcome = P::poll(
        || {
            if spins == 0 {
                // A long spin now and then finds out whether spinning pays again.
                let misses = misses::<P>().load(Relaxed);
                if misses > 2 && !misses.is_multiple_of(64) {
                    budget = FEW_SPINS;
                }
            }
            core::hint::spin_loop();
            spins += 1;
            spins < budget
        },
        attempt,
    );
    P::advise(|| match outcome {
        None => _ = misses::<P>().fetch_add(1, Relaxed),
        Some(_) if spins > 0 => misses::<P>().store(0, Relaxed),
        Some(_) => {}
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
    let failures = Cell::new(0u32);
    P::await_until(|| {
        let outcome = attempt();
        if outcome.is_none() {
            P::advise(|| {
                failures.set(failures.get().saturating_add(1));
                if failures.get() > SPINS && P::parks() {
                    // From two microseconds, doubling up to a millisecond.
                    nap(1000 << (failures.get() - SPINS).min(10));
                }
            });
        }
        outcome
    })
}
