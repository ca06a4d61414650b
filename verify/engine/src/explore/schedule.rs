//! Which thread moves next. TruSt is complete whatever the choice, which affects only its speed.
//!
//! A thread whose await would fail on the latest value is put off while any other can move. So it
//! usually enters the graph only when it can go on, and costs no blocked execution.

use super::Explorer;
use crate::front_end::Reply;
use crate::thread::{Op, narrow};

impl Explorer<'_> {
    #[inline]
    pub(super) fn schedule(&mut self) -> Option<usize> {
        // The two halves of a read-modify-write stay together, and failures are not kept waiting.
        let ops = &self.next_ops[..self.thread_count];
        if let Some(thread) = ops.iter().position(|op| op.is_commit() || op.is_failure()) {
            return Some(thread);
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
                    return Some(thread);
                }
                put_off = put_off.or(Some(thread));
            }
        }
        put_off.or_else(|| {
            let must_retry = |&thread: &usize| {
                self.next_ops[thread] == Op::BackOut && self.interference(thread).is_some()
            };
            (0..self.thread_count).find(must_retry)
        })
    }

    #[inline]
    fn would_spin(&mut self, thread: usize) -> bool {
        let action = *self.runner.action(self.cursors[thread]);
        if !action.awaiting || action.op.is_queue_access() || !self.find_birth(action.location) {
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
