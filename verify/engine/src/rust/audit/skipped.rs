//! Finds a skipped closure that takes part in the program.
//!
//! The search does not run the closures of `hint` and `advise`, or the pause of `poll`, so it never
//! offers a thread what they write.

use super::child::Run;
use super::monitor::{self, Monitor};
use super::process::{fork_and_wait, limit_processor_time};
use super::raw_reads::{self, Stores};
use crate::Position;
use crate::hash::mix;
use crate::rust::history::{Rehearsal, Script};
use crate::rust::locals;
use crate::rust::worker::Worker;
use std::collections::{BTreeMap, BTreeSet};
use std::mem::MaybeUninit;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

/// The least and the most paths that are run with their heuristics.
const PATHS: RangeInclusive<usize> = 8..=200;

/// Between those, the time decides: a heuristic may spin.
const TIME: Duration = Duration::from_millis(200);

/// The most paths that are also run with stored values in the cells, and with few pauses.
const VARIED_PATHS: usize = 16;

const STEERS: &str = "what this closure does changes what the thread does later, but the checker \
    does not run the closures of `hint` and `advise`, or the pause of `poll`; let them change only \
    what other such closures read, and make a decision the answer of a `hint`";

const PANICS: &str = "this closure panics for some values, but the checker does not run the closures \
    of `hint` and `advise`, or the pause of `poll`, and cannot tell whether those values occur; move \
    the assertion out of the closure, or use arithmetic that saturates";

/// Ends the audit if a closure of `rehearsal` has panicked, or has made its thread `depart`.
pub(super) fn refuse_if_involved(rehearsal: &Rehearsal, departs: impl FnOnce() -> bool) {
    if let Some(at) = rehearsal.panicked {
        monitor::answer(&super::encode(at, PANICS));
    }
    if let Some(at) = rehearsal.heuristic.filter(|_| departs()) {
        monitor::answer(&super::encode(at, STEERS));
    }
}

/// Runs paths with their skipped closures, within the limits above.
#[derive(Default)]
pub(super) struct Heuristics {
    paths: usize,
    varied_paths: usize,
    spent: Duration,
}

impl Heuristics {
    /// Ends the audit if a closure panics or steers its own thread. Returns the last that has run.
    pub fn run(
        &mut self,
        monitor: &Monitor,
        worker: &Worker,
        runs: &[Run],
        stores: &Stores,
    ) -> Option<Position> {
        let mut last = None;
        let mut rehearse = |run: &Run, pauses| {
            let mut script = Script::new(&run.path.steps);
            script.pauses = Some(pauses);
            monitor.begin_path_with_closures();
            let full = worker.rehearse(run.path.thread, &script);
            refuse_if_involved(&full, || full.departs_from(&run.plain));
            last = full.heuristic;
        };
        let runs = || runs.iter().filter(|run| run.plain.heuristic.is_some());
        let others = runs().filter(|run| !run.is_novel);
        for run in runs().filter(|run| run.is_novel).chain(others) {
            if self.paths
                >= *(if self.spent < TIME {
                    PATHS.end()
                } else {
                    PATHS.start()
                })
            {
                break;
            }
            let start = Instant::now();
            rehearse(run, usize::MAX);
            (self.paths, self.spent) = (self.paths + 1, self.spent + start.elapsed());
        }
        let mut varied = Vec::from_iter(runs());
        // A path that stops in a loop says nothing of the thread's last access to a node.
        varied.sort_by_key(|run| (!run.is_novel, !run.path.idle_rounds.is_empty()));
        varied.truncate(VARIED_PATHS - self.varied_paths);
        self.varied_paths += varied.len();
        for round in (0..raw_reads::VALUES).filter(|_| !varied.is_empty()) {
            let rehearse_all = || varied.iter().for_each(|run| rehearse(run, round + 1));
            stores.with_round(monitor, round, rehearse_all);
            if stores.has_round(round) {
                with_any_values(monitor, worker, &varied, stores, round);
            }
        }
        last
    }
}

/// Runs the closures of `runs` with the values of `round` in all cells, whatever their thread has seen,
/// and with pointers to threads' nodes, which hold only zeros here. Such values may not occur together,
/// so this happens in a process of its own, in which a closure may panic, crash or never end.
fn with_any_values(
    monitor: &Monitor,
    worker: &Worker,
    runs: &[&Run],
    stores: &Stores,
    round: usize,
) {
    let status = fork_and_wait(|| {
        limit_processor_time(1);
        stores.with_round_and_pointers(monitor, round, || {
            for run in runs {
                let mut script = Script::new(&run.path.steps);
                script.pauses = Some(round + 1);
                monitor.begin_path(true);
                let full = worker.rehearse(run.path.thread, &script);
                if let Some(at) = full.heuristic.filter(|_| full.departs_from(&run.plain)) {
                    monitor::answer(&super::encode(at, STEERS));
                }
                if let Some(refusal) = monitor.skipped.borrow().refusal() {
                    monitor::answer(&refusal);
                }
            }
        });
    });
    if status.is_ok_and(|status| status == 0) {
        // SAFETY: the other process has sent the refusal, and this one has nothing left to do.
        unsafe { libc::_exit(0) }
    }
}

/// The cells that the audited paths have used, by address.
#[derive(Default)]
pub(super) struct SkippedWrites {
    pub written: BTreeMap<usize, Position>,
    /// With the cell's size.
    pub read: BTreeMap<usize, (Position, u8)>,
    /// The start and the end of each node that a thread has made, and where it did.
    pub nodes: BTreeSet<(usize, usize, Position)>,
}

impl SkippedWrites {
    /// The child's answer, if a thread reads a cell that a skipped closure writes.
    pub fn refusal(&self) -> Option<String> {
        let mut written = self.written.iter();
        let (write, read) = written.find_map(|(address, write)| {
            let (read, _) = self.read.get(address)?;
            (!self.is_ambiguous(*address)).then_some((write, read))
        })?;
        let message = format!(
            "this writes to a cell that is read at {read}, but the checker does not run the \
             closures of `hint` and `advise`, or the pause of `poll`; move the write out of the \
             closure, or the read into one"
        );
        Some(super::encode(*write, &message))
    }

    /// Adds to `hash` the first values of a new node at `address`. Only the cells that a thread reads
    /// are taken, as the rest may be padding.
    pub fn hash_cells(&self, hash: u64, address: usize, bytes: &[MaybeUninit<u8>]) -> u64 {
        let cells = self.read.range(address..address + bytes.len());
        let cells = cells.filter(|&(&cell, _)| !self.is_ambiguous(cell));
        let values =
            cells.filter_map(|(&cell, &(_, size))| bytes[cell - address..].get(..size.into()));
        values.fold(hash, |hash, value| mix(hash, locals::word(value)))
    }

    /// Whether different nodes have had `address`, so that it may stand for different cells.
    pub fn is_ambiguous(&self, address: usize) -> bool {
        let is_around =
            |(start, end, _): &&(usize, usize, Position)| (*start..*end).contains(&address);
        self.nodes.iter().filter(is_around).count() > 1
    }
}
