//! Turns the graph into an [`Execution`].

use super::{Explorer, Stop, Witness};
use crate::execution::Detail;
use crate::front_end::Failure;
use crate::graph::{Accesses, Event, EventId};
use crate::thread::{NOWHERE, Op, Source, WaitChoice, narrow};
use crate::{Bug, BugKind, End, Execution, Location, Role, Step, StepId, StepKind, ThreadTrace};

/// For each event, how many of its thread's events up to it are shown as steps.
pub(super) struct Numbering(Vec<Vec<usize>>);

impl Numbering {
    /// The step for an event, or the last before it.
    fn step(&self, id: EventId) -> Option<StepId> {
        let index = self.0.get(id.thread())?.get(id.index())?.checked_sub(1)?;
        Some(StepId {
            thread: id.thread(),
            index,
        })
    }
}

impl Explorer<'_> {
    #[cold]
    pub(super) fn bug(
        &self,
        kind: BugKind,
        mut message: String,
        culprits: &[EventId],
    ) -> Box<Stop> {
        if let Some(&read) = self.buffering.early.first() {
            let (read, write) = (self.name(read), self.name(self.graph[read].reads_from));
            let stop = if message.ends_with('.') { "" } else { "." };
            message += &format!(
                "{stop} This needs load buffering: the {read} is delayed until the {write}."
            );
        }
        let (execution, numbering) = self.execution();
        Box::new(Stop::Bug(Box::new(Bug {
            kind,
            message,
            culprits: culprits
                .iter()
                .filter_map(|&id| numbering.step(id))
                .collect(),
            execution,
            witness: Witness::of(&self.graph),
        })))
    }

    #[cold]
    pub(super) fn front_end_bug(&self, failure: &Failure, culprits: &[EventId]) -> Box<Stop> {
        let mut stop = self.bug(failure.kind, failure.message.clone(), culprits);
        if let Stop::Bug(bug) = &mut *stop {
            bug.execution.title = failure.title;
        }
        stop
    }

    /// An event as a noun phrase without its article.
    pub(super) fn name(&self, id: EventId) -> String {
        let event = &self.graph[id];
        let noun = match event.op {
            Op::Allocate => "initialisation",
            Op::Free => "release of the memory",
            Op::FutexCompare => "futex wait",
            _ if event.updates => "update",
            Op::Store | Op::Merge | Op::Commit => "write",
            _ => "read",
        };
        let position = self.runner.position(event.node);
        format!("{noun} by thread {} at {position}", id.thread())
    }

    fn kind_of(&self, id: EventId) -> Option<StepKind> {
        let event = &self.graph[id];
        Some(match event.op {
            Op::Commit if event.updates => StepKind::UpdateWrite,
            _ if event.updates => StepKind::UpdateRead,
            Op::Load | Op::Lock => StepKind::Read,
            Op::Exchange | Op::WeakExchange => StepKind::FailedExchange,
            Op::FutexCompare => StepKind::FutexCompare,
            Op::QueueCommit => match self.graph.threads[id.thread()][id.index() - 1].op {
                Op::Sleep => StepKind::FutexSleep,
                _ => StepKind::FutexWake,
            },
            Op::Store | Op::Commit => StepKind::Write,
            Op::Fence | Op::Spawn | Op::Join => StepKind::Fence,
            Op::Allocate => StepKind::Allocate,
            Op::Free => StepKind::Free,
            Op::Choose | Op::Hint => StepKind::Choice,
            Op::Wait if event.variant == WaitChoice::Timeout as u8 => StepKind::FutexTimeout,
            Op::Wait if event.variant == WaitChoice::Spurious as u8 => StepKind::FutexSpurious,
            Op::Woken => StepKind::FutexWoken,
            _ => return None,
        })
    }

    pub(super) fn execution(&self) -> (Execution, Numbering) {
        let events = |thread: usize| self.graph.span(thread, 0..self.graph.threads[thread].len());
        let count_steps = |thread| {
            let shown = events(thread).map(|(id, _)| usize::from(self.kind_of(id).is_some()));
            let totals = shown.scan(0, |total, shown| {
                *total += shown;
                Some(*total)
            });
            totals.collect()
        };
        let roots = &self.search.settings.roots;
        let spawned = self.graph.spawns.iter().rposition(Option::is_some);
        let thread_count = spawned.map_or(roots.len(), |last| last + 1);
        let numbering = Numbering((0..thread_count).map(count_steps).collect());
        let mut execution = Execution {
            threads: Vec::new(),
            locations: Vec::new(),
            racy: false,
            details: vec![Vec::new(); thread_count],
            title: None,
            early_reads: self
                .buffering
                .early
                .iter()
                .filter_map(|&id| numbering.step(id))
                .collect(),
        };
        for thread in 0..thread_count {
            let mut trace = ThreadTrace {
                steps: Vec::new(),
                observed: Vec::new(),
                placement: roots.get(thread).copied().unwrap_or_default().placement,
                end: self.end_of(thread),
            };
            for (id, event) in events(thread) {
                if event.op == Op::Observe {
                    trace.observed.push(event.value);
                }
                if let Some(kind) = self.kind_of(id) {
                    let location = self.location_of(event, &mut execution.locations, &numbering);
                    trace.steps.push(self.step(id, kind, location, &numbering));
                    execution.details[thread].push(self.detail(id));
                    let checked = event.op.is_access() && !self.options.data_races;
                    execution.racy |= checked && self.racing_access(id).is_some();
                }
            }
            execution.threads.push(trace);
        }
        (execution, numbering)
    }

    fn detail(&self, id: EventId) -> Detail {
        let event = &self.graph[id];
        let before = || &self.graph.threads[id.thread()][id.index() - 1];
        Detail {
            event: id.index(),
            happens_before: event.happens_before,
            tag: self.runner.cache.registry.sources[self.runner.action(event.node).site as usize]
                .tag,
            role: match event.op {
                Op::Spawn => Some(Role::Spawn(event.rank.into())),
                Op::Join => Some(Role::Join(event.value as usize)),
                Op::Lock => Some(Role::Lock),
                Op::Commit if before().op == Op::Lock => Some(Role::Lock),
                _ => None,
            },
        }
    }

    fn end_of(&self, thread: usize) -> End {
        match self.next_ops[thread] {
            _ if self.is_done(thread) => End::Finished,
            Op::Spin | Op::BackOut => End::Spinning,
            Op::Woken if self.waker(thread).is_none() => End::Asleep,
            Op::Fail => End::Failed,
            _ => End::Running,
        }
    }

    fn step(
        &self,
        id: EventId,
        kind: StepKind,
        location: Option<usize>,
        numbering: &Numbering,
    ) -> Step {
        let event = &self.graph[id];
        let Source { position, site, .. } =
            self.runner.cache.registry.sources[self.runner.action(event.node).site as usize];
        let value = match kind {
            StepKind::Choice => event.variant.into(),
            StepKind::FutexWake => {
                self.graph.threads[id.thread()][id.index() - 1].value ^ event.value
            }
            _ if matches!(event.op, Op::QueueCommit | Op::Wait | Op::Woken) => 0,
            _ if event.op == Op::Spawn => event.rank.into(),
            _ => narrow(event.value, event.bytes),
        };
        Step {
            kind,
            position,
            mode: site.map(|_| event.mode),
            location,
            value,
            reads_from: numbering
                .step(event.reads_from)
                .filter(|_| event.op != Op::Join),
        }
    }

    /// Finds or lists the cell that `event` touches. A futex's queue counts as its word.
    fn location_of(
        &self,
        event: &Event,
        listed: &mut Vec<Location>,
        numbering: &Numbering,
    ) -> Option<usize> {
        if event.location == NOWHERE {
            return None;
        }
        let infos = &self.runner.cache.registry.locations;
        let (address, life) = {
            let info = &infos[usize::from(event.location)];
            (info.address, info.life)
        };
        let none = Accesses::default();
        let mut cells = infos.iter().zip(&self.graph.locations);
        let cell = cells.find(|(info, accesses)| {
            (info.address, info.life) == (address, life) && !info.is_queue() && !accesses.is_empty()
        });
        let accesses = cell.map_or(&none, |(_, accesses)| accesses);
        let owner = numbering.step(accesses.birth.event);
        let is_listed =
            |location: &Location| (location.address, location.owner) == (address, owner);
        listed.iter().position(is_listed).or_else(|| {
            let writes = accesses.writes.iter();
            listed.push(Location {
                address,
                owner,
                initial: accesses.birth.value,
                coherence: writes.filter_map(|&id| numbering.step(id)).collect(),
            });
            Some(listed.len() - 1)
        })
    }
}
