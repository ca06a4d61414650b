//! Makes a read see a write that it leads to, and lets the new value take its course.

use super::rerun::{Rerun, RerunEvent, Run};
use crate::explore::Explorer;
use crate::front_end::Reply;
use crate::graph::{Clock, Event, EventId, Graph, LANES};
use crate::hash::Fingerprint;
use crate::thread::Op;
use std::ops::Range;

/// Values that have not settled after so many rounds depend on themselves.
const MAX_ROUNDS: usize = 32;

/// The events of a seed, with their sources and ranks but no clocks. It may be inconsistent.
#[derive(Clone)]
pub(super) struct Draft {
    pub threads: Vec<Vec<Event>>,
    /// The reply to each thread's last event.
    pub replies: [Reply; LANES],
    /// With a shared heap, the reads that are promised their values, the newest last.
    pub promised: Vec<EventId>,
}

/// The threads as they have run so far with `read` seeing `write`.
struct Revision {
    read: EventId,
    write: EventId,
    runs: Vec<Run>,
}

impl Revision {
    /// The new index of an old event. `Err` if its thread has come past it without making it.
    fn find(&self, id: EventId) -> Result<Option<usize>, ()> {
        let run = &self.runs[id.thread()];
        let is_match = |redone: &RerunEvent| redone.old == Some(id.index());
        if run.events.get(id.index()).is_some_and(is_match) {
            return Ok(Some(id.index()));
        }
        match run.events.iter().position(is_match) {
            None if run.arrived => Err(()),
            found => Ok(found),
        }
    }

    fn input(&self, graph: &Graph, id: EventId) -> (EventId, u64) {
        let event = &graph[id];
        if event.op == Op::Join {
            return (event.reads_from, self.runs[event.value as usize].result);
        }
        let mut reader = id;
        // Who saw an exchange that now fails sees what that sees.
        for _ in 0..MAX_ROUNDS {
            let source = match reader == self.read {
                true => self.write,
                false => graph[reader].reads_from,
            };
            if source == EventId::INITIAL {
                return (source, graph.at(event.location).birth.value);
            }
            match self.find(source) {
                Ok(Some(index)) => {
                    return (source, self.runs[source.thread()].events[index].event.value);
                }
                Err(()) if graph[source].op == Op::Commit => {
                    reader = EventId::new(source.thread(), source.index() - 1);
                }
                _ => return (source, graph[source].value),
            }
        }
        (event.reads_from, event.value)
    }

    /// Whether a thread has been run with the inputs that it would get now.
    fn is_current(&self, graph: &Graph, thread: usize, given: &[(EventId, u64)]) -> bool {
        let inputs = inputs_of(graph, thread, usize::MAX).map(|id| self.input(graph, id));
        given.iter().zip(inputs).all(|(given, now)| *given == now)
    }
}

/// Those of the first `length` events of a thread that take a value from elsewhere.
fn inputs_of(graph: &Graph, thread: usize, length: usize) -> impl Iterator<Item = EventId> {
    let events = graph.span(thread, 0..length.min(graph.threads[thread].len()));
    let inputs =
        events.filter(|(_, event)| event.op.is_read() || matches!(event.op, Op::Start | Op::Join));
    inputs.map(|(id, _)| id)
}

impl Explorer<'_> {
    /// Lists the new drafts in which `read` sees `write`. If that is not in `co` yet, it may take any
    /// of `ranks`.
    pub(super) fn draft(&mut self, read: EventId, write: EventId, ranks: Option<Range<usize>>) {
        if self.buffering.hides_dependency {
            return;
        }
        // The read's present value must be there without the cycle: it is what lets the thread come
        // to the write that overtakes it. There always is such a value, so nothing is lost.
        let (mut kept, source) = (self.prefix(write, read), self.graph[read].reads_from);
        let grounded = source == EventId::INITIAL || kept.contains(source);
        if !grounded || !kept.contains(read) || !self.is_overtaken(read, &kept) {
            return;
        }
        kept.join(&self.buffering.frozen);
        if !self.may_see(read, write, ranks.as_ref(), &kept)
            || !self.shared_heap && self.was_tried(read, write, &kept)
        {
            return;
        }
        let redrafted = match self.shared_heap {
            true => Some((self.copy_draft(read, write, &kept), write.index())),
            false => self
                .revise(read, write, &kept)
                .and_then(|revision| Some((assemble(&revision)?, revision.find(write).ok()??))),
        };
        let Some((draft, index)) = redrafted else {
            return;
        };
        let added = ranks.is_none();
        let location = self.graph[write].location;
        let ranks = ranks.filter(|_| self.graph[write].op == Op::Store);
        let is_distinct = |&rank: &usize| {
            let previous = self.graph.at(location).write_at(rank - 1);
            previous == EventId::INITIAL || kept.contains(previous)
        };
        let places: Vec<_> = match ranks {
            Some(ranks) => ranks.filter(is_distinct).map(Some).collect(),
            None => vec![None],
        };
        for place in places {
            let mut draft = draft.clone();
            if let Some(rank) = place {
                draft.threads[write.thread()][index].rank = 2 * rank as u16 - 1;
            }
            if draft.rank_writes().is_some()
                && self.search.pool.is_new_seed(draft.fingerprint())
                && (!self.shared_heap || self.take_real_values(&mut draft, write, added))
            {
                self.buffering.drafts.push(draft);
            }
        }
    }

    /// Runs the threads in `kept` again until their values agree.
    fn revise(&mut self, read: EventId, write: EventId, kept: &Clock) -> Option<Revision> {
        let count = self.thread_count;
        let mut joined = [false; LANES];
        for (id, event) in
            (0..count).flat_map(|thread| self.graph.span(thread, 0..kept.get(thread)))
        {
            match event.op {
                Op::Join => joined[event.value as usize] = true,
                Op::JoinAll => (0..count).for_each(|other| joined[other] |= other != id.thread()),
                _ => {}
            }
        }
        let mut revision = Revision {
            read,
            write,
            runs: (0..count).map(|_| Run::default()).collect(),
        };
        for thread in (0..count).filter(|&thread| joined[thread]) {
            revision.runs[thread].result = self.runner.action(self.cursors[thread]).value;
        }
        let mut given: Vec<Option<Vec<_>>> = vec![None; count];
        for _ in 0..MAX_ROUNDS {
            let mut changed = false;
            // The read's own thread goes first, as it most often fails to keep the promise.
            for thread in (read.thread()..count).chain(0..read.thread()) {
                let (graph, length) = (&self.graph, kept.get(thread));
                let current = |given: &Vec<_>| revision.is_current(graph, thread, given);
                if length == 0 || given[thread].as_ref().is_some_and(current) {
                    continue;
                }
                let inputs = inputs_of(graph, thread, length).map(|id| revision.input(graph, id));
                given[thread] = Some(inputs.collect());
                let run = self.rerun(&Rerun {
                    thread,
                    length,
                    finishes: joined[thread],
                    input: &|graph, id| revision.input(graph, id),
                });
                if !run.arrived && !self.buffering.in_seed() && thread == read.thread() && !changed
                {
                    return None;
                }
                revision.runs[thread] = run;
                changed = true;
            }
            if !changed {
                let arrived =
                    |thread: usize| kept.get(thread) == 0 || revision.runs[thread].arrived;
                return (0..count).all(arrived).then_some(revision);
            }
        }
        None
    }
}

