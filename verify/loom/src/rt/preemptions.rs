//! The bound on preemptions.
//!
//! loom bounds schedules, and the engine visits graphs. A graph is within the bound if some
//! schedule with so few preemptions runs each event after the one that it reads from. The search
//! may drop a graph only for what all graphs below it share, so only its settled events are judged,
//! and a thread that has no more of those may be left for free. Every doubt is decided for the
//! graph: the search explores more than the bound asks, and never less.

use rustc_hash::FxHashMap;
use vsyncer_engine::front_end::{EventRef, EventView, THREAD_LIMIT, View};

/// What it costs to leave a thread just before an event. This is the tag of its request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Switch {
    Preempts,
    /// The thread has yielded, or may have to wait.
    Free,
    /// It locks a mutex.
    FreeIfHeld,
}

/// For each thread, how many of its events have been scheduled.
type Progress = [u16; THREAD_LIMIT];

struct Schedules {
    events: Vec<Vec<EventView>>,
    /// The most preemptions that were left when each point turned out to be a dead end.
    dead_ends: FxHashMap<Progress, usize>,
}

pub(super) fn fit(view: &View, most: usize) -> bool {
    let settled = view.settled();
    let events_of = |thread: usize| {
        let event = |index| view.event(EventRef { thread, index });
        (0..usize::from(settled[thread])).map(event).collect()
    };
    let mut schedules = Schedules {
        events: (0..view.threads()).map(events_of).collect(),
        dead_ends: FxHashMap::default(),
    };
    schedules.exist_from(Progress::default(), most)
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

    /// A preemption is put off until the thread can go no further, which never costs more.
    fn exist_running(&mut self, thread: usize, mut progress: Progress, left: usize) -> bool {
        let start = progress[thread];
        loop {
            let has_moved = progress[thread] > start;
            let Some(event) = self.events[thread].get(usize::from(progress[thread])) else {
                return has_moved && self.exist_from(progress, left);
            };
            // With load buffering, a read may come before the write that it sees.
            let source = event
                .reads_from
                .filter(|&source| holds(&event.causes, source));
            let is_ready = source.is_none_or(|source| holds(&progress, source));
            let is_free = has_moved && self.is_free(thread, &progress);
            if is_free && self.exist_from(progress, left) {
                return true;
            }
            if !is_ready {
                return has_moved && !is_free && left > 0 && self.exist_from(progress, left - 1);
            }
            progress[thread] += 1;
        }
    }

    /// `thread` has run at least one event, and has another.
    fn is_free(&self, thread: usize, progress: &Progress) -> bool {
        let index = usize::from(progress[thread]);
        let event = &self.events[thread][index];
        if event.tag != Switch::FreeIfHeld as u32 {
            return event.tag == Switch::Free as u32;
        }
        if !event.is_read {
            return false;
        }
        // The mutex can be held if it has a write that the thread has not heard of, or if the last
        // that it has heard of is a lock. Locks and unlocks alternate.
        let known = &self.events[thread][index - 1].causes;
        let mut known_writes = 0;
        for (other, events) in self.events.iter().enumerate() {
            for (index, write) in events[..usize::from(progress[other])].iter().enumerate() {
                if write.is_write && write.address == event.address {
                    if index >= usize::from(known[other]) {
                        return true;
                    }
                    known_writes += 1;
                }
            }
        }
        // A rank counts from the phase's start, at which the mutex may have been held.
        let source = event.reads_from.map(|at| &self.events[at.thread][at.index]);
        let writes_until_free = source.map_or(0, |unlock| unlock.rank);
        writes_until_free.abs_diff(known_writes) % 2 == 1
    }
}
