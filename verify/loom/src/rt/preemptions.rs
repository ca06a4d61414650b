//! The bound on preemptions.
//!
//! loom bounds schedules, and the engine visits graphs. A graph is within the bound if it has a
//! schedule with so few preemptions that keeps these orders, as every schedule of loom's does:
//!
//! - a read comes after the write that it sees;
//! - a compare-exchange comes before the write that replaces what it sees;
//! - so does a read of a write that its thread had seen before it last yielded;
//! - a `SeqCst` fence before a read comes before one after the write that replaces what it sees.
//!
//! The search may drop a graph only for what all graphs below it share. So only its settled events
//! are judged, with the events that must follow those, and a thread that has no more of either may
//! be left for free. Every doubt is decided for the graph: the search explores more than the bound
//! asks, and never less.

use super::state::Kind;
use super::step::Action;
use rustc_hash::FxHashMap;
use vsyncer_engine::front_end::{EventRef, THREAD_LIMIT, View};

/// What an event has to do with waiting. It travels in the tag of its request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Plain,
    /// Waits for a thread, a token or a reader-writer lock.
    Waits,
    Locks,
    Exchanges,
    /// A `SeqCst` fence.
    Fences,
    /// May end the wait of another thread.
    Unblocks,
}

impl Role {
    pub fn of_access(kind: Kind, action: Action) -> Self {
        match (kind, action) {
            (Kind::Mutex, Action::Lock { .. }) => Self::Locks,
            (_, Action::Exchange { .. }) => Self::Exchanges,
            (_, Action::Lock { .. }) => Self::Waits,
            (Kind::Arc | Kind::Senders | Kind::Condvar, _) => Self::Plain,
            _ if kind.is_atomic() => Self::Plain,
            _ => Self::Unblocks,
        }
    }

    pub fn tag(self, has_yielded: bool) -> u32 {
        (self as u32) << 1 | u32::from(has_yielded)
    }

    fn of_tag(tag: u32) -> Self {
        use Role::{Exchanges, Fences, Locks, Plain, Unblocks, Waits};
        [Plain, Waits, Locks, Exchanges, Fences, Unblocks][tag as usize >> 1]
    }
}

#[derive(Clone, Copy)]
struct Event {
    role: Role,
    has_yielded: bool,
    /// What must be scheduled first.
    needs: Progress,
    address: Option<usize>,
    /// Its place among the writes to its word, or 0.
    rank: usize,
}

/// For each thread, how many of its events have been scheduled.
type Progress = [u16; THREAD_LIMIT];

struct Schedules {
    events: Vec<Vec<Event>>,
    /// The events beyond these may yet read from other writes.
    settled: Progress,
    /// The most preemptions that were left when each point turned out to be a dead end.
    dead_ends: FxHashMap<Progress, usize>,
}

pub(super) fn fit(view: &View, most: usize) -> bool {
    let settled = view.settled();
    let mut schedules = Schedules {
        events: constraints(view, &settled),
        settled,
        dead_ends: FxHashMap::default(),
    };
    schedules.exist_from(Progress::default(), most)
}

/// Each thread's events, up to the last that is settled or must follow a settled one.
fn constraints(view: &View, settled: &Progress) -> Vec<Vec<Event>> {
    let mut events: Vec<_> = (0..view.threads())
        .map(|thread| Vec::with_capacity(view.len(thread)))
        .collect();
    // The second must follow the first, because of the third: the first or an event after it.
    let mut orders = Vec::new();
    let mut fenced_reads = Vec::new();
    for (thread, events) in events.iter_mut().enumerate() {
        let (mut seen, mut seen_before_yield, mut fence) = (Vec::new(), 0, None);
        for index in 0..view.len(thread) {
            let at = EventRef { thread, index };
            let event = view.event(at);
            let (role, has_yielded) = (Role::of_tag(event.tag), event.tag & 1 != 0);
            if has_yielded {
                seen_before_yield = seen.len();
            }
            if role == Role::Fences {
                fence = Some(at);
            }
            // With load buffering, a read may come before the write that it sees.
            if let Some(source) = event
                .reads_from
                .filter(|&source| holds(&event.causes, source))
            {
                orders.push((source, at, source));
            }
            let write = (
                event.address,
                if event.is_write {
                    Some(at)
                } else {
                    event.reads_from
                },
            );
            if event.is_read
                && let Some(overwrite) = view.ordered_overwrite(at)
            {
                if role == Role::Exchanges || seen[..seen_before_yield].contains(&write) {
                    orders.push((at, overwrite, at));
                }
                fenced_reads.extend(fence.map(|fence| (fence, overwrite, at)));
            }
            seen.push(write);
            events.push(Event {
                role: if role == Role::Waits && event.is_write {
                    Role::Plain
                } else {
                    role
                },
                has_yielded,
                needs: Progress::default(),
                address: event.address,
                rank: event.rank,
            });
        }
    }
    orders.extend(
        fenced_reads
            .into_iter()
            .filter_map(|(fence, overwrite, read)| {
                let later = &events[overwrite.thread][overwrite.index..];
                let index =
                    overwrite.index + later.iter().position(|event| event.role == Role::Fences)?;
                Some((fence, EventRef { index, ..overwrite }, read))
            }),
    );
    let mut lengths = settled.map(usize::from);
    for (first, second, reason) in orders {
        let lasts = || holds(settled, second) || view.outlasts_others(second, reason, settled);
        if first.thread != second.thread && holds(settled, reason) && lasts() {
            let need = &mut events[second.thread][second.index].needs[first.thread];
            *need = (*need).max(first.index as u16 + 1);
            lengths[second.thread] = lengths[second.thread].max(second.index + 1);
        }
    }
    for (events, length) in events.iter_mut().zip(lengths) {
        events.truncate(length);
    }
    events
}

