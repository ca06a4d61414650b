//! The axiom of SC, that `po ∪ rf ∪ co ∪ fr` has no cycle, and its weakening in TSO: there a read
//! may pass its thread's earlier writes unless a barrier lies between, and see them early.

use crate::Mode;
use crate::graph::{Clock, Event, EventId, Graph};
use crate::thread::Op;

/// The events from which the last one can be reached.
struct Reaching<'a> {
    graph: &'a Graph,
    buffered: bool,
    /// Those that are not writes are the non-writes in this clock.
    reads: Clock,
    /// The writes are the writes in this one.
    writes: Clock,
}

pub(super) fn is_acyclic(graph: &Graph, last: EventId, buffered: bool) -> bool {
    let mut reaching = Reaching {
        graph,
        buffered,
        reads: Clock::default(),
        writes: Clock::default(),
    };
    reaching.add_prefix(last, last.index());
    reaching.add_communication(last);
    let (mut reads_done, mut writes_done) = (Clock::default(), Clock::default());
    while !reaching.reads.contains(last) {
        if let Some(id) = reads_done.advance_towards(&reaching.reads) {
            if is_barrier(&graph[id]) {
                reaching.writes.include(id);
            }
            if !graph[id].op.is_write() {
                reaching.add_communication(id);
            }
        } else if let Some(id) = writes_done.advance_towards(&reaching.writes) {
            if graph[id].op.is_write() {
                reaching.add_communication(id);
            }
        } else {
            return true;
        }
    }
    false
}

/// Locked instructions, system calls, and the fence in or after a `SeqCst` fence or store.
fn is_barrier(event: &Event) -> bool {
    match event.op {
        Op::Store | Op::Merge | Op::Fence => event.mode == Mode::SeqCst,
        Op::Load | Op::FutexCompare => false,
        Op::Commit => event.updates || event.mode == Mode::SeqCst,
        Op::Woken | Op::Spawn | Op::Start | Op::Join | Op::JoinAll => true,
        op => op.is_access(),
    }
}

impl Reaching<'_> {
    /// Adds those of the first `count` events of its thread that cannot be delayed past `id`.
    fn add_prefix(&mut self, id: EventId, count: usize) {
        let event = &self.graph[id];
        self.reads.raise(id.thread(), count);
        if !self.buffered || event.op.is_write() || is_barrier(event) {
            self.writes.raise(id.thread(), count);
        }
    }

    /// Adds the sources of the `rf`, `co` and `fr` edges into `id`.
    fn add_communication(&mut self, id: EventId) {
        let graph = self.graph;
        let event = &graph[id];
        let mut add = |source: EventId| {
            if source != EventId::INITIAL {
                self.add_prefix(source, source.index() + 1);
            }
        };
        if event.op.is_write() {
            let accesses = graph.at(event.location);
            let overwritten = accesses.write_at(usize::from(event.rank) - 1);
            add(overwritten);
            let reads = accesses.reads.iter().copied();
            reads
                .filter(|&read| graph[read].reads_from == overwritten)
                .for_each(add);
        } else if event.op == Op::JoinAll {
            self.reads.join(&event.happens_before);
            self.writes.join(&event.happens_before);
        } else if event.op == Op::Join && event.reads_from != EventId::INITIAL {
            // A thread's end empties its buffer.
            self.reads.include(event.reads_from);
            self.writes.include(event.reads_from);
        } else if event.reads_from.thread() != id.thread() {
            add(event.reads_from);
        }
    }
}
