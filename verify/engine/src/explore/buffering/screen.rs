//! Cheap tests that spare most races the making of a draft.

use crate::explore::Explorer;
use crate::graph::{Clock, EventId};
use crate::hash::Fingerprint;
use crate::thread::{Op, narrow};
use std::ops::Range;

/// A worker forgets the races that it has tried when there are so many.
const MAX_TRIED: usize = 1 << 19;

impl Explorer<'_> {
    /// Whether coherence and atomicity could let `read` see `write`, among the events in `kept`. If
    /// the write is not in `co` yet, `ranks` are its possible places.
    pub(super) fn may_see(
        &self,
        read: EventId,
        write: EventId,
        ranks: Option<&Range<usize>>,
        kept: &Clock,
    ) -> bool {
        let (graph, event) = (&self.graph, &self.graph[read]);
        let location = event.location;
        // The commit that follows the write at a rank.
        let consumer = |rank: usize| {
            let next = graph.at(location).write_at(rank + 1);
            Some(next).filter(|&next| graph.is_consumed(location, rank) && kept.contains(next))
        };
        // The read's own commit, and those that follow on from it, go where the read goes.
        let own_commit = EventId::new(read.thread(), read.index() + 1);
        let mut moved = 0..0;
        if event.updates {
            let first = graph.rank(own_commit);
            let last = (first..).find(|&rank| consumer(rank).is_none());
            moved = first..last.unwrap_or(first) + 1;
        }

        let rank = ranks.map_or_else(|| graph.rank(write), |ranks| ranks.start);
        let is_placeable = match ranks {
            Some(_) if graph[write].op == Op::Commit => {
                let rival = consumer(rank - 1);
                !moved.contains(&(rank - 1)) && rival.is_none_or(|rival| rival == own_commit)
            }
            Some(_) => true,
            None => {
                let value = narrow(graph[write].value, event.bytes);
                let updates = self.runner.action(event.node).updates(value, 0);
                let is_taken = updates && event.op != Op::WeakExchange && consumer(rank).is_some();
                !moved.contains(&rank)
                    && !is_taken
                    && rank >= graph.floor(location, &self.view_before(read))
            }
        };
        let later = graph.span(read.thread(), read.index() + 1..kept.get(read.thread()));
        let mut seen = later
            .filter(|(_, later)| later.op.is_access() && later.location == location)
            .map(|(_, later)| graph.rank_seen(later));
        is_placeable && seen.all(|seen| seen >= rank || moved.contains(&seen))
    }

    /// What happens before an event, whatever it reads.
    fn view_before(&self, id: EventId) -> Clock {
        let previous = self.graph.threads[id.thread()][..id.index()].last();
        previous.map_or_else(Clock::default, |previous| previous.happens_before)
    }

    /// Whether this worker has tried the same race among the same events. The search meets it again
    /// in each graph that differs elsewhere.
    pub(super) fn was_tried(&mut self, read: EventId, write: EventId, kept: &Clock) -> bool {
        let graph = &self.graph;
        let mut hash = Fingerprint::default();
        hash.add(read.number() << 16 | write.number(), 0);
        for thread in 0..self.thread_count {
            for (id, event) in graph.span(thread, 0..kept.get(thread)) {
                // A commit's place follows from its read, and a store's from the write before it.
                let mut link = event.reads_from;
                if event.op == Op::Store && event.rank > 0 {
                    let earlier = &graph.at(event.location).writes[..usize::from(event.rank) - 1];
                    let previous = earlier.iter().rfind(|&&other| kept.contains(other));
                    link = previous.copied().unwrap_or(id);
                }
                let kind = (event.op as u64) << 8 | u64::from(event.variant);
                hash.add(id.number() << 32 | link.number() << 16 | kind, event.value);
            }
        }
        if self.tried_races.len() == MAX_TRIED {
            self.tried_races.clear();
        }
        !self.tried_races.insert(hash.finish())
    }
}
