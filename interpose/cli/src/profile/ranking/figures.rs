//! What is said of any set of waits or holds. These types are part of the JSON format.

use crate::profile::recording::{self, Holds, sum};
use serde::Serialize;
use vsync_profile_format::histogram;

#[derive(Serialize)]
pub struct Waits {
    pub waits: u64,
    /// Waits that had not ended, and their time so far. The other figures leave them out.
    pub unfinished_waits: u64,
    pub unfinished_wait_ns: u64,
    pub total_wait_ns: u64,
    pub p50_ns: u64,
    pub p90_ns: u64,
    pub p99_ns: u64,
    pub max_ns: u64,
}

impl Waits {
    pub fn of(records: &[&recording::Waits]) -> Self {
        let total = |field: &dyn Fn(&recording::Waits) -> u64| {
            sum(records.iter().map(|record| field(record)))
        };
        let counts: [u64; histogram::BUCKETS] =
            std::array::from_fn(|bucket| total(&|record| record.histogram[bucket]));
        let max_ns = records.iter().map(|it| it.longest).max().unwrap_or(0);
        Self {
            waits: sum(counts),
            unfinished_waits: total(&|record| record.unfinished),
            unfinished_wait_ns: total(&|record| record.unfinished_time),
            total_wait_ns: total(&|record| record.total),
            p50_ns: percentile(&counts, 50, max_ns),
            p90_ns: percentile(&counts, 90, max_ns),
            p99_ns: percentile(&counts, 99, max_ns),
            max_ns,
        }
    }

    /// Finished or not.
    pub fn time(&self) -> u64 {
        sum([self.total_wait_ns, self.unfinished_wait_ns])
    }

    /// Finished or not.
    pub fn count(&self) -> u64 {
        sum([self.waits, self.unfinished_waits])
    }
}

#[derive(Serialize)]
pub struct Blame {
    /// The waiting that went on during these holds.
    pub caused_wait_ns: u64,
    /// How many of the holds that kept others waiting were timed, and how long those took.
    pub timed_holds: u64,
    pub mean_hold_ns: Option<u64>,
    pub max_hold_ns: Option<u64>,
}

impl Blame {
    pub fn of(records: &[&(&Holds, u64)]) -> Self {
        let timed_holds = sum(records.iter().map(|(holds, _)| holds.timed));
        let longest = records.iter().map(|(holds, _)| holds.longest).max();
        Self {
            caused_wait_ns: sum(records.iter().map(|(_, caused)| *caused)),
            timed_holds,
            mean_hold_ns: sum(records.iter().map(|(it, _)| it.held)).checked_div(timed_holds),
            max_hold_ns: longest.filter(|_| timed_holds > 0),
        }
    }
}

/// The middle of the bucket that holds the percentile, or `max` for the last wait.
fn percentile(counts: &[u64], percent: u128, max: u64) -> u64 {
    let all: u128 = counts.iter().map(|&count| u128::from(count)).sum();
    let rank = (all * percent).div_ceil(100);
    let mut seen = 0;
    let bucket = counts.iter().position(|&count| {
        seen += u128::from(count);
        seen >= rank
    });
    bucket.filter(|_| rank < all).map_or(max, |bucket| {
        let range = histogram::range(bucket);
        range.start().midpoint(*range.end()).min(max)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_an_eighth() {
        let mut counts = [0; histogram::BUCKETS];
        (1..=1000).for_each(|wait| counts[histogram::bucket(wait * 1000)] += 1);
        for percent in [50, 90, 99] {
            let (found, exact) = (
                percentile(&counts, percent, 1_000_000),
                percent as u64 * 10_000,
            );
            assert!(found.abs_diff(exact) <= exact / 8, "p{percent} is {found}");
        }
    }

    #[test]
    fn a_single_wait_is_every_percentile() {
        let mut counts = [0; histogram::BUCKETS];
        counts[histogram::bucket(5000)] = 1;
        assert_eq!(percentile(&counts, 50, 5000), 5000);
    }
}
