//! The graph, as a front end with a shared heap sees it.

use super::THREAD_LIMIT;
use crate::Position;
use crate::graph::{Clock, EventId, Graph};
use crate::thread::{Cache, NOWHERE};

/// An event: a thread, and an index into its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventRef {
    pub thread: usize,
    pub index: usize,
}

impl EventRef {
    pub(crate) fn of(id: EventId) -> Self {
        Self {
            thread: id.thread(),
            index: id.index(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct EventView {
    pub is_read: bool,
    pub is_write: bool,
    /// The write that a read saw, the wake that ended a sleep, the spawn that began a thread, or the
    /// last event of a joined thread.
    pub reads_from: Option<EventRef>,
    /// A write's place in coherence order, from 1.
    pub rank: usize,
    pub address: Option<usize>,
    pub position: Position,
    pub tag: u32,
    /// For each thread, how many of its events are this one or happen before it.
    pub happens_before: [u16; THREAD_LIMIT],
    /// The same for the events without which it would not exist.
    pub causes: [u16; THREAD_LIMIT],
}

/// The events so far. The real run may not have reached them all.
pub struct View<'a> {
    pub(crate) graph: &'a Graph,
    pub(crate) cache: &'a Cache,
}

impl View<'_> {
    /// One more than the highest number of a thread that has events.
    pub fn threads(&self) -> usize {
        let mut threads = self.graph.threads.iter();
        let last = threads.rposition(|events| !events.is_empty());
        last.map_or(0, |thread| thread + 1)
    }

    /// The number of events of `thread`.
    pub fn len(&self, thread: usize) -> usize {
        self.graph.threads[thread].len()
    }

    #[inline]
    pub fn event(&self, at: EventRef) -> EventView {
        let event = &self.graph.threads[at.thread][at.index];
        let registry = &self.cache.registry;
        let source = &registry.sources[self.cache.trie.action(event.node).site as usize];
        let counts = |clock: &Clock| std::array::from_fn(|thread| clock.get(thread) as u16);
        EventView {
            is_read: event.op.is_read(),
            is_write: event.op.is_write(),
            reads_from: (event.reads_from != EventId::INITIAL)
                .then(|| EventRef::of(event.reads_from)),
            rank: usize::from(event.rank) * usize::from(event.op.is_write()),
            address: (event.location != NOWHERE)
                .then(|| registry.locations[usize::from(event.location)].address),
            position: source.position,
            tag: source.tag,
            happens_before: counts(&event.happens_before),
            causes: counts(&event.causes),
        }
    }
}
