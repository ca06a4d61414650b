//! Finds a skipped closure that steers its thread only after more rounds of a loop.
//!
//! The search stops a loop where further rounds would change nothing. A skipped closure may count
//! them, though, so the audit makes many more rounds with their closures, and then leaves the loop. It
//! also compares the first values of later nodes, which are not part of a step.

use super::child::Run;
use super::monitor::{self, Monitor};
use super::{Path, skipped};
use crate::rust::history::{Rehearsal, Script, Step};
use crate::rust::retries;
use crate::rust::worker::Worker;
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::time::Duration;

/// The most rounds that are added to a loop, and the processor time for their closures.
const ROUNDS: usize = 16_384;
const TIME: Duration = Duration::from_millis(20);

/// Each way out is tried after up to so many more rounds. The first is also tried after the most.
const FEW_ROUNDS: usize = 8;

/// The most ways out of one loop that are tried.
const EXITS: usize = 4;

const COUNTED: &str = "what this node, or one before it, holds at first depends on how often a loop \
    has gone round; give up within 256 rounds, or let a `hint` make the decision";

/// The lines of the rounds that have been tried, each with its thread.
#[derive(Default)]
pub(super) struct Loops(FxHashSet<(usize, Vec<u64>)>);

impl Loops {
    /// Ends the audit if a closure in a new loop of `runs` panics or steers its thread.
    pub fn run(&mut self, monitor: &Monitor, worker: &Worker, runs: &[Run]) {
        for run in runs {
            let path = run.path;
            for round in &path.idle_rounds {
                let lines = path.steps[round.clone()].iter().map(|step| step.line);
                if self.0.insert((path.thread, lines.collect())) {
                    let round = round.clone();
                    Loop {
                        monitor,
                        worker,
                        path,
                        round,
                    }
                    .run(runs);
                }
            }
        }
    }
}

struct Loop<'a> {
    monitor: &'a Monitor,
    worker: &'a Worker,
    path: &'a Path,
    round: Range<usize>,
}

impl Loop<'_> {
    fn run(&self, runs: &[Run]) {
        let into_loop = &self.path.steps[..self.round.end];
        let closures = |rounds| self.plainly(into_loop, rounds).heuristics;
        let most = (closures(0) != closures(1)).then(|| {
            let matched = self.with_closures(into_loop, ROUNDS, TIME);
            matched.saturating_sub(self.round.end) / self.round.len()
        });
        for (index, exit) in self.exits(runs).iter().take(EXITS).enumerate() {
            let steps = [into_loop, &exit.steps[self.round.start..]].concat();
            self.compare_nodes(&steps);
            let Some(most) = most else { continue };
            let many = (index == 0).then_some(most.saturating_sub(1));
            for rounds in (0..FEW_ROUNDS.min(most)).chain(many) {
                self.with_closures(&steps, rounds, 4 * TIME);
            }
        }
    }

    /// Ends the audit if a node that is made after the loop depends on the number of its rounds.
    fn compare_nodes(&self, steps: &[Step]) {
        let first = self.plainly(steps, 0);
        let Some(at) = first.node.filter(|_| first.matched == steps.len()) else {
            return;
        };
        for rounds in (1..FEW_ROUNDS).chain([retries::ROUNDS]) {
            let other = self.plainly(steps, rounds);
            let is_whole = other.matched == steps.len() + rounds * self.round.len();
            if is_whole && other.contents != first.contents {
                monitor::answer(&super::encode(at, COUNTED));
            }
        }
    }

    /// The paths that come to the loop as this one does, and then leave it.
    fn exits<'a>(&self, runs: &[Run<'a>]) -> Vec<&'a Path> {
        let (into_loop, start) = (&self.path.steps[..self.round.end], self.round.start);
        let words = |steps: &[Step], range| {
            Some(Vec::from_iter(
                steps.get::<Range<_>>(range)?.iter().map(Step::words),
            ))
        };
        let (before, inside) = (
            words(into_loop, 0..start),
            words(into_loop, self.round.clone()),
        );
        let leaves_here = |path: &&Path| {
            path.thread == self.path.thread
                && words(&path.steps, 0..start) == before
                && words(&path.steps, self.round.clone()) != inside
        };
        let mut exits = Vec::from_iter(runs.iter().map(|run| run.path).filter(leaves_here));
        // The longer ones are those that come to the thread's end.
        exits.sort_by_key(|path| {
            (
                !path.idle_rounds.is_empty(),
                std::cmp::Reverse(path.steps.len()),
            )
        });
        exits
    }

    fn plainly(&self, steps: &[Step], rounds: usize) -> Rehearsal {
        self.rehearse(&Script::repeating(steps, self.round.clone(), rounds))
    }

    /// Returns how many steps the thread has taken.
    fn with_closures(&self, steps: &[Step], rounds: usize, time: Duration) -> usize {
        let mut script = Script::repeating(steps, self.round.clone(), rounds);
        (script.pauses, script.budget) = (Some(1), Some(time));
        let full = self.rehearse(&script);
        let departs = || {
            let may_depart = full.matched < script.len() || full.node.is_some();
            !full.is_cut_short && may_depart && full.departs_from(&self.plainly(steps, rounds))
        };
        skipped::refuse_if_involved(&full, departs);
        full.matched
    }

    fn rehearse(&self, script: &Script) -> Rehearsal {
        self.monitor.begin_path_with_closures();
        self.worker.rehearse(self.path.thread, script)
    }
}
