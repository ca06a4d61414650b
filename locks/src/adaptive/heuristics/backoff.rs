//! Yields and naps, which stop for a while whenever one has cost far more than it could gain.

use super::{MICROSECOND, MILLISECOND};
use crate::cell::{Atomic, Padded};
use crate::platform::{Native, Platform, Tricks, as_cell};
use core::sync::atomic::Ordering::Relaxed;

/// A way of passing time that the whole process gives up after it was slow once.
struct Ban {
    until: Padded<Atomic<Native, u64>>,
    slow: u64,
    longest: u64,
}

/// A yield to a thread that computes loses a whole time slice, whereas a sleeper that is woken
/// preempts that thread.
static YIELDS: Ban = Ban::new(MILLISECOND, 250 * MILLISECOND);
/// A nap ends late on a crowded machine, or if another process has raised our timer slack.
static NAPS: Ban = Ban::new(40 * MILLISECOND, 60_000 * MILLISECOND);

impl Ban {
    const fn new(slow: u64, longest: u64) -> Self {
        Self {
            until: Padded(Atomic::new(0)),
            slow,
            longest,
        }
    }

    /// Runs `pass_time` unless it is banned. A slow run bans it for 32 times what it took.
    fn run<P: Platform>(&'static self, time: u64, pass_time: impl FnOnce() -> bool) -> bool {
        let until = as_cell::<P, _>(&self.until);
        if until.load(Relaxed).wrapping_sub(time) <= self.longest || !pass_time() {
            return false;
        }
        let took = P::now().wrapping_sub(time);
        if took > self.slow {
            let ban = took.saturating_mul(32).min(self.longest);
            until.store(time.wrapping_add(ban), Relaxed);
        }
        true
    }
}

/// Yields, unless yields have lately been slow. Returns whether it did.
pub(super) fn try_yield<P: Platform>(time: u64) -> bool {
    YIELDS.run::<P>(time, P::yield_now)
}

/// Runs `nap`, unless naps may end far too late. Returns whether it did.
pub(super) fn try_nap<P: Platform>(tricks: Tricks, time: u64, nap: impl FnOnce()) -> bool {
    let run = || {
        nap();
        true
    };
    tricks.may_nap() && NAPS.run::<P>(time, run)
}

/// One pause in a wait, which began `spent` ago, for a thread that sends no wake-up and may need
/// this processor: first spins, then yields, then ever longer naps. Returns false if it cannot pause.
pub(super) fn back_off<P: Platform>(tricks: Tricks, time: u64, spent: u64) -> bool {
    if spent < 2 * MICROSECOND && P::usable_cpus() > 1 {
        P::spin_until(time, spent / 4);
        return true;
    }
    let yielded = spent <= 200 * MICROSECOND && try_yield::<P>(time);
    yielded || try_nap::<P>(tricks, time, || P::nap(spent / 8))
}
