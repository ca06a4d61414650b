//! New readers let the readers inside *drain* when a writer waits for them.
//!
//! On a large machine read sections always overlap. Writers would starve, one thread after another,
//! until so few were left reading that the lock fell free. So a new reader keeps out while a writer
//! waits. It may be one of the readers inside, though, or be awaited by one, and then they never
//! drain. It therefore only spins, for a moment, and spins that fail have a budget.

use super::delay_budget::DelayBudget;
use super::{FEW_CPUS, LONGEST_PAUSE, LONGEST_SPIN, MILLISECOND};
use crate::platform::Platform;

/// Each look takes the lock's cache line from the readers that are leaving, so looks are rare.
const SHORTEST_PAUSE: u64 = 500;

static FAILED_SPINS: DelayBudget = DelayBudget::new(0, 4 * MILLISECOND, 250 * MILLISECOND);

/// Delays a new reader for a moment, or until it no longer holds that a `writer_awaits_readers`.
pub(in crate::adaptive) fn let_readers_drain<P: Platform>(
    writer_awaits_readers: impl Fn() -> bool,
) {
    if P::usable_cpus() > FEW_CPUS && writer_awaits_readers() && P::tricks().may_spin() {
        spin_while::<P>(writer_awaits_readers);
    }
}

fn spin_while<P: Platform>(goes_on: impl Fn() -> bool) {
    let began = P::now();
    if !FAILED_SPINS.allows::<P>(began) {
        return;
    }
    let mut time = began;
    while let spent @ ..LONGEST_SPIN = time.wrapping_sub(began) {
        time = P::spin_until(time, (spent / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        if !goes_on() {
            return;
        }
    }
    // Any time beyond that went to another thread.
    FAILED_SPINS.charge::<P>(time.wrapping_sub(LONGEST_SPIN), time);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Native;
    use core::cell::Cell;

    #[test]
    fn a_reader_stops_waiting_for_readers_that_never_drain() {
        let looks = Cell::new(0);
        let looks_of_a_spin = || {
            spin_while::<Native>(|| {
                looks.update(|looks| looks + 1);
                assert!(looks.get() <= LONGEST_SPIN / SHORTEST_PAUSE);
                true
            });
            looks.take()
        };
        assert!(looks_of_a_spin() > 0);
        assert!((0..1000).any(|_| looks_of_a_spin() == 0));
    }
}