/// Gives the events their new names. `None` if one has lost its source.
fn assemble(revision: &Revision) -> Option<Draft> {
    let mut draft = Draft {
        threads: Vec::new(),
        replies: Default::default(),
        promised: Vec::new(),
    };
    for (thread, run) in revision.runs.iter().enumerate() {
        let rename = |redone: &RerunEvent| {
            let (mut event, source) = (redone.event, redone.event.reads_from);
            if let Some(index) = redone.own_source {
                event.reads_from = EventId::new(thread, index);
            } else if event.op == Op::Join && source != EventId::INITIAL {
                let last = revision.runs[source.thread()].events.len().checked_sub(1)?;
                event.reads_from = EventId::new(source.thread(), last);
            } else if source != EventId::INITIAL {
                event.reads_from = EventId::new(source.thread(), revision.find(source).ok()??);
            }
            Some(event)
        };
        let events: Option<Vec<_>> = run.events.iter().map(rename).collect();
        draft.threads.push(events?);
        draft.replies[thread] = run.reply;
    }
    Some(draft)
}

impl Draft {
    pub fn events(&self) -> impl Iterator<Item = (EventId, &Event)> {
        self.threads
            .iter()
            .enumerate()
            .flat_map(|(thread, events)| {
                let events = events.iter().enumerate();
                events.map(move |(index, event)| (EventId::new(thread, index), event))
            })
    }

    /// Numbers the writes of each location: the stores in the order of their present ranks, and each
    /// commit directly after what it read. `None` if the commits cannot all be placed so.
    fn rank_writes(&mut self) -> Option<()> {
        let (mut stores, mut commits) = (Vec::new(), Vec::new());
        for (id, event) in self.events().filter(|(_, event)| event.op.is_write()) {
            if event.op.is_commit() {
                let source = self.threads[id.thread()][id.index() - 1].reads_from;
                commits.push((event.location, source, id));
                if source == EventId::INITIAL {
                    stores.push((event.location, 0, source));
                }
            } else {
                stores.push((event.location, event.rank, id));
            }
        }
        stores.sort_unstable();
        commits.sort_unstable();
        if commits
            .windows(2)
            .any(|pair| (pair[0].0, pair[0].1) == (pair[1].0, pair[1].1))
        {
            return None;
        }
        let mut placed = 0;
        for heads in stores.chunk_by(|one, other| one.0 == other.0) {
            let mut rank = 0;
            for &(location, _, mut write) in heads {
                loop {
                    if write != EventId::INITIAL {
                        rank += 1;
                        self.threads[write.thread()][write.index()].rank = rank;
                    }
                    match commits
                        .binary_search_by_key(&(location, write), |&(at, source, _)| (at, source))
                    {
                        Ok(next) => (write, placed) = (commits[next].2, placed + 1),
                        Err(_) => break,
                    }
                }
            }
        }
        (placed == commits.len()).then_some(())
    }

    fn fingerprint(&self) -> u128 {
        let mut hash = Fingerprint::default();
        for (id, event) in self.events() {
            let rank = if event.op.is_write() { event.rank } else { 0 };
            let kind = (event.op as u64) << 8 | u64::from(event.variant);
            let links = id.number() << 48 | event.reads_from.number() << 32 | u64::from(rank) << 16;
            // With a shared heap values differ from run to run, and all rests on the newest promise.
            let value = self
                .promised
                .last()
                .map_or(event.value, |read| read.number());
            hash.add(links | kind, value);
        }
        hash.finish()
    }
}