fn holds(set: &Progress, event: EventRef) -> bool {
    event.index < usize::from(set[event.thread])
}

impl Schedules {
    /// Whether the rest can be scheduled, when any thread may be next for free.
    fn exist_from(&mut self, progress: Progress, left: usize) -> bool {
        let threads = 0..self.events.len();
        let is_done = |thread: usize| usize::from(progress[thread]) == self.events[thread].len();
        if threads.clone().all(is_done) {
            return true;
        }
        if self
            .dead_ends
            .get(&progress)
            .is_some_and(|&had| had >= left)
        {
            return false;
        }
        self.dead_ends.insert(progress, left);
        threads
            .into_iter()
            .any(|thread| self.exist_running(thread, progress, left))
    }

    /// Runs `thread` as far as it goes, and tries the latest switch first. A preemption is worth
    /// its cost only there, or where it keeps another thread waiting, which is then left for free.
    fn exist_running(&mut self, thread: usize, mut progress: Progress, left: usize) -> bool {
        let start = progress[thread];
        let is_ready = |event: &Event, progress: &Progress| {
            (event.needs.iter().zip(progress)).fold(true, |all, (need, has)| all & (need <= has))
        };
        let events = &self.events[thread][start.into()..];
        while (events.get(usize::from(progress[thread] - start)))
            .is_some_and(|event| is_ready(event, &progress))
        {
            progress[thread] += 1;
        }
        let end = progress[thread];
        (start + 1..=end).rev().any(|stop| {
            progress[thread] = stop;
            let Some(&next) = self.events[thread].get(usize::from(stop)) else {
                return self.exist_from(progress, left);
            };
            let may_wait = stop == end || stop >= self.settled[thread];
            if next.has_yielded || may_wait && self.may_be_blocked(thread, &next, &progress) {
                return self.exist_from(progress, left);
            }
            let is_worth_it = stop == end || next.role == Role::Unblocks;
            is_worth_it && left > 0 && self.exist_from(progress, left - 1)
        })
    }

    fn may_be_blocked(&self, thread: usize, next: &Event, progress: &Progress) -> bool {
        if next.role != Role::Locks || next.rank != 0 {
            return next.role == Role::Waits;
        }
        // A thread that has gone beyond its settled events may have taken the mutex there. That
        // cannot be before a settled lock, whose causes are settled too.
        let is_beyond = |other: usize| other != thread && progress[other] >= self.settled[other];
        if progress[thread] >= self.settled[thread] && (0..self.events.len()).any(is_beyond) {
            return true;
        }
        let (mut last, mut first) = (None::<&Event>, None);
        for (events, &scheduled) in self.events.iter().zip(progress) {
            for (index, write) in events.iter().enumerate() {
                if write.rank > 0 && write.address == next.address {
                    first = first.or((write.rank == 1).then_some(write));
                    if index < scheduled.into() && last.is_none_or(|last| last.rank < write.rank) {
                        last = Some(write);
                    }
                }
            }
        }
        match last {
            Some(last) => last.role != Role::Unblocks,
            // It may have been held from the start.
            None => first.is_none_or(|first| first.role == Role::Unblocks),
        }
    }
}
