//! Safety: races, and threads that fail.

use super::{Explorer, Flow, Stop};
use crate::graph::{Event, EventId, Graph};
use crate::thread::{LocationId, NodeId, Op};
use crate::{BugKind, DependencyModel, Unsupported};

impl Explorer<'_> {
    /// Whether the graph is still consistent with `last`, which is not at the end of `co`.
    #[inline]
    pub(super) fn allows(&self, last: EventId) -> bool {
        let cyclic = self.buffering.in_seed();
        self.options.model.allows(&self.graph, last)
            && self.search.dependency_model.is_none_or(|model| {
                self.is_plainly_coherent(last)
                    && model.allows(&self.graph, &self.runner.cache, cyclic)
            })
    }

    /// Whether an access is not older than one that the model orders before it, one of them plain.
    pub(super) fn is_plainly_coherent(&self, id: EventId) -> bool {
        let (graph, access) = (&self.graph, &self.graph[id]);
        self.search.dependency_model != Some(DependencyModel::Lkmm)
            || !self.may_race(access.location)
            || !graph.at(access.location).all().any(|other| {
                self.conflict(access, &graph[other])
                    && graph.place(&graph[other]) > graph.place(access)
                    && self.is_ordered(other, id)
            })
    }

    /// Whether `first` comes safely before `second`, for races and the lives of memory.
    #[inline]
    pub(super) fn is_ordered(&self, first: EventId, second: EventId) -> bool {
        self.graph[second].happens_before.contains(first)
            || self.is_ordered_by_dependencies(first, second)
    }

    #[cold]
    fn is_ordered_by_dependencies(&self, first: EventId, second: EventId) -> bool {
        let orders =
            |model: DependencyModel| model.orders(&self.graph, &self.runner.cache, first, second);
        self.search.dependency_model.is_some_and(orders)
    }

    #[inline]
    fn conflict(&self, access: &Event, other: &Event) -> bool {
        (access.plain || other.plain)
            && access.bytes & other.bytes != 0
            && (self.modifies(access) || self.modifies(other))
    }

    #[inline]
    pub(super) fn may_race(&self, location: LocationId) -> bool {
        self.runner.cache.registry.locations[usize::from(location)].plain
    }

    #[inline]
    pub(super) fn check_race(&self, id: EventId) -> Flow {
        match self.racing_access(id).filter(|_| self.options.data_races) {
            Some(other) => Err(self.data_race(id, other)),
            None => Ok(()),
        }
    }

    #[cold]
    fn data_race(&self, id: EventId, other: EventId) -> Box<Stop> {
        let (first, second) = (self.name(id), self.name(other));
        let message = format!(
            "The {first} races with the {second}: they touch one variable, not both atomically, \
             and neither happens before the other."
        );
        self.bug(BugKind::DataRace, message, &[id, other])
    }

    #[inline]
    pub(super) fn racing_access(&self, id: EventId) -> Option<EventId> {
        let graph: &Graph = &self.graph;
        let access = &graph[id];
        if access.op == Op::Merge {
            return None;
        }
        let mut others = graph.at(access.location).all();
        others.find(|&other| !access.happens_before.contains(other) && self.is_race(id, other))
    }

    #[inline(never)]
    fn is_race(&self, one: EventId, other: EventId) -> bool {
        self.conflict(&self.graph[one], &self.graph[other])
            && self.graph[other].op != Op::Merge
            && !self.is_ordered(one, other)
            && !self.is_ordered(other, one)
    }

    /// Counts the read half of a read-modify-write too, whose commit may have been left out.
    fn modifies(&self, access: &Event) -> bool {
        access.op.is_write() || access.updates
    }

    /// The stop for a thread whose next action is a failure.
    #[cold]
    pub(super) fn failure_of(&self, thread: usize) -> Box<Stop> {
        let node = self.cursors[thread];
        let note = self.runner.note(node);
        match self.next_ops[thread] {
            Op::Refuse => return self.refusal(&note.message, node),
            Op::Fail => return self.front_end_bug(note, &[]),
            _ => {}
        }
        let lines: Vec<_> = note.message.lines().map(str::trim).collect();
        let (position, note) = (self.runner.position(node), lines.join("; "));
        let message = format!("Thread {thread} panics at {position}: {note}");
        self.bug(BugKind::Assertion, message, &[])
    }

    #[cold]
    pub(super) fn refusal(&self, message: &str, node: NodeId) -> Box<Stop> {
        Box::new(Stop::Unsupported(
            self.unsupported(message.to_owned(), node),
        ))
    }

    fn unsupported(&self, message: String, node: NodeId) -> Unsupported {
        let position = Some(self.runner.position(node)).filter(|position| position.line != 0);
        Unsupported { message, position }
    }

    /// Notes that an execution was not followed to its end.
    #[cold]
    pub(super) fn record_cut(&mut self, why: String, node: NodeId) {
        self.statistics.cut += 1;
        if self.cut.is_none() {
            self.cut = Some(self.unsupported(why, node));
        }
    }
}
