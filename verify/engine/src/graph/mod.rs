//! The execution graph: each thread's events, and how the accesses to each location relate.
//!
//! The papers' names for the relations are
//! - `po`, program order: the order of one thread's events;
//! - `rf`, reads-from: from a write to the reads that see it;
//! - `co`, coherence: the total order of the writes to one location;
//! - `fr`, from-reads: from a read to the writes that are `co`-after the one it sees;
//! - `eco`, extended coherence: any path of `rf`, `co` and `fr`;
//! - `hb`, happens-before: any path of `po` and synchronisation.

mod clock;

pub(crate) use clock::{Clock, EventId, LANES};

use crate::Mode;
use crate::thread::{LocationId, NodeId, Op};
use std::ops::{Index, Range};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    /// It and the events that happen before it.
    pub happens_before: Clock,
    /// It and the events without which it would not exist: `po`, `rf`, and the order that symmetry
    /// puts between twins.
    pub causes: Clock,
    /// For a write, what an acquiring read of it comes to happen after.
    pub released: Clock,
    pub value: u64,
    /// Increases in the order in which events were added. A revisited read keeps its own.
    pub stamp: u32,
    /// Its action in the trie.
    pub node: NodeId,
    pub location: LocationId,
    pub reads_from: EventId,
    /// For a write, its place in `co`. The initial value has rank 0. For a `Spawn`, the child.
    pub rank: u16,
    /// How many events of its thread there are up to the last release fence, that included.
    pub release_fence: u16,
    pub op: Op,
    /// `Relaxed` for plain accesses and for events that have no ordering.
    pub mode: Mode,
    pub plain: bool,
    /// A bit for each byte of the cell that it touches.
    pub bytes: u8,
    /// It is half of the program's own read-modify-write. The commit may have been left out.
    pub updates: bool,
    /// The alternative taken at a choice, a weak exchange or a wake. The default is 0.
    pub variant: u8,
    /// Up to here its thread has done just what its twin did, and published nothing.
    pub mirrored: bool,
    /// It is a write that a read with a smaller stamp was made to see.
    pub revisiting: bool,
}

/// The accesses to one location.
#[derive(Clone, Debug, Default)]
pub(crate) struct Accesses {
    /// In `co` order.
    pub writes: Vec<EventId>,
    pub reads: Vec<EventId>,
    /// Set before the first access is added.
    pub birth: Birth,
}

/// How a cell began.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Birth {
    pub value: u64,
    /// The event that allocated it, or `INITIAL`.
    pub event: EventId,
    pub unwritten: bool,
}

impl Default for Birth {
    fn default() -> Self {
        Self {
            value: 0,
            event: EventId::INITIAL,
            unwritten: false,
        }
    }
}

/// The memory that a `Free` event ends.
#[derive(Clone, Debug)]
pub(crate) struct Freed {
    pub event: EventId,
    pub addresses: Range<usize>,
    /// How often it had been allocated before.
    pub life: u16,
}

impl Accesses {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.reads.is_empty()
    }

    #[inline]
    pub fn all(&self) -> impl Iterator<Item = EventId> {
        self.writes.iter().chain(&self.reads).copied()
    }

    #[inline]
    pub fn write_at(&self, rank: usize) -> EventId {
        let write = self.writes.get(rank.wrapping_sub(1));
        write.copied().unwrap_or(EventId::INITIAL)
    }
}

/// An event that was taken out, with what it takes to put it back as it was.
pub(crate) struct Detached {
    pub event: Event,
    pub thread: usize,
    /// Its index in the list of reads or of frees.
    slot: usize,
    birth: Birth,
    freed: Option<Freed>,
}

#[derive(Default)]
pub(crate) struct Graph {
    pub threads: [Vec<Event>; LANES],
    pub locations: Vec<Accesses>,
    pub frees: Vec<Freed>,
    /// The event that spawned each thread.
    pub spawns: [Option<EventId>; LANES],
}

impl Index<EventId> for Graph {
    type Output = Event;

    #[inline]
    fn index(&self, id: EventId) -> &Event {
        &self.threads[id.thread()][id.index()]
    }
}

impl Graph {
    #[inline]
    pub fn at(&self, location: LocationId) -> &Accesses {
        &self.locations[usize::from(location)]
    }

    /// The name that the next event of `thread` will have.
    #[inline]
    pub fn next_id(&self, thread: usize) -> EventId {
        EventId::new(thread, self.threads[thread].len())
    }

