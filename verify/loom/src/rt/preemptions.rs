//! The bound on preemptions.
//!
//! loom bounds schedules, and the engine visits graphs. A graph is within the bound if it has a
//! schedule with so few preemptions that keeps these rules, as every schedule of loom's does:
//!
//! - a read comes after the write that it sees;
//! - a compare-exchange comes before the write that replaces what it sees;
//! - so does a read of a write that its thread had seen before it last yielded;
//! - a thread that yields lets another run, if one can;
//! - a `SeqCst` fence before a read comes before one after the write that replaces what it sees.
//!
//! The search may drop a graph only if no graph below it is within the bound. Those differ from it
//! by revisits, so it is judged once for each read that may be the oldest to be revisited, and once
//! for none. What is older than that read stays, and so does whatever was not added maximally; the
//! read itself must follow the latter. A thread that has run all its events that stay may be left
//! for free. So the search explores more than the bound asks, and never less.

use super::state::Kind;
use super::step::{Action, Op};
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

/// The low bits of a tag.
const HAS_YIELDED: u32 = 1;
const IS_STORE: u32 = 2;
const FLAG_BITS: u32 = 2;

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

    pub fn tag(self, op: &Op) -> u32 {
        let flag = |flag, is_set| if is_set { flag } else { 0 };
        (self as u32) << FLAG_BITS
            | flag(HAS_YIELDED, op.yielded.is_some())
            | flag(IS_STORE, matches!(op.action, Action::Store(..)))
    }

    fn of_tag(tag: u32) -> Self {
        use Role::{Exchanges, Fences, Locks, Plain, Unblocks, Waits};
        [Plain, Waits, Locks, Exchanges, Fences, Unblocks][tag as usize >> FLAG_BITS]
    }
}

#[derive(Clone, Copy)]
struct Event {
    role: Role,
    has_yielded: bool,
    is_read: bool,
    is_final: bool,
    stamp: u32,
    /// What must be scheduled first.
    needs: Progress,
    address: Option<usize>,
    /// Its place among the writes to its word, or 0.
    rank: usize,
}

/// For each thread, a number of its first events.
type Progress = [u16; THREAD_LIMIT];

/// An order that holds for as long as `read` sees what it sees.
struct Order {
    first: EventRef,
    second: EventRef,
    read: EventRef,
}

#[derive(Default)]
struct Schedules {
    events: Vec<Vec<Event>>,
    orders: Vec<Order>,
    /// The events that no revisit changes or removes.
    settled: Progress,
    /// The events to be scheduled, and the one of them that is taken to be revisited.
    goal: Progress,
    revisited: Option<EventRef>,
    /// The most preemptions that were left when each point turned out to be a dead end.
    dead_ends: FxHashMap<(Progress, Option<usize>), usize>,
}

/// Whether a graph that the search reaches from this one may need at most `most` preemptions.
pub(super) fn fit(view: &View, most: usize) -> bool {
    let mut schedules = Schedules::of(view);
    schedules.goal = schedules.settled;
    if !schedules.exist_from(Progress::default(), most, None) {
        return false;
    }
    let mut reads = Vec::new();
    for (thread, events) in schedules.events.iter().enumerate() {
        let unsettled = usize::from(schedules.settled[thread])..events.len();
        let indices = unsettled.filter(|&index| events[index].is_read);
        reads.extend(indices.map(|index| Some(EventRef { thread, index })));
    }
    (reads.into_iter().chain([None])).any(|read| schedules.exist_if_revisited(read, most))
}

fn holds(set: &Progress, event: EventRef) -> bool {
    event.index < usize::from(set[event.thread])
}

fn is_ready(event: &Event, progress: &Progress) -> bool {
    // Without a branch, this is one vector comparison.
    let pairs = event.needs.iter().zip(progress);
    pairs.fold(true, |all, (need, has)| all & (need <= has))
}

fn include(set: &mut Progress, event: EventRef) {
    set[event.thread] = set[event.thread].max(event.index as u16 + 1);
}

impl Schedules {
    fn of(view: &View) -> Self {
        let mut schedules = Self::default();
        let mut fenced_reads = Vec::new();
        for thread in 0..view.threads() {
            schedules.add_thread(view, thread, &mut fenced_reads);
        }
        for mut order in fenced_reads {
            let later = &schedules.events[order.second.thread][order.second.index..];
            if let Some(distance) = later.iter().position(|event| event.role == Role::Fences) {
                order.second.index += distance;
                schedules.orders.push(order);
            }
        }
        (schedules.orders).retain(|order| order.first.thread != order.second.thread);
        schedules
    }

