//! What a running program records during an interval: the difference between two readings.

use super::{Recording, Subject, sum};
use anyhow::{Context, Result};
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;
use vsync_profile_format::histogram::{self, BUCKETS};

const NOT_RUNNING: &str = "no running program has waited in this recording, and a finished one \
    holds only totals: give --delay and --duration to `vsync profile`, or use them here while the \
    program runs";

impl Recording {
    pub fn read_interval(files: &[PathBuf], delay: Duration, length: Duration) -> Result<Self> {
        Self::read(files)?.live_at.context(NOT_RUNNING)?;
        thread::sleep(delay);
        let mut before = Self::read(files)?;
        let start = (before.live_at).context("the program ended before --delay was over")?;
        thread::sleep(length);
        // With the same modules, places mean the same in both.
        let after = Self {
            modules: std::mem::take(&mut before.modules),
            ..Self::default()
        };
        let mut after = after.with_files(files, start)?;
        after.dropped = after.dropped.saturating_sub(before.dropped);
        after.thread_time = after.thread_time.saturating_sub(before.thread_time);
        after.subtract_waits(&before);
        after.subtract_holds(&before);
        Ok(after)
    }

    fn subtract_waits(&mut self, before: &Self) {
        let going_on: HashSet<_> = (self.waiting.iter())
            .map(|it| (it.thread, it.since))
            .collect();
        let mut earlier = HashMap::<&Subject, (u64, [u64; BUCKETS])>::new();
        let nothing = (0, [0; BUCKETS]);
        for waits in &before.waits {
            let (total, counts) = earlier.entry(&waits.subject).or_insert(nothing);
            *total = sum([*total, waits.total]);
            for (count, more) in counts.iter_mut().zip(waits.histogram) {
                *count = sum([*count, more]);
            }
        }
        // A wait that has ended meanwhile brought all of its time into the total.
        for wait in &before.waiting {
            if !going_on.contains(&(wait.thread, wait.since)) {
                let (total, _) = earlier.entry(&wait.subject).or_insert(nothing);
                *total = sum([*total, wait.time]);
            }
        }
        for waits in &mut self.waits {
            let Some((total, counts)) = earlier.get_mut(&waits.subject) else {
                continue;
            };
            cancel(&mut waits.total, total);
            for (count, earlier) in waits.histogram.iter_mut().zip(counts) {
                cancel(count, earlier);
            }
            let last = waits.histogram.iter().rposition(|&count| count > 0);
            let bound = last.map_or(0, |bucket| *histogram::range(bucket).end());
            waits.longest = waits.longest.min(bound);
        }
    }

    fn subtract_holds(&mut self, before: &Self) {
        let mut earlier = HashMap::<&Subject, [u64; 3]>::new();
        for holds in before.holds.iter().filter(|it| it.still_held_by.is_none()) {
            let [caused, timed, held] = earlier.entry(&holds.subject).or_default();
            *caused = sum([*caused, holds.caused]);
            *timed = sum([*timed, holds.timed]);
            *held = sum([*held, holds.held]);
        }
        for holds in (self.holds.iter_mut()).filter(|it| it.still_held_by.is_none()) {
            if let Some([caused, timed, held]) = earlier.get_mut(&holds.subject) {
                cancel(&mut holds.caused, caused);
                cancel(&mut holds.timed, timed);
                cancel(&mut holds.held, held);
                holds.longest = holds.longest.min(holds.held);
            }
        }
        (self.holds).retain(|it| it.caused > 0 || it.still_held_by.is_some());
    }
}

/// Takes the smaller of the two from both.
fn cancel(first: &mut u64, second: &mut u64) {
    let common = (*first).min(*second);
    *first -= common;
    *second -= common;
}