    /// The events of `thread` with indices in `range`.
    pub fn span(
        &self,
        thread: usize,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (EventId, &Event)> {
        range.map(move |index| (EventId::new(thread, index), &self.threads[thread][index]))
    }

    /// The rank of a write, which may be the initial one.
    #[inline]
    pub fn rank(&self, write: EventId) -> usize {
        match write {
            EventId::INITIAL => 0,
            _ => self[write].rank.into(),
        }
    }

    /// The rank of a write, or of the write that a read sees.
    #[inline]
    pub fn rank_seen(&self, access: &Event) -> usize {
        match access.op.is_read() {
            true => self.rank(access.reads_from),
            false => access.rank.into(),
        }
    }

    /// `eco` orders the accesses to one location as this number does.
    #[inline]
    pub fn place(&self, access: &Event) -> usize {
        2 * self.rank_seen(access) + usize::from(access.op.is_read())
    }

    #[inline]
    pub fn value_at(&self, location: LocationId, rank: usize) -> u64 {
        match self.at(location).write_at(rank) {
            EventId::INITIAL => self.at(location).birth.value,
            write => self[write].value,
        }
    }

    /// The highest rank that an event in `view` wrote or read. Coherence lets no event that happens
    /// after `view` read from, or write under, a lower one.
    #[inline]
    pub fn floor(&self, location: LocationId, view: &Clock) -> usize {
        let accesses = self.at(location);
        let written = accesses
            .writes
            .iter()
            .rposition(|&write| view.contains(write));
        let written = written.map_or(0, |index| index + 1);
        if written == accesses.writes.len() {
            return written;
        }
        let reads = accesses.reads.iter().filter(|&&read| view.contains(read));
        reads.fold(written, |floor, &read| {
            floor.max(self.rank(self[read].reads_from))
        })
    }

    /// Whether a read-modify-write has read the write at `rank`, so that none may come between.
    #[inline]
    pub fn is_consumed(&self, location: LocationId, rank: usize) -> bool {
        let successor = self.at(location).writes.get(rank);
        successor.is_some_and(|&write| self[write].op.is_commit())
    }

    /// Appends an event. A write takes its rank, and moves the later writes up.
    #[inline]
    pub fn push(&mut self, thread: usize, event: &Event) -> EventId {
        let id = self.next_id(thread);
        self.threads[thread].push(*event);
        if event.op.is_read() {
            self.locations[usize::from(event.location)].reads.push(id);
        } else if event.op.is_write() {
            let writes = &mut self.locations[usize::from(event.location)].writes;
            let rank = usize::from(event.rank);
            if rank > writes.len() {
                writes.push(id);
            } else {
                writes.insert(rank - 1, id);
                self.renumber(event.location, rank);
            }
        } else if event.op == Op::Spawn {
            self.spawns[usize::from(event.rank)] = Some(id);
        }
        id
    }

    /// Undoes the last `push`, which was to `thread`.
    #[inline]
    pub fn pop(&mut self, thread: usize) {
        let events = &mut self.threads[thread];
        let last = events.len() - 1;
        let (op, location, rank) = (events[last].op, events[last].location, events[last].rank);
        events.truncate(last);
        if op.is_read() {
            self.locations[usize::from(location)].reads.pop();
        } else if op.is_write() {
            let writes = &mut self.locations[usize::from(location)].writes;
            if usize::from(rank) == writes.len() {
                writes.pop();
            } else {
                writes.remove(usize::from(rank) - 1);
                self.renumber(location, usize::from(rank) - 1);
            }
        } else if op == Op::Free {
            self.frees.pop();
        } else if op == Op::Spawn {
            self.spawns[usize::from(rank)] = None;
        }
    }

    /// Removes the last event of `thread`, whenever it was added.
    pub fn detach(&mut self, thread: usize) -> Detached {
        let id = EventId::new(thread, self.threads[thread].len() - 1);
        let mut detached = Detached {
            event: self[id],
            thread,
            slot: 0,
            birth: Birth::default(),
            freed: None,
        };
        // A read or a free first moves to the end of its list, where `pop` expects it.
        if detached.event.op.is_access() {
            let accesses = &mut self.locations[usize::from(detached.event.location)];
            detached.birth = accesses.birth;
            if detached.event.op.is_read() {
                detached.slot = move_to_end(&mut accesses.reads, |&read| read == id);
            }
        } else if detached.event.op == Op::Free {
            detached.slot = move_to_end(&mut self.frees, |freed| freed.event == id);
            detached.freed = self.frees.last().cloned();
        }
        self.pop(thread);
        detached
    }

    /// Undoes the last `detach`.
    pub fn attach(&mut self, detached: &Detached) {
        self.push(detached.thread, &detached.event);
        if detached.event.op.is_access() {
            let accesses = &mut self.locations[usize::from(detached.event.location)];
            accesses.birth = detached.birth;
            if detached.event.op.is_read() {
                swap_with_end(&mut accesses.reads, detached.slot);
            }
        } else if detached.event.op == Op::Free {
            self.frees.extend(detached.freed.clone());
            swap_with_end(&mut self.frees, detached.slot);
        }
    }

    /// Corrects the ranks of the writes from index `first` on.
    fn renumber(&mut self, location: LocationId, first: usize) {
        let writes = &self.locations[usize::from(location)].writes;
        for (index, write) in writes.iter().enumerate().skip(first) {
            self.threads[write.thread()][write.index()].rank = index as u16 + 1;
        }
    }
}

/// Swaps the item that `is_wanted` with the last, and tells where it was.
#[inline]
fn move_to_end<T>(list: &mut [T], is_wanted: impl Fn(&T) -> bool) -> usize {
    let slot = list.iter().rposition(is_wanted).expect("a listed event");
    swap_with_end(list, slot);
    slot
}

#[inline]
fn swap_with_end<T>(list: &mut [T], slot: usize) {
    list.swap(slot, list.len() - 1);
}
