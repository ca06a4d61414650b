//! Finds shared state that the checker cannot see: an `UnsafeCell`, a `static`, a thread-local, a
//! standard `Mutex` or atomic, or anything behind a pointer.
//!
//! The search runs each thread alone, and tells it what it reads from cells. That is right only if
//! the thread writes to no other memory than its own stack and heap blocks. So before the search a
//! copy of the process is forked, and after it that copy runs the explored paths of each thread
//! again, with all older memory read-only. A write there is a fault, and the program is refused
//! with its line. In a process of its own, the protection disturbs no other thread, and the
//! search does not pay for it.

mod allocator;
mod blame;
mod child;
mod closures;
mod counts;
mod destruction;
mod destructor;
mod hooks;
mod lifetimes;
mod monitor;
mod parent;
mod process;
mod queries;
mod raw_reads;
mod rounds;
mod sandbox;
mod skipped;
mod snapshot;

pub(super) use allocator::{allocate, block_size, reallocate};
pub(super) use closures::run_closure;
pub(super) use hooks::*;
pub(super) use monitor::{Offence, is_running, report, running, step_done};
pub(super) use process::processor_time;

use super::builder::Definition;
use super::destructor::Disposal;
use super::history::Step;
use super::panics::intern;
use crate::front_end::{Failure, Memory};
use crate::hash::Fingerprint;
use crate::{Position, Unsupported};
use parent::Child;
use rustc_hash::FxHashSet;
use snapshot::Snapshot;
use std::ops::Range;
use std::sync::Arc;

/// So many steps of a worker's paths are audited whatever they are. After that, only paths in which
/// a thread goes from one line to another for the first time.
const STEPS: usize = 50_000;

/// How often a job is tried, each time with a new child.
const FORKS: u32 = 4;

/// What the child is asked to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Job {
    AuditPaths,
    ProbeDestructor,
    RunDestructor,
}

/// One run of a thread.
pub(super) struct Path {
    thread: usize,
    steps: Vec<Step>,
    /// The steps of each round of a loop at which the search could stop it.
    idle_rounds: Vec<Range<usize>>,
}

impl Path {
    fn encode(&self, words: &mut Vec<u64>) {
        let header = [self.thread, self.steps.len(), self.idle_rounds.len()];
        words.extend(header.map(|word| word as u64));
        words.extend(self.steps.iter().flat_map(Step::words));
        let bounds = self.idle_rounds.iter().flat_map(|it| [it.start, it.end]);
        words.extend(bounds.map(|word| word as u64));
    }

    /// Takes the first path off `words`.
    fn decode(words: &mut &[u64]) -> Option<Self> {
        let &[thread, steps, rounds] = words.split_off(..3)?.as_array()?;
        let steps = words
            .split_off(..steps as usize * Step::WORDS)?
            .as_chunks()
            .0;
        let rounds = words.split_off(..rounds as usize * 2)?.as_chunks().0;
        Some(Self {
            thread: thread as usize,
            steps: steps.iter().map(Step::from_words).collect(),
            idle_rounds: rounds
                .iter()
                .map(|&[start, end]| start as usize..end as usize)
                .collect(),
        })
    }
}

/// The ways in which each thread has gone from one line to another.
#[derive(Default)]
struct Transitions(FxHashSet<(usize, u64, u64)>);

impl Transitions {
    /// Adds those of a path, and tells whether any is new.
    fn add(&mut self, thread: usize, steps: &[Step]) -> bool {
        let (mut is_new, mut previous) = (false, 0);
        for step in steps {
            is_new |= self.0.insert((thread, previous, step.line));
            previous = step.line;
        }
        is_new
    }
}

/// The paths that one worker wants audited.
#[derive(Default)]
pub(super) struct Paths {
    pub chosen: Vec<Path>,
    steps: usize,
    transitions: Transitions,
    /// The thread, and the last and the first line of each idle round.
    loops: FxHashSet<(usize, u64, u64)>,
}

impl Paths {
    pub fn offer(&mut self, thread: usize, steps: &[Step], idle_rounds: Vec<Range<usize>>) {
        let mut is_new = self.transitions.add(thread, steps);
        for round in &idle_rounds {
            let (last, first) = (steps[round.end - 1].line, steps[round.start].line);
            is_new |= self.loops.insert((thread, last, first));
        }
        if is_new || self.steps < STEPS {
            self.steps += steps.len() + 1;
            let steps = steps.to_vec();
            self.chosen.push(Path {
                thread,
                steps,
                idle_rounds,
            });
        }
    }
}

