//! Which thread moves next. TruSt is complete whatever the choice, which affects only its speed.
//!
//! A thread whose await would fail on the latest value is put off while any other can move. So it
//! usually enters the graph only when it can go on, and costs no blocked execution.

use super::Explorer;
use crate::front_end::Reply;
use crate::thread::{NodeId, Op, narrow};

impl Explorer<'_> {
    #[inline]
    pub(super) fn schedule(&mut self) -> Option<usize> {
        if self.shared_heap || self.buffering.in_seed() || self.script.is_some() {
            return self.choose_thread().map(|(thread, _)| thread);
        }
        let chosen = match self.still_first() {
            Some(thread) => Some((thread, true)),
            None => self.choose_thread(),
        };
        self.firsts.truncate(self.depth as usize);
        self.firsts
            .push(chosen.and_then(|(thread, is_first)| is_first.then_some(thread as u8)));
        chosen.map(|(thread, _)| thread)
    }

    /// The thread that moved last, if `choose_thread` would only find it again: no earlier thread
    /// could move then, and its step has changed nothing for them.
    #[inline]
    fn still_first(&mut self) -> Option<usize> {
        let stamp = self.depth.checked_sub(1)?;
        let thread = usize::from((*self.firsts.get(stamp as usize)?)?);
        let (last, op) = (self.graph.threads[thread].last()?, self.next_ops[thread]);
        if last.revisiting || last.op == Op::Spawn || op.is_end() || op.may_wait() {
            return None;
        }
        let awaits_it = |&node: &NodeId| self.runner.action(node).location == last.location;
        if last.op.is_write() && self.cursors[..thread].iter().any(awaits_it) {
            return None;
        }
        let waits = self.waits_for_twin(thread) || op.is_read() && self.would_spin(thread);
        (!waits).then_some(thread)
    }

    /// Also tells whether it is the first thread that can go on, and not one that has priority.
    fn choose_thread(&mut self) -> Option<(usize, bool)> {
        // The two halves of a read-modify-write stay together, and failures are not kept waiting.
        let ops = &self.next_ops[..self.thread_count];
        if let Some(thread) = ops.iter().position(|op| op.is_commit() || op.is_failure()) {
            return Some((thread, false));
        }
        let mut put_off = None;
        for thread in 0..self.thread_count {
            let op = self.next_ops[thread];
            let enabled = match op.may_wait() {
                true => self.is_released(thread),
                false => !op.is_end() && !self.waits_for_twin(thread),
            };
            if enabled {
                if !(op.is_read() && self.would_spin(thread)) {
                    return Some((thread, true));
                }
                put_off = put_off.or(Some(thread));
            }
        }
        let thread = put_off.or_else(|| {
            let must_retry = |&thread: &usize| {
                self.next_ops[thread] == Op::BackOut && self.interference(thread).is_some()
            };
            (0..self.thread_count).find(must_retry)
        });
        Some((thread?, false))
    }

    #[inline]
    fn would_spin(&mut self, thread: usize) -> bool {
        self.runner.action(self.cursors[thread]).awaiting && self.fails_on_latest(thread)
    }

    fn fails_on_latest(&mut self, thread: usize) -> bool {
        let action = *self.runner.action(self.cursors[thread]);
        if action.op.is_queue_access() || !self.find_birth(action.location) {
            return false;
        }
        let accesses = self.graph.at(action.location);
        let latest = self.graph.value_at(action.location, accesses.writes.len());
        let value = narrow(latest, action.bytes);
        if action.op == Op::Lock {
            return value & action.value != 0;
        }
        // These would be replies that the thread is never given.
        let unwritten = accesses.writes.is_empty() && accesses.birth.unwritten;
        if unwritten || action.op == Op::Merge {
            return false;
        }
        let next = self.next_action(thread, Reply::of(value, 0));
        self.runner.action(next).op == Op::Spin
    }
}
