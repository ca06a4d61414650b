//! The intermediate memory model (Podkopaev, Lahav and Vafeiadis, POPL 2019).
//!
//! It is RC11 with a weaker axiom against thin air: not `po ∪ rf` but only this has no cycle.
//!
//! ```text
//! rfe ∪ barriers ∪ [R] ; (dependency ∪ rfi)+ ; [W] ∪ detour ∪ update-to-acquire ∪ between-fences
//! ```

use super::accesses::{Numbered, is_system_call};
use super::relation::Relation;
use crate::Mode;
use crate::graph::{Event, Graph};
use crate::thread::{Cache, Op};

fn is_full_fence(event: &Event) -> bool {
    event.op == Op::Fence && event.mode == Mode::SeqCst
}

/// `cyclic` says whether `po ∪ rf` has a cycle. If not, only two fences can make one.
pub(super) fn is_consistent(graph: &Graph, cache: &Cache, cyclic: bool) -> bool {
    let has_fence = |events: &&Vec<Event>| events.iter().any(is_full_fence);
    if !cyclic && graph.threads.iter().filter(has_fence).count() < 2 {
        return true;
    }
    let events = Numbered::new(graph, cache, &[]);
    let event = |number| events.event(number);
    let (reads_from, overwritten) = (events.reads_from(), events.overwritten());
    let internal = reads_from.filter(|write, read| events.is_internal(write, read));
    let external = reads_from.filter(|write, read| !events.is_internal(write, read));

    let [address, data, control] = events.dependencies();
    let (mut dependency, mut barriers) = (data | &control | &internal, events.across_threads());
    let mut program_order = events.empty();
    for from in 0..events.ids.len() {
        let first = event(from);
        let is_exclusive = first.op.is_exchange() || first.op.is_read() && first.updates;
        for to in events.later(from) {
            program_order.insert(from, to);
            if is_exclusive {
                dependency.insert(from, to);
            }
            if is_kept_by_barrier(first, event(to)) {
                barriers.insert(from, to);
            }
        }
    }
    let dependency = dependency | &(&address * &program_order.or_equal());
    let preserved = (dependency.transitive())
        .filter(|from, to| event(from).op.is_read() && event(to).op.is_write());

    let coherence =
        overwritten.filter(|from, to| event(from).op.is_write() && !events.is_internal(from, to));
    let detour = (&coherence * &external).filter(|from, to| program_order.contains(from, to));
    let update_to_acquire =
        internal.filter(|write, read| event(write).updates && event(read).mode.acquires());
    let fences = between_fences(&events, &(reads_from | &overwritten));
    (external | &barriers | &preserved | &detour | &update_to_acquire | &fences).is_acyclic()
}

fn is_kept_by_barrier(first: &Event, second: &Event) -> bool {
    let is_barrier = |event: &Event| {
        event.op == Op::Fence && event.mode != Mode::Relaxed || is_system_call(event)
    };
    let releases = |event: &Event| event.op.is_write() && event.mode.releases();
    is_barrier(first)
        || is_barrier(second)
        || first.op.is_read() && first.mode.acquires()
        || releases(second)
        || releases(first) && second.op.is_write() && first.location == second.location
}

/// `[F] ; hb ; eco ; hb ; [F]` on `SeqCst` fences.
fn between_fences(events: &Numbered, communication: &Relation) -> Relation {
    let (mut leaving, mut entering) = (events.empty(), events.empty());
    let numbers = 0..events.ids.len();
    let happens_before =
        |one: usize, other| events.event(other).happens_before.contains(events.ids[one]);
    for fence in numbers
        .clone()
        .filter(|&fence| is_full_fence(events.event(fence)))
    {
        for other in numbers.clone() {
            if happens_before(fence, other) {
                leaving.insert(fence, other);
            }
            if happens_before(other, fence) {
                entering.insert(other, fence);
            }
        }
    }
    &(&leaving * &communication.transitive()) * &entering
}
