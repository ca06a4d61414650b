//! A wait for a holder that sends no wake-up.

use super::backoff::{try_nap, try_yield};
use super::{MICROSECOND, MILLISECOND};
use crate::platform::{Platform, Tricks};
use core::cell::Cell;

/// Programs choose a spinlock for short holds, so a holder that takes longer may not be running.
const SHORT_HOLD: u64 = 4 * MICROSECOND;
/// A nap adds the timer's slack, some 50 µs, to a wait. By now that is a small part of it.
const LONG_HOLD: u64 = 400 * MICROSECOND;

/// One thread's wait for a spinlock. Where it may neither yield nor nap, it spins, as in glibc.
#[derive(Default)]
pub(in crate::adaptive) struct SpinningWaiter {
    began: Cell<Option<(Tricks, u64)>>,
}

impl SpinningWaiter {
    pub fn pause<P: Platform>(&self) {
        let (tricks, began) = self.began.get().unwrap_or_else(|| (P::tricks(), P::now()));
        self.began.set(Some((tricks, began)));
        if !tricks.may_spin() {
            return;
        }
        let time = P::now();
        let spent = time.wrapping_sub(began);
        let nap = || P::nap((spent / 8).min(MILLISECOND));
        if spent >= LONG_HOLD && try_nap::<P>(tricks, time, nap) {
            return;
        }
        if spent >= SHORT_HOLD || P::usable_cpus() == 1 {
            try_yield::<P>(time);
        }
    }
}
