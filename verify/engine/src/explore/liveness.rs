//! The end of an execution, when no thread can move: await model checking (Oberhauser et al.,
//! ASPLOS 2021).
//!
//! A failed attempt of an await has no effect, so a terminating execution loses nothing if all of
//! them are left out, and the search stops a thread at its first. In a fair execution that does not
//! terminate, the attempts come to read the last value of each location. So there is a hang exactly
//! if some graph has every unfinished thread asleep or stopped after such an attempt.

use super::{Explorer, Flow, Stop};
use crate::BugKind;
use crate::front_end::Failure;
use crate::thread::Op;
use std::panic::{self, AssertUnwindSafe};

/// How many executions a worker counts before it tells the pool.
const BATCH: u64 = 256;

impl Explorer<'_> {
    pub(super) fn conclude(&mut self) -> Flow {
        let in_seed = self.buffering.in_seed();
        if !in_seed && !self.is_own() {
            return Ok(());
        }
        self.check_twins_are_joined_alike()?;
        let complete = self.judge_end()?;
        if complete {
            self.inspect()?;
        }
        if in_seed {
            self.statistics.buffered += u64::from(complete);
            self.share_work_or_stop()?;
        } else if complete {
            self.counts.complete += 1;
        } else {
            self.counts.blocked += 1;
        }
        if self.shared_heap {
            self.conclude_run(complete)?;
        }
        if self.counts.complete + self.counts.blocked >= BATCH {
            self.search.pool.add(std::mem::take(&mut self.counts));
            self.trim_trie();
        } else if in_seed {
            self.trim_trie();
        }
        Ok(())
    }

    /// Whether the execution is complete, and not blocked.
    #[inline]
    fn judge_end(&mut self) -> Result<bool, Box<Stop>> {
        let threads = || 0..self.thread_count;
        if threads().all(|thread| self.is_done(thread)) {
            return Ok(true);
        }
        if let Some(thread) = threads().find(|&thread| self.next_ops[thread] == Op::Cut) {
            let node = self.cursors[thread];
            self.record_cut(self.runner.note(node).message.clone(), node);
            return Ok(false);
        }
        if let Some(thread) = threads().find(|&thread| !self.is_final(thread)) {
            if self.blocked_at.is_none() {
                self.blocked_at = Some(self.runner.position(self.cursors[thread]));
            }
            return Ok(false);
        }
        let exits = |thread: usize| {
            let end = self.runner.action(self.cursors[thread]);
            end.op == Op::Finish && end.extent != 0
        };
        if threads().any(exits) {
            return Ok(true);
        }
        match (0..self.thread_count).any(|thread| self.may_slip_through(thread)) {
            true => Ok(false),
            false => Err(self.hang()),
        }
    }

    /// Whether a thread that cannot move here could really stay so for ever.
    fn is_final(&self, thread: usize) -> bool {
        match self.next_ops[thread] {
            Op::Finish | Op::Start | Op::Join | Op::JoinAll => true,
            Op::Woken => self.runner.action(self.cursors[thread]).value == 0,
            Op::Spin | Op::BackOut => self
                .failed_attempt(thread)
                .all(|(id, event)| self.would_repeat(id, event)),
            _ => false,
        }
    }

    #[cold]
    fn hang(&self) -> Box<Stop> {
        let last_event = |thread: usize| {
            let events = 0..self.graph.threads[thread].len();
            self.graph.span(thread, events).next_back()
        };
        let locks = |thread: usize| {
            self.next_ops[thread] == Op::Spin
                && last_event(thread).is_some_and(|(_, last)| last.op == Op::Lock && !last.updates)
                && self.failed_attempt(thread).count() == 1
        };
        let threads = || 0..self.thread_count;
        let spinning = || threads().filter(|&thread| self.next_ops[thread].ends_attempt());
        let asleep = || threads().filter(|&thread| self.next_ops[thread] == Op::Woken);
        let culprits: Vec<_> = (spinning().chain(asleep()))
            .filter_map(|thread| Some(last_event(thread)?.0))
            .collect();
        let position = |thread: usize| self.runner.position(self.cursors[thread]);
        let failure = if let Some(thread) = spinning().find(|&thread| !locks(thread)) {
            let message = format!(
                "Thread {thread} waits for ever at {}: it sees the last value that will ever be \
                 written, and no thread is left to change it.",
                position(thread)
            );
            Failure::new(BugKind::Hang, message)
        } else if let (Some(thread), None) = (asleep().next(), spinning().next()) {
            let message = format!(
                "Thread {thread} sleeps for ever at {}: no thread is left to wake it.",
                position(thread)
            );
            Failure::new(BugKind::LostWakeup, message)
        } else {
            let mut stuck = spinning().chain(threads().filter(|&thread| !self.is_done(thread)));
            let thread = stuck.next().expect("an unfinished thread");
            let message = format!(
                "Thread {thread} is blocked for ever at {}: no thread is left to release it.",
                position(thread)
            );
            Failure::new(BugKind::LostWakeup, message).titled("deadlock")
        };
        self.front_end_bug(&failure, &culprits)
    }

    fn inspect(&self) -> Flow {
        let Some(inspector) = self.search.inspector else {
            return Ok(());
        };
        if self.search.settings.inspects_memory {
            let result = inspector.inspect_memory(&self.memory());
            result.map_err(|failure| self.front_end_bug(&failure, &[]))?;
        }
        if !self.search.settings.inspects {
            return Ok(());
        }
        let (execution, _) = self.execution();
        let panicked = |_| {
            Err(Failure::new(
                BugKind::Rejected,
                "The `inspect` function panics.",
            ))
        };
        panic::catch_unwind(AssertUnwindSafe(|| inspector.inspect(&execution)))
            .unwrap_or_else(panicked)
            .map_err(|failure| self.front_end_bug(&failure, &[]))
    }
}
