//! What an object, and a thread, remember of earlier waits.

use super::{LONGEST_SPIN, MICROSECOND, MILLISECOND, hash};
use crate::cell::Atomic;
use crate::platform::{Platform, ThreadState};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// No waiter asks for a hand-off before it has waited this long.
const SHORTEST_STARVATION: u64 = 500 * MICROSECOND;
/// A lone waiter asks for a hand-off after this long. See [`starves`].
const STARVATION: u64 = 6 * MILLISECOND;

/// The object's spin level: zero until a spin on it has ended, and then from 1 to [`TOP_LEVEL`].
/// Each level below the top halves the spin.
const LEVEL: u32 = 0x7;
const TOP_LEVEL: u32 = 6;
/// A hash, not zero, of the thread that last completed a streak of reads.
const READER: u32 = 0xf8;
/// The time of the last hand-off, to 32 µs and modulo nine minutes.
const HAND_OFF: u32 = !(LEVEL | READER);

/// Picks a thread's spin level for one kind of object.
pub(crate) type ThreadLevel = fn(&ThreadState) -> &AtomicU32;

/// One word in each object.
pub(crate) struct History<P>(Atomic<P, u32>);

impl<P: Platform> History<P> {
    pub const fn new() -> Self {
        Self(Atomic::new(0))
    }

    /// How long a spin that begins at `time` may last.
    ///
    /// Many objects live for a single wait. So on a new one, a thread goes by how its spins on
    /// other new ones ended.
    pub(super) fn spin_budget(
        &self,
        time: u64,
        of_thread: ThreadLevel,
        may_probe: impl FnOnce() -> bool,
    ) -> u64 {
        // One wait in 16 is a probe, which finds out whether long spins have begun to pay again.
        if hash(time, 4) == 0 && may_probe() {
            return LONGEST_SPIN;
        }
        let level = match self.0.load(Relaxed) & LEVEL {
            0 => P::with_thread_state(|state| of_thread(state).load(Relaxed)).max(1),
            level => level,
        };
        LONGEST_SPIN >> TOP_LEVEL.saturating_sub(level)
    }

    /// After a spin that paid, the next may last at least `wanted`, as far as any may.
    pub(super) fn note_success(&self, wanted: u64, of_thread: ThreadLevel) {
        let halvings = (LONGEST_SPIN / wanted.clamp(1, LONGEST_SPIN)).ilog2();
        let earned = TOP_LEVEL.saturating_sub(halvings).max(1);
        self.change_level(of_thread, |level| level.max(earned));
    }

    /// A spin that did not pay halves the next.
    pub(super) fn note_failure(&self, of_thread: ThreadLevel) {
        self.change_level(of_thread, |level| level.saturating_sub(1).max(1));
    }

    fn change_level(&self, of_thread: ThreadLevel, next: impl Fn(u32) -> u32) {
        let old = self.0.load(Relaxed);
        let level = match old & LEVEL {
            0 => P::with_thread_state(|state| {
                let level = next(of_thread(state).load(Relaxed));
                of_thread(state).store(level, Relaxed);
                level
            }),
            level => next(level),
        };
        if level != old & LEVEL {
            self.0.store(old & !LEVEL | level, Relaxed);
        }
    }

    /// Whether a thread that has waited for `waited` should have the lock next. If so, the hand-off
    /// is recorded.
    pub(super) fn grants_hand_off(&self, time: u64, waited: u64) -> bool {
        let (old, stamp) = (self.0.load(Relaxed), (time >> 7) as u32 & HAND_OFF);
        let since_last = u64::from(stamp.wrapping_sub(old & HAND_OFF)) << 7;
        let grants = starves(waited, since_last);
        if grants {
            self.0.store(stamp | old & !HAND_OFF, Relaxed);
        }
        grants
    }

    /// Notes that this thread completed a streak of reads, and tells whether another did before.
    pub fn changes_reader(&self) -> bool {
        let (old, reader) = (self.0.load(Relaxed), (P::thread_slot() % 31 + 1) << 3);
        self.0.store(old & !READER | reader, Relaxed);
        old & READER != 0 && old & READER != reader
    }
}

/// A hand-off leaves the lock idle while a thread wakes, so they must stay rare, and should go to
/// the oldest waiters. Hence the longer a thread has waited, the sooner after the last hand-off it
/// may have one: after four times [`STARVATION`], it needs a gap of only half of it.
fn starves(waited: u64, since_hand_off: u64) -> bool {
    let since_hand_off = u128::from(since_hand_off);
    let product = u128::from(waited).saturating_mul(since_hand_off * since_hand_off);
    waited >= SHORTEST_STARVATION && product >= u128::from(STARVATION).pow(3)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Native;

    #[test]
    fn a_new_object_starts_from_what_the_thread_learnt_on_other_new_ones() {
        let of_thread: ThreadLevel = |state| &state.condition;
        let level_after = |paid| {
            let history = History::<Native>::new();
            match paid {
                true => history.note_success(LONGEST_SPIN, of_thread),
                false => history.note_failure(of_thread),
            }
            history.0.load(Relaxed)
        };
        assert_eq!([false, true, false, false].map(level_after), [1, 6, 5, 4]);
    }

    #[test]
    fn a_spin_that_paid_earns_what_it_wanted_and_shortens_nothing() {
        let of_thread: ThreadLevel = |state| &state.lock;
        let history = History::<Native>::new();
        let budget_after = |wanted| {
            history.note_success(wanted, of_thread);
            history.spin_budget(1, of_thread, || false)
        };
        let budgets = [0, 1_000, 3_000, 500, u64::MAX].map(budget_after);
        assert_eq!(budgets, [1_000, 1_000, 4_000, 4_000, LONGEST_SPIN]);
    }
}
