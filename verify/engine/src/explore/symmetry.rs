//! Thread symmetry, after SPORE (Kokologiannakis, Marmanis and Vafeiadis, PLDI 2024).
//!
//! Neighbours in a group are twins. While they have read the same writes and published nothing
//! they are *tied*: the second may not read a write that is older than the one that the first
//! reads. Sorting a group's threads by what they read turns any execution into one that obeys.
//!
//! The first twin's event counts as a cause of the second's. That can close a cycle, and so lose an
//! execution, only if `po ∪ rf ∪ co` has one. The search looks out for those, and on finding one
//! starts again without symmetry.

use super::{Explorer, Flow, Stop};
use crate::BugKind;
use crate::front_end::Origin;
use crate::graph::{Clock, Event, EventId};
use crate::thread::{Action, LocationId, Op};

impl Explorer<'_> {
    #[inline]
    pub(super) fn is_tied(&self, thread: usize) -> bool {
        let last = self.graph.threads[thread].last();
        self.symmetry && last.map_or(self.twins[thread], |last| last.mirrored)
    }

    /// Whether symmetry treats `thread` like another, or may come to.
    pub(super) fn may_have_twin(&self, thread: usize) -> bool {
        let spawned = thread >= self.search.settings.roots.len();
        self.symmetry && (spawned || self.twins[thread..].iter().take(2).any(|&twin| twin))
    }

    /// A spawned twin is not ordered after what its parent did since the first of its group was
    /// spawned. A bug that may come of that must be found again without symmetry.
    pub(super) fn give_up_symmetry(&self, stop: Box<Stop>) -> Box<Stop> {
        let Stop::Bug(bug) = &*stop else { return stop };
        let unordered = matches!(bug.kind, BugKind::DataRace | BugKind::UseBeforeInit);
        let is_parent =
            |thread| (self.graph.spawns.iter().flatten()).any(|id| id.thread() == thread);
        let by_parent = bug.culprits.iter().any(|step| is_parent(step.thread));
        match unordered && by_parent && self.has_spawned_twins() {
            true => Box::new(Stop::Asymmetric),
            false => stop,
        }
    }

    /// Whether the twin of `thread` has yet to take the step that `thread` is about to.
    #[inline]
    pub(super) fn waits_for_twin(&self, thread: usize) -> bool {
        let steps = |thread: usize| self.graph.threads[thread].len();
        self.is_tied(thread)
            && steps(thread - 1) <= steps(thread)
            && !self.next_ops[thread - 1].is_end()
            && self.can_mirror(thread, self.runner.action(self.cursors[thread]))
    }

    pub(super) fn can_mirror(&self, thread: usize, action: &Action) -> bool {
        match action.op {
            Op::Store => self.is_private(thread, action.location),
            Op::Spawn | Op::Join | Op::JoinAll | Op::BackOut => false,
            op => !op.is_write() && !op.is_queue_access(),
        }
    }

    /// A tied thread has published nothing, so no other can reach its nodes.
    fn is_private(&self, thread: usize, location: LocationId) -> bool {
        self.runner.cache.registry.locations[usize::from(location)].origin == Origin::Node(thread)
    }

    /// The twin's counterpart of the next event of `thread`.
    pub(super) fn twin_event(&self, thread: usize) -> &Event {
        &self.graph.threads[thread - 1][self.graph.threads[thread].len()]
    }

    /// The counterpart of `read`, if that is tied and of memory that both twins can reach.
    #[inline]
    pub(super) fn shared_twin_read(&self, thread: usize, read: &Event) -> Option<&Event> {
        (read.mirrored && !self.is_private(thread, read.location)).then(|| self.twin_event(thread))
    }

    /// Orders the next event of a tied thread after its counterpart. It is taken to be mirrored
    /// until it has read or chosen.
    #[inline]
    pub(super) fn tie(&self, thread: usize, action: &Action, event: &mut Event) -> Flow {
        if !self.is_tied(thread) || !self.can_mirror(thread, action) {
            return Ok(());
        }
        let twin = self.graph.threads[thread - 1].get(self.graph.threads[thread].len());
        let shared = action.op.is_read() && !self.is_private(thread, action.location);
        let alike = |twin: &&Event| {
            let other = self.runner.action(twin.node);
            (other.op, other.site) == (action.op, action.site)
                && (!shared || other.location == action.location)
        };
        if twin.filter(alike).is_none() {
            return Err(Box::new(Stop::Asymmetric));
        }
        let twin = EventId::new(thread - 1, self.graph.threads[thread].len());
        event.causes.join(&self.whole_update(twin).causes);
        event.mirrored = true;
        Ok(())
    }

    /// Looks for a cycle in `po ∪ rf ∪ co` through a new write that is not the last in `co`.
    pub(super) fn check_symmetry_holds(&self, write: EventId) -> Flow {
        if !self.twins.contains(&true) && !self.has_spawned_twins() {
            return Ok(());
        }
        let graph = &self.graph;
        let successor = graph.at(graph[write].location).writes[usize::from(graph[write].rank)];
        let (mut reaching, mut expanded) = (graph[write].causes, Clock::default());
        while let Some(id) = expanded.advance_towards(&reaching) {
            if id == successor {
                return Err(Box::new(Stop::Asymmetric));
            }
            let event = &graph[id];
            if event.op.is_write() && event.rank > 1 {
                let predecessor = graph
                    .at(event.location)
                    .write_at(usize::from(event.rank) - 1);
                reaching.join(&graph[predecessor].causes);
            }
        }
        Ok(())
    }
}
