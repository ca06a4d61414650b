//! Failed attempts of awaits that have written, after SAVer (Kokologiannakis, Ren and Vafeiadis,
//! FMCAD 2021).
//!
//! Such an attempt can be left out of an execution, as one that only reads can, if its writes cancel
//! out and nobody acts on the values in between. Otherwise the thread must make another.

use super::Explorer;
use crate::front_end::Reply;
use crate::graph::{Event, EventId};
use crate::thread::{LocationId, Op, WaitChoice, merge, narrow};

/// How far a thread is followed to see whether it leaves its loop.
const LOOKAHEAD: usize = 256;

impl Explorer<'_> {
    /// The index of the first event of the attempt that `thread` has just failed, or its length.
    fn attempt_start(&self, thread: usize) -> usize {
        match self.next_ops[thread].ends_attempt() {
            true => self.runner.action(self.cursors[thread]).value as usize,
            false => self.graph.threads[thread].len(),
        }
    }

    pub(super) fn failed_attempt(&self, thread: usize) -> impl Iterator<Item = (EventId, &Event)> {
        let end = self.graph.threads[thread].len();
        self.graph.span(thread, self.attempt_start(thread)..end)
    }

    fn is_failed(&self, id: EventId) -> bool {
        id != EventId::INITIAL && id.index() >= self.attempt_start(id.thread())
    }

    /// Whether a fair execution could repeat this event of a failed attempt for ever.
    pub(super) fn would_repeat(&self, id: EventId, event: &Event) -> bool {
        if !event.op.is_access() {
            return event.op != Op::Wait || event.variant != WaitChoice::Spurious as u8;
        }
        let writes = &self.graph.at(event.location).writes;
        let later = &writes[self.graph.rank_seen(event)..];
        if event.variant != 0 || !later.iter().all(|&write| self.is_failed(write)) {
            return false;
        }
        // What another thread's attempt has taken back will not be there each time.
        let own = event.reads_from.thread() == id.thread() && self.is_failed(event.reads_from);
        let last = self.graph.value_at(event.location, writes.len());
        event.op.is_write() || own || narrow(last, event.bytes) == narrow(event.value, event.bytes)
    }

    /// Whether `thread` would leave its loop on seeing a value that another thread's attempts keep
    /// writing and taking back, as when that one lets go of a lock in each round. Sooner or later it
    /// does see it, and that execution is explored too.
    #[cold]
    pub(super) fn may_slip_through(&mut self, thread: usize) -> bool {
        let mut chances = Vec::new();
        for (id, read) in self
            .failed_attempt(thread)
            .filter(|(_, event)| event.op.is_value_read())
        {
            let writes = self.graph.at(read.location).writes.iter();
            let recurring =
                writes.filter(|&&write| write.thread() != thread && self.is_failed(write));
            let values = recurring.map(|&write| self.graph[write].value);
            chances.extend(
                values
                    .filter(|&value| value != read.value)
                    .map(|value| (id, value)),
            );
        }
        !self.shared_heap
            && chances
                .into_iter()
                .any(|(read, value)| self.leaves_loop(read, value))
    }

    /// Follows a thread from a read that sees `value`, while all other cells hold their last values.
    fn leaves_loop(&mut self, read: EventId, value: u64) -> bool {
        let (thread, mut node) = (read.thread(), self.graph[read].node);
        let mut known = vec![(self.graph[read].location, value)];
        for _ in 0..LOOKAHEAD {
            let action = *self.runner.action(node);
            if action.op.ends_attempt() {
                return action.value as usize > read.index();
            }
            let is_simple = !(action.op.is_end() || action.op.may_wait() || action.op == Op::Spawn);
            if !is_simple || action.op.is_queue_access() {
                return action.op != Op::Discard;
            }
            let mut reply = Reply::default();
            if action.op.is_access() {
                if !self.find_birth(action.location) {
                    return true;
                }
                let last = self.graph.at(action.location).writes.len();
                let own = known
                    .iter()
                    .rfind(|(location, _)| *location == action.location);
                let held =
                    own.map_or_else(|| self.graph.value_at(action.location, last), |own| own.1);
                if action.op.is_write() {
                    known.push((action.location, merge(held, action.value, action.bytes)));
                } else if action.op != Op::Merge {
                    reply.value = narrow(held, action.bytes);
                }
            }
            node = self.runner.next(thread, node, reply);
        }
        true
    }

    /// Whether the attempt that `thread` backs out of changed something, as far as it can know.
    pub(super) fn has_effect(&self, thread: usize) -> bool {
        let is_own =
            |allocation: EventId| allocation.thread() == thread && self.is_failed(allocation);
        self.failed_attempt(thread)
            .any(|(_, event)| match event.op {
                Op::Spawn | Op::Observe | Op::Woken => true,
                Op::Free => !self
                    .failed_attempt(thread)
                    .any(|(_, other)| other.op == Op::Allocate && other.value == event.value),
                op if op.is_write() => {
                    !is_own(self.graph.at(event.location).birth.event)
                        && self.net_change(thread, event.location) != Some(0)
                }
                _ => false,
            })
    }

    /// The sum of what the attempt's writes added to a cell. `None` if one was its first write.
    fn net_change(&self, thread: usize, location: LocationId) -> Option<u64> {
        let accesses = self.graph.at(location);
        let mut sum = 0u64;
        for (_, write) in self.failed_attempt(thread) {
            if write.op.is_write() && write.location == location {
                let earlier = &accesses.writes[..usize::from(write.rank) - 1];
                let before = match earlier.iter().rfind(|&&id| write.causes.contains(id)) {
                    Some(&id) => self.graph[id].value,
                    None if accesses.birth.unwritten => return None,
                    None => accesses.birth.value,
                };
                sum = sum.wrapping_add(write.value.wrapping_sub(before));
            }
        }
        // A sum that has wrapped around in a small cell is off by a multiple of its range.
        let size = self.runner.cache.registry.locations[usize::from(location)].size;
        let wrapped = (1..8).contains(&size) && (sum as i64).unsigned_abs() == 1 << (8 * size);
        Some(if wrapped { 0 } else { sum })
    }

    /// An event of another thread because of which the attempt of `thread` cannot be left out: a read
    /// of a value that it took back, or a write that it undid. Asked when no thread can move.
    pub(super) fn interference(&self, thread: usize) -> Option<EventId> {
        let attempt = self.failed_attempt(thread);
        let mut writes = attempt.filter(|(_, event)| event.op.is_write());
        writes.find_map(|(id, event)| self.interference_with(id, event))
    }

    fn interference_with(&self, id: EventId, write: &Event) -> Option<EventId> {
        let accesses = self.graph.at(write.location);
        let (earlier, rest) = accesses.writes.split_at(usize::from(write.rank) - 1);
        let lasting = earlier.iter().rposition(|&other| !self.is_failed(other));
        let expected = self
            .graph
            .value_at(write.location, lasting.map_or(0, |index| index + 1));
        if self.is_failed(accesses.birth.event) && accesses.birth.event.thread() == id.thread() {
            return None;
        }
        // Other failed attempts may pass the wrong value on.
        let is_wrong =
            |&&other: &&EventId| self.is_failed(other) && self.graph[other].value != expected;
        let wrong = &rest[..rest.iter().take_while(is_wrong).count()];
        let sees =
            |&read: &EventId| !self.is_failed(read) && wrong.contains(&self.graph[read].reads_from);
        let undone =
            || (wrong.len() == rest.len()).then(|| lasting.map_or(id, |index| earlier[index]));
        accesses.reads.iter().copied().find(sees).or_else(undone)
    }
}
