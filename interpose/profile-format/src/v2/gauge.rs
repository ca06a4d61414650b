//! How much waiting has gone on for a lock, so that a holder can tell how much it caused.
//!
//! At time `t` that is `waiters * t - arrivals + departures`, where the last two are sums of times.
//! One word has the number of waiters in its low 16 bits and the sums, modulo 2^48, above them. So
//! a waiter comes or goes with one atomic addition, and a holder subtracts two readings.

use super::Origin;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

const COUNT_BITS: u32 = 16;
const GAUGES: usize = 16384;

/// Locks share gauges by hash. Few are contended at once, and `lock` says which one is.
#[repr(C)]
pub struct Gauges([Gauge; GAUGES]);

impl Gauges {
    /// `lock` is the key of a lock: its address, mixed with its process unless it is shared.
    #[inline(always)]
    pub fn of(&self, lock: u64) -> &Gauge {
        &self.0[(lock.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - GAUGES.ilog2())) as usize]
    }
}

#[repr(C, align(64))]
#[derive(Default)]
pub struct Gauge {
    word: AtomicU64,
    /// The key and the origin of the lock that was last waited for.
    pub lock: AtomicU64,
    pub origin: AtomicU64,
    /// When the number of waiters last rose from zero.
    pub contended_since: AtomicU64,
    /// The key of a lock that was unlocked by a thread that did not hold it. Such a lock is used
    /// as a semaphore, so whoever locked it is not its holder.
    pub ownerless: AtomicU64,
    /// A bit, by thread id, for each holder that a waiter has seen and that has not unlocked since.
    sighted: AtomicU64,
}

impl Gauge {
    /// Writes only what changes, since every holder reads the gauge.
    pub fn name(&self, lock: u64, origin: Origin) {
        for (word, value) in [(&self.origin, origin.to_word()), (&self.lock, lock)] {
            if word.load(Relaxed) != value {
                word.store(value, Relaxed);
            }
        }
    }

    /// Is ordered before the waiter's second look at the holder.
    pub fn note_sighting(&self, thread: u32) {
        self.sighted.fetch_or(1 << (thread % u64::BITS), SeqCst);
    }

    #[inline(always)]
    pub fn has_sighted(&self, thread: u32) -> bool {
        self.sighted.load(Relaxed) & 1 << (thread % u64::BITS) != 0
    }

    pub fn forget_sighting(&self, thread: u32) {
        if self.has_sighted(thread) {
            self.sighted
                .fetch_and(!(1 << (thread % u64::BITS)), Relaxed);
        }
    }

    /// A sampled waiter stands for several `waiters`.
    pub fn arrive(&self, now: u64, waiters: u64) {
        let change = 1u64.wrapping_sub(now << COUNT_BITS).wrapping_mul(waiters);
        if Reading(self.word.fetch_add(change, Relaxed)).waiters() == 0 {
            self.contended_since.store(now, Relaxed);
        }
    }

    pub fn depart(&self, now: u64, waiters: u64) {
        let change = (now << COUNT_BITS).wrapping_sub(1).wrapping_mul(waiters);
        self.word.fetch_add(change, Relaxed);
    }

    #[inline(always)]
    pub fn read(&self) -> Reading {
        Reading(self.word.load(Relaxed))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Reading(u64);

impl Reading {
    #[inline(always)]
    pub fn waiters(self) -> u64 {
        self.0 % (1 << COUNT_BITS)
    }

    /// The waiting between an `earlier` reading, made at `then`, and this one, made at `now`.
    pub fn waiting_since(self, now: u64, earlier: Self, then: u64) -> u64 {
        let total = |reading: Self, time: u64| {
            (reading.0 >> COUNT_BITS).wrapping_add(reading.waiters().wrapping_mul(time))
        };
        let difference = total(self, now).wrapping_sub(total(earlier, then));
        ((difference << COUNT_BITS) as i64 >> COUNT_BITS).max(0) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hold_is_charged_the_waiting_within_it() {
        for base in [0, (1 << 48) - 120, 1 << 60] {
            let gauge = Gauge::default();
            gauge.arrive(base + 10, 1);
            let taken = gauge.read();
            gauge.arrive(base + 110, 1);
            gauge.arrive(base + 120, 4);
            gauge.depart(base + 150, 4);
            let waiting = gauge.read().waiting_since(base + 200, taken, base + 100);
            assert_eq!(waiting, 100 + 90 + 4 * 30);
        }
    }
}