/// The audit of one program, over all its checks.
#[derive(Default)]
pub(super) struct Audit {
    child: Option<Child>,
    pub pending: Vec<Path>,
    refusal: Option<Unsupported>,
    /// Whether the state's destructor has been seen to depend on the threads.
    pub destructor_uses_cells: bool,
    /// The fingerprints of the memories on which it has run well.
    destroyed: FxHashSet<u128>,
}

impl Audit {
    /// Forks while no thread has run, so that even a write that happens only once is seen.
    pub fn prepare(&mut self, program: &Arc<Definition>) {
        if self.child.is_none() && self.refusal.is_none() {
            self.child = Child::fork(program).ok();
        }
    }

    /// Audits the pending paths. A refusal stands for good, as later checks skip known paths.
    pub fn run(&mut self, program: &Arc<Definition>) -> Option<Unsupported> {
        let paths = std::mem::take(&mut self.pending);
        if !paths.is_empty() {
            let mut words = Vec::new();
            paths.iter().for_each(|path| path.encode(&mut words));
            if let Some(refusal) = decode(&self.ask(program, Job::AuditPaths, &words)) {
                self.refusal = Some(refusal);
            }
            self.probe_destructor(program);
        }
        self.refusal.clone()
    }

    fn probe_destructor(&mut self, program: &Arc<Definition>) {
        if !program.destructor.is_trivial() && !self.destructor_uses_cells {
            let answer = self.ask(program, Job::ProbeDestructor, &[]);
            self.refusal = self.refusal.take().or_else(|| decode(&answer));
            let (uses_cells, disposal) = destructor::decode_probe(&answer);
            self.destructor_uses_cells = uses_cells;
            if disposal != Disposal::Drop {
                program.destructor.disposal.get_or_init(|| disposal);
            }
        }
    }

    /// Runs the state's destructor on what an execution has left, unless another left the same.
    pub fn run_destructor(
        &mut self,
        program: &Arc<Definition>,
        memory: &Memory,
    ) -> Result<(), Failure> {
        let words = Snapshot::of(memory).0.into_flattened();
        let mut hash = Fingerprint::default();
        words.iter().for_each(|&word| hash.add(word, 0));
        let hash = hash.finish();
        if !self.destroyed.contains(&hash) {
            let answer = self.ask(program, Job::RunDestructor, &words);
            match destructor::decode_run(&answer) {
                Ok(None) => _ = self.destroyed.insert(hash),
                Ok(Some(failure)) => return Err(failure),
                Err(refusal) => self.refusal = Some(refusal),
            }
        }
        Ok(())
    }

    /// The child's answer. It is empty if the program is refused, as it is when the child fails.
    fn ask(&mut self, program: &Arc<Definition>, job: Job, words: &[u64]) -> String {
        let mut forks = 1;
        while self.refusal.is_none() {
            let child = self.child.take().map_or_else(|| Child::fork(program), Ok);
            match child.and_then(|mut child| Ok((child.ask(job, words)?, child))) {
                Ok((answer, child)) => {
                    self.child = Some(child);
                    return answer;
                }
                Err(_) if forks < FORKS => forks += 1,
                Err(error) => {
                    let message = format!(
                        "cannot look for shared state outside cells ({error}); if the threads have \
                         none, `Builder::without_audit` skips this"
                    );
                    let position = None;
                    self.refusal = Some(Unsupported { message, position });
                }
            }
        }
        String::new()
    }
}

/// The child's answer for a refusal. It is empty if there is none.
fn encode(at: Position, message: &str) -> String {
    format!("{}\n{}\n{}\n{message}", at.file, at.line, at.column)
}

fn decode(answer: &str) -> Option<Unsupported> {
    let mut lines = answer.splitn(4, '\n');
    let position = Position {
        file: intern(lines.next()?),
        line: lines.next()?.parse().ok()?,
        column: lines.next()?.parse().ok()?,
    };
    Some(Unsupported {
        message: lines.next()?.to_owned(),
        position: Some(position),
    })
}
