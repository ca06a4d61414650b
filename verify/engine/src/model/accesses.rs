//! A graph's atomic accesses and fences, numbered, with the basic relations between them. The models
//! with dependencies are formulas over these.

use super::relation::Relation;
use crate::front_end::Dependencies;
use crate::graph::{Event, EventId, Graph, LANES};
use crate::thread::{Cache, Op};

pub(super) struct Numbered<'a> {
    pub graph: &'a Graph,
    pub cache: &'a Cache,
    /// Sorted.
    pub ids: Vec<EventId>,
}

/// Whether `event` stands for a call into the kernel, which is a full barrier.
pub(super) fn is_system_call(event: &Event) -> bool {
    let of_thread = matches!(
        event.op,
        Op::Spawn | Op::Start | Op::Join | Op::JoinAll | Op::Woken
    );
    of_thread || event.op.is_queue_access()
}

impl<'a> Numbered<'a> {
    /// Of the other events, it has those in `extra`.
    pub fn new(graph: &'a Graph, cache: &'a Cache, extra: &[EventId]) -> Self {
        let events =
            (0..LANES).flat_map(|thread| graph.span(thread, 0..graph.threads[thread].len()));
        let wanted = events.filter(|(id, event)| {
            let atomic = event.op.is_access() && !event.plain && event.op != Op::Merge;
            atomic || event.op == Op::Fence || is_system_call(event) || extra.contains(id)
        });
        let ids = wanted.map(|(id, _)| id).collect();
        Self { graph, cache, ids }
    }

    pub fn number(&self, id: EventId) -> Option<usize> {
        self.ids.binary_search(&id).ok()
    }

    pub fn event(&self, number: usize) -> &'a Event {
        &self.graph[self.ids[number]]
    }

    pub fn empty(&self) -> Relation {
        Relation::empty(self.ids.len())
    }

    pub fn is_internal(&self, one: usize, other: usize) -> bool {
        self.ids[one].thread() == self.ids[other].thread()
    }

    /// The numbers that follow `number` in its thread.
    pub fn later(&self, number: usize) -> impl Iterator<Item = usize> {
        (number + 1..self.ids.len()).take_while(move |&other| self.is_internal(number, other))
    }

    /// From each write to the reads that see some of its bytes.
    pub fn reads_from(&self) -> Relation {
        let mut relation = self.empty();
        for number in 0..self.ids.len() {
            let read = self.event(number);
            if !read.op.is_read() || read.op.is_queue_access() {
                continue;
            }
            let mut wanted = read.bytes;
            let writes = &self.graph.at(read.location).writes[..self.graph.rank_seen(read)];
            for &write in writes.iter().rev() {
                if self.graph[write].bytes & wanted != 0 {
                    wanted &= !self.graph[write].bytes;
                    if let Some(write) = self.number(write) {
                        relation.insert(write, number);
                    }
                }
            }
        }
        relation
    }

    /// `co ∪ fr`.
    pub fn overwritten(&self) -> Relation {
        let mut relation = self.empty();
        for number in 0..self.ids.len() {
            let access = self.event(number);
            if !access.op.is_access() || access.op.is_queue_access() {
                continue;
            }
            let writes = &self.graph.at(access.location).writes;
            let later = writes.iter().skip(self.graph.rank_seen(access));
            for &write in later.filter(|&&write| self.graph[write].bytes & access.bytes != 0) {
                if let Some(write) = self.number(write) {
                    relation.insert(number, write);
                }
            }
        }
        relation
    }

    /// From the read of each read-modify-write to its write.
    pub fn updates(&self) -> Relation {
        let mut relation = self.empty();
        for number in 1..self.ids.len() {
            if self.event(number).op == Op::Commit
                && self.event(number).updates
                && !self.event(number).plain
            {
                relation.insert(number - 1, number);
            }
        }
        relation
    }

    /// From all that happens before the start of a thread, a join or a wake-up, to all after it.
    pub fn across_threads(&self) -> Relation {
        let mut relation = self.empty();
        for link in 0..self.ids.len() {
            let event = self.event(link);
            if matches!(event.op, Op::Start | Op::Join | Op::JoinAll | Op::Woken) {
                for from in (0..self.ids.len()).filter(|&from| !self.is_internal(from, link)) {
                    if event.happens_before.contains(self.ids[from]) {
                        relation.insert(from, link);
                        self.later(link).for_each(|to| relation.insert(from, to));
                    }
                }
            }
        }
        relation
    }

    /// The address, data and control dependencies. A control dependency reaches all later events.
    pub fn dependencies(&self) -> [Relation; 3] {
        let [mut address, mut data, mut control] = [self.empty(), self.empty(), self.empty()];
        for thread in 0..LANES {
            let events = &self.graph.threads[thread];
            let number = |index: usize| self.number(EventId::new(thread, index));
            let mut branches = Vec::new();
            for (index, event) in events.iter().enumerate() {
                let own = self.dependencies_of(event);
                branches.extend(own.control.iter().filter_map(|&read| number(read as usize)));
                let Some(to) = number(index) else { continue };
                let add = |relation: &mut Relation, reads: &[u32]| {
                    let reads = reads.iter().filter_map(|&read| number(read as usize));
                    reads.for_each(|read| relation.insert(read, to));
                };
                add(&mut address, &own.address);
                add(&mut data, &own.data);
                if event.op == Op::Commit {
                    let (read, of_read) =
                        (&events[index - 1], self.dependencies_of(&events[index - 1]));
                    add(&mut address, &of_read.address);
                    if read.op == Op::Merge {
                        add(&mut data, &of_read.data);
                    }
                }
                branches.iter().for_each(|&read| control.insert(read, to));
            }
        }
        [address, data, control]
    }

    fn dependencies_of(&self, event: &Event) -> &'a Dependencies {
        let number = self.cache.trie.action(event.node).dependencies;
        &self.cache.registry.dependencies[number as usize]
    }
}