    /// `fenced_reads` gets the orders from a fence to a write, which hold for a fence after that.
    fn add_thread(&mut self, view: &View, thread: usize, fenced_reads: &mut Vec<Order>) {
        let length = view.len(thread);
        let (mut events, mut seen) = (Vec::with_capacity(length), Vec::with_capacity(length));
        let (mut seen_before_yield, mut fence) = (0, None);
        for index in 0..length {
            let at = EventRef { thread, index };
            let (event, is_final) = (view.event(at), view.is_final(at));
            let role = Role::of_tag(event.tag);
            // A commit has the tag of its read.
            let is_commit = event.is_write && event.tag & IS_STORE == 0;
            let has_yielded = event.tag & HAS_YIELDED != 0 && !is_commit;
            if has_yielded {
                seen_before_yield = index;
            }
            if role == Role::Fences {
                fence = Some(at);
            }
            if is_final {
                self.settled = std::array::from_fn(|t| self.settled[t].max(event.causes[t]));
            }
            let mut needs = Progress::default();
            // With load buffering, a read may come before the write that it sees.
            if let Some(source) = event
                .reads_from
                .filter(|&source| holds(&event.causes, source))
            {
                include(&mut needs, source);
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
                && let Some(second) = view.ordered_overwrite(at)
                && second.thread != thread
            {
                let before_overwrite = |first| Order {
                    first,
                    second,
                    read: at,
                };
                if role == Role::Exchanges || seen[..seen_before_yield].contains(&write) {
                    self.orders.push(before_overwrite(at));
                }
                fenced_reads.extend(fence.map(before_overwrite));
            }
            seen.push(write);
            events.push(Event {
                role: if role == Role::Waits && event.is_write {
                    Role::Plain
                } else {
                    role
                },
                has_yielded,
                is_read: event.is_read,
                is_final,
                stamp: view.stamp(at),
                needs,
                address: event.address,
                rank: event.rank,
            });
        }
        self.events.push(events);
    }

    fn event(&mut self, at: EventRef) -> &mut Event {
        &mut self.events[at.thread][at.index]
    }

    fn exist_if_revisited(&mut self, revisited: Option<EventRef>, most: usize) -> bool {
        let stamp = revisited.map_or(u32::MAX, |read| self.event(read).stamp);
        let (mut stays, mut newer_finals) = (self.settled, Progress::default());
        for (thread, events) in self.events.iter().enumerate() {
            let older = events.partition_point(|event| event.stamp < stamp);
            stays[thread] = stays[thread].max(older as u16);
            let newer = events.get(older..self.settled[thread].into());
            if let Some(last) = newer.and_then(|newer| newer.iter().rposition(|e| e.is_final)) {
                newer_finals[thread] = (older + last + 1) as u16;
            }
        }
        (self.goal, self.revisited) = (stays, revisited);
        let mut undo = Vec::new();
        if let Some(read) = revisited {
            include(&mut self.goal, read);
            undo.push((
                read,
                std::mem::replace(&mut self.event(read).needs, newer_finals),
            ));
        }
        for &Order {
            first,
            second,
            read,
        } in &self.orders
        {
            if holds(&stays, read) && holds(&stays, second) {
                let needs = &mut self.events[second.thread][second.index].needs;
                undo.push((second, *needs));
                include(needs, first);
            }
        }
        self.dead_ends.clear();
        let exist = self.exist_from(Progress::default(), most, None);
        for (at, needs) in undo.into_iter().rev() {
            self.event(at).needs = needs;
        }
        exist
    }

    /// Whether the rest can be scheduled. Any thread may be next for free, but for one that has just
    /// yielded: if another could move, that was preempted.
    fn exist_from(&mut self, progress: Progress, left: usize, yielder: Option<usize>) -> bool {
        if progress == self.goal {
            return true;
        }
        let had = self.dead_ends.get(&(progress, yielder));
        if had.is_some_and(|&had| had >= left) {
            return false;
        }
        self.dead_ends.insert((progress, yielder), left);
        (0..self.events.len()).any(|thread| {
            let mut others = (0..self.events.len()).filter(|&other| other != thread);
            let preempts =
                yielder == Some(thread) && others.any(|other| self.must_run(other, &progress));
            let left = left.checked_sub(preempts.into());
            left.is_some_and(|left| self.exist_running(thread, progress, left))
        })
    }

    /// Runs `thread` to its next yield or as far as it goes, and tries the latest switch first. A
    /// preemption is worth its cost only at the end, or where it keeps another thread waiting, which
    /// is then left for free.
    fn exist_running(&mut self, thread: usize, mut progress: Progress, left: usize) -> bool {
        let (start, goal) = (progress[thread], self.goal[thread]);
        let mut end = start;
        for event in &self.events[thread][start.into()..goal.into()] {
            progress[thread] = end;
            if event.has_yielded && end > start || !is_ready(event, &progress) {
                break;
            }
            end += 1;
        }
        (start + 1..=end).rev().any(|stop| {
            progress[thread] = stop;
            if stop == goal {
                return self.exist_from(progress, left, None);
            }
            let next = &self.events[thread][usize::from(stop)];
            if next.has_yielded {
                return self.exist_from(progress, left, Some(thread));
            }
            if stop == end && self.may_be_blocked(thread, &progress) {
                return self.exist_from(progress, left, None);
            }
            let is_worth_it = stop == end || next.role == Role::Unblocks;
            is_worth_it && left > 0 && self.exist_from(progress, left - 1, None)
        })
    }

    /// Whether `thread` surely can move, and has not yielded.
    fn must_run(&self, thread: usize, progress: &Progress) -> bool {
        let goal = &self.events[thread][..self.goal[thread].into()];
        goal.get(usize::from(progress[thread])).is_some_and(|next| {
            let may_wait = progress[thread] == 0 || matches!(next.role, Role::Waits | Role::Locks);
            !next.has_yielded && !may_wait
        })
    }

    fn may_be_blocked(&self, thread: usize, progress: &Progress) -> bool {
        let index = usize::from(progress[thread]);
        let next = &self.events[thread][index];
        if next.role != Role::Locks || !next.is_read {
            return next.role == Role::Waits;
        }
        // A thread that has gone beyond its goal may have taken the mutex there. That cannot be
        // before a lock that stays, as its causes stay too.
        let is_beyond = |other: usize| other != thread && progress[other] == self.goal[other];
        if self.revisited == Some(EventRef { thread, index })
            && (0..self.events.len()).any(is_beyond)
        {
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
