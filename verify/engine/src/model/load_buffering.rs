//! Load-buffering races (Moiseenko, Kokologiannakis and Vafeiadis, OOPSLA 2022).
//!
//! RC11 forbids a cycle in `po ∪ rf`, and Arm does not. Such a cycle needs a relaxed read that is
//! delayed past a later relaxed write, whose effects lead to a write that the read then sees.
//! Without the delay, the same events form a race. Dependencies earn no credit: Rust promises none.

use crate::Mode;
use crate::graph::{Clock, Event, EventId, Graph};
use crate::thread::Op;

/// A read that races so with `write`, and the write that it would be delayed past.
#[inline]
pub(crate) fn load_buffering_race(graph: &Graph, write: EventId) -> Option<(EventId, EventId)> {
    let event = &graph[write];
    let reads = graph.at(event.location).reads.iter();
    reads
        .filter(|&&read| event.causes.contains(read) && !event.happens_before.contains(read))
        .find_map(|&read| Some((read, overtaking_write(graph, read, write)?)))
}

fn overtaking_write(graph: &Graph, read_id: EventId, write_id: EventId) -> Option<EventId> {
    let read = &graph[read_id];
    if !read.op.is_value_read() || read.mode.acquires() {
        return None;
    }
    // The kernel puts a full barrier in every futex call. A later read of the same cell sees at
    // least as much as this one, so it stands in for it.
    let is_barrier = |event: &Event| match event.op {
        Op::Fence => event.mode != Mode::Relaxed,
        op if op.is_read() && event.location == read.location => true,
        op => op == Op::FutexCompare || op.is_queue_access(),
    };
    let thread = read_id.thread();
    let mut exact_causes = None;
    graph
        .span(
            thread,
            read_id.index() + 1..graph[write_id].causes.get(thread),
        )
        .take_while(|(_, event)| !is_barrier(event))
        .filter(|(_, event)| event.op.is_write() && event.location != read.location)
        .filter(|(_, event)| !event.mode.releases() && !event.plain)
        .find(|&(overtaking, event)| {
            graph.at(event.location).reads.iter().any(|&reader| {
                graph[reader].reads_from == overtaking
                    && reader.thread() != thread
                    && exact_causes
                        .get_or_insert_with(|| causes(graph, write_id))
                        .contains(reader)
            })
        })
        .map(|(overtaking, _)| overtaking)
}

/// The `po ∪ rf` prefix of an event. Its `causes` may hold more, for symmetry.
fn causes(graph: &Graph, id: EventId) -> Clock {
    let (mut prefix, mut expanded) = (Clock::default(), Clock::default());
    prefix.include(id);
    while let Some(next) = expanded.advance_towards(&prefix) {
        if graph[next].reads_from != EventId::INITIAL {
            prefix.include(graph[next].reads_from);
        }
    }
    prefix
}
