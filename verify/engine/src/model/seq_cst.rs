//! RC11's axiom for `SeqCst` accesses (`S`) and fences (`F`): this relation has no cycle.
//!
//! ```text
//! scb = po ∪ (po≠loc ; hb ; po≠loc) ∪ hb=loc ∪ co ∪ fr
//! psc = ([S] ∪ [F] ; hb?) ; scb ; ([S] ∪ hb? ; [F])  ∪  [F] ; (hb ∪ hb ; eco ; hb) ; [F]
//! ```
//!
//! `psc` contains `po`, so the `SeqCst` events from which a given one can be reached are those in
//! a vector clock. The search grows that clock backwards.

use crate::Mode;
use crate::graph::{Clock, Event, EventId, Graph, LANES};
use crate::thread::{NOWHERE, Op};

/// Every new edge leaves `last`, or a fence that happens before it.
pub(super) fn is_acyclic(graph: &Graph, last: EventId) -> bool {
    let event = &graph[last];
    if is_seq_cst(event) && reaches_itself(graph, last) {
        return false;
    }
    !last_fences(graph, &event.happens_before).any(|fence| reaches_itself(graph, fence))
}

fn is_seq_cst(event: &Event) -> bool {
    event.mode == Mode::SeqCst
}

/// Choices, observations and a node's birth and end are not events of the memory model.
fn is_memory_event(event: &Event) -> bool {
    event.op.is_access()
        || matches!(
            event.op,
            Op::Fence | Op::Woken | Op::Spawn | Op::Start | Op::Join
        )
}

/// The last `SeqCst` fence of each thread in `view`.
fn last_fences(graph: &Graph, view: &Clock) -> impl Iterator<Item = EventId> {
    (0..LANES).filter_map(|thread| {
        let events = &graph.threads[thread];
        let mut count = view.get(thread);
        loop {
            count = usize::from(events.get(count.checked_sub(1)?)?.release_fence).checked_sub(1)?;
            if is_seq_cst(&events[count]) {
                return Some(EventId::new(thread, count));
            }
        }
    })
}

fn reaches_itself(graph: &Graph, start: EventId) -> bool {
    let (mut reaching, mut expanded) = (Clock::default(), Clock::default());
    add_predecessors(graph, start, &mut reaching);
    while !reaching.contains(start) {
        match expanded.advance_towards(&reaching) {
            Some(id) if is_seq_cst(&graph[id]) => add_predecessors(graph, id, &mut reaching),
            Some(_) => {}
            None => return false,
        }
    }
    true
}

fn add_predecessors(graph: &Graph, id: EventId, reaching: &mut Clock) {
    reaching.raise(id.thread(), id.index());
    // The fences in this view are predecessors.
    let mut view = match id.index() {
        0 => Clock::default(),
        index => graph.threads[id.thread()][index - 1].happens_before,
    };
    if graph[id].op == Op::Fence {
        before_fence(graph, id, reaching, &mut view);
    } else {
        before_access(graph, id, reaching, &mut view);
    }
    last_fences(graph, &view).for_each(|fence| reaching.include(fence));
}

fn before_access(graph: &Graph, id: EventId, reaching: &mut Clock, view: &mut Clock) {
    let access = &graph[id];
    for other_id in graph.at(access.location).all().filter(|&other| other != id) {
        let other = &graph[other_id];
        let overwritten = access.op.is_write() && graph.rank_seen(other) < access.rank.into();
        if overwritten || access.happens_before.contains(other_id) {
            view.join(&other.happens_before);
            if is_seq_cst(other) {
                reaching.include(other_id);
            }
        }
    }

    // po≠loc ; hb ; po≠loc
    let elsewhere = |event: &&Event| is_memory_event(event) && event.location != access.location;
    let Some(bridge) = graph.threads[id.thread()][..id.index()]
        .iter()
        .rfind(elsewhere)
    else {
        return;
    };
    for thread in 0..LANES {
        let range = reaching.get(thread)..bridge.happens_before.get(thread);
        let (mut later_location, mut several) = (None, false);
        for (earlier_id, earlier) in graph.span(thread, range).rev() {
            if is_memory_event(earlier) {
                several |= later_location.is_some_and(|later| later != earlier.location);
                several |= later_location == Some(NOWHERE);
                later_location = Some(earlier.location);
                if several && is_seq_cst(earlier) {
                    reaching.include(earlier_id);
                    break;
                }
            }
        }
    }
}

fn before_fence(graph: &Graph, id: EventId, reaching: &mut Clock, view: &mut Clock) {
    let before = &graph[id].happens_before;
    for thread in (0..LANES).filter(|&thread| thread != id.thread()) {
        view.raise(thread, before.get(thread));
        reaching.raise(thread, before.get(thread).saturating_sub(1));
    }
    let key = |event: &Event| graph.place(event);
    for accesses in &graph.locations {
        let seen = || accesses.all().filter(|&access| before.contains(access));
        let Some(top_key) = seen().map(|access| key(&graph[access])).max() else {
            continue;
        };
        let top_write = accesses
            .writes
            .iter()
            .rposition(|&write| before.contains(write));
        for access_id in accesses.all() {
            let access = &graph[access_id];
            if key(access) < top_key {
                view.join(&access.happens_before);
            }
            let overwritten = top_write.is_some_and(|index| graph.rank_seen(access) <= index);
            let follows =
                |later| later != access_id && graph[later].happens_before.contains(access_id);
            let wanted = is_seq_cst(access) && !reaching.contains(access_id);
            if wanted && (overwritten || seen().any(follows)) {
                reaching.include(access_id);
            }
        }
    }
}
