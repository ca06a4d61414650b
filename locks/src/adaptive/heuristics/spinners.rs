//! Keeps down the number of threads that spin on one lock.
//!
//! Each look by a spinner takes the lock's cache line from the holder, so on a large machine a crowd
//! of them slows the very thread that they wait for. A waiter may therefore spin for long only with
//! one of the lock's few permits. A permit runs out by itself, so a spinner that is preempted,
//! cancelled or lost in a fork keeps none. They lie in a table, away from the lock's line.

use super::hash;
use crate::cell::{Atomic, Padded};
use crate::platform::{Native, Platform, as_cell};
use core::sync::atomic::Ordering::Relaxed;

const PERMITS: usize = 3;
/// No permit runs for longer, whatever the clock of the thread that took it said.
const LONGEST: u64 = 100_000;

/// When each permit runs out. Locks share these by a hash of their addresses.
static EXPIRIES: [Padded<[Atomic<Native, u64>; PERMITS]>; 128] =
    [const { Padded([const { Atomic::new(0) }; PERMITS]) }; 128];

/// The right to go on spinning.
pub(super) struct Permit<P: 'static>(Option<&'static Atomic<P, u64>>);

impl<P: Platform> Permit<P> {
    /// A permit to spin on `lock` from `time` for `length`, if one is free.
    pub fn take(lock: usize, time: u64, length: u64) -> Option<Self> {
        // So few processors cannot hold a crowd.
        if P::usable_cpus() as usize <= PERMITS + 1 {
            return Some(Self(None));
        }
        let take = |expiry: &&Atomic<P, u64>| {
            let (old, new) = (expiry.load(Relaxed), time.wrapping_add(length));
            let has_run_out = old.wrapping_sub(time) > LONGEST;
            has_run_out && expiry.compare_exchange(old, new, Relaxed, Relaxed).is_ok()
        };
        let mut expiries = EXPIRIES[hash(lock as u64, 7)].iter().map(as_cell::<P, _>);
        expiries.find(take).map(|expiry| Self(Some(expiry)))
    }

    pub fn give_back(self) {
        if let Some(expiry) = self.0 {
            expiry.store(0, Relaxed);
        }
    }
}
