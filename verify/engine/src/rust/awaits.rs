//! The loops that a program marks: `await_until`, `retry` and `poll`.
//!
//! A failed attempt that leaves everything as it was can be dropped from an execution, so the
//! thread stops there, and the search finds the executions in which the attempt succeeds. One that
//! changes the thread's own state is part of the execution, and is followed by another. For one
//! that has written to shared memory, the search decides.

use super::context::{Context, Override, Source, Start, outside};
use super::history::{Rehearsal, Step};
use super::{audit, heap, locals};
use crate::Position;
use crate::front_end::Request;
use std::hint::black_box;
use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

/// The most failed attempts of one loop that change the thread's state.
const MOST_CHANGES: u32 = 32;

/// How often a loop's first idle attempts are rehearsed where the heap cannot be watched.
const REPETITIONS: usize = 2048;

/// Makes one attempt, and tells whether it succeeded.
type Attempt<'a> = &'a mut dyn FnMut() -> bool;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Succeeded,
    /// It failed, and left the thread's state as it was.
    Failed,
    Changed,
}

impl Context<'_> {
    /// Repeats `attempt` until it succeeds. Unless it `may_fail`, a failure drops the execution.
    #[inline(never)]
    pub fn repeat(&self, at: Position, may_fail: bool, attempt: Attempt) {
        self.end_idle_round(at);
        let mut changes = 0;
        loop {
            let (start, effects) = self.begin_attempt(true);
            match self.try_once(start, black_box(&raw const changes).addr(), attempt) {
                Outcome::Succeeded => return,
                _ if !may_fail => self.end(Request::discard(at)),
                // A rehearsal just goes on, for as long as its script does.
                _ if self.is_rehearsal() && self.steps.get() == start.step => self.stop(),
                _ if self.is_rehearsal() => self.forget_idle_commit(),
                Outcome::Changed => self.count_change(at, &mut changes),
                Outcome::Failed if self.effects.get().0 == effects => self.spin(at, start),
                Outcome::Failed => self.as_checker(|| {
                    self.flush_commit();
                    self.end_attempt(
                        Request::back_out(at, start.request),
                        start.step..self.steps.get(),
                    );
                }),
            }
        }
    }

    /// An await that may give up after any attempt. Tells whether it succeeded.
    #[inline(never)]
    pub fn poll(&self, at: Position, attempt: Attempt) -> bool {
        self.end_idle_round(at);
        let mut changes = 0;
        loop {
            let (start, effects) = self.begin_attempt(false);
            let outcome = self.try_once(start, black_box(&raw const changes).addr(), attempt);
            if outcome == Outcome::Succeeded {
                return true;
            }
            if self.effects.get().0 != effects {
                self.refuse_effect(at);
            }
            // After the only attempt, a held commit may yet be dropped by an await around the poll.
            let is_followed = match self.source {
                Source::Rehearsal(..) => self.is_held_commit_next(),
                Source::Search(_) => outcome == Outcome::Changed || changes > 0,
            };
            if is_followed {
                self.flush_commit();
            }
            let goes_on = match self.source {
                Source::Rehearsal(..) => self.is_next(&Request::choose(at, 2)),
                Source::Search(_) if outcome == Outcome::Changed => {
                    self.count_change(at, &mut changes);
                    true
                }
                // It is as if the thread had given up before this attempt, which is explored too.
                Source::Search(_) if changes > 0 => self.leave(Request::discard(at)),
                Source::Search(_) => false,
            };
            if !goes_on || self.choose(at, 2) == 0 {
                return false;
            }
        }
    }

    fn begin_attempt(&self, droppable: bool) -> (Start, u32) {
        self.flush_commit();
        let start = Start {
            step: self.steps.get(),
            request: self.requests.get(),
            address: self.nodes.borrow().next,
            awaiting: droppable || self.attempt.get().is_some_and(|outer| outer.awaiting),
        };
        (start, self.effects.get().0)
    }

    /// The thread's state lies on the stack above `bottom`, which is in the caller's frame.
    #[inline(never)]
    fn try_once(&self, start: Start, bottom: usize, attempt: Attempt) -> Outcome {
        let _inside = Override::new(&self.attempt, Some(start));
        // Whatever the closure can reach must be in memory, and not in a register.
        let attempt = black_box(attempt);
        if self.is_rehearsal() {
            return if attempt() {
                Outcome::Succeeded
            } else {
                Outcome::Failed
            };
        }
        let copies = &self.worker.copies[self.thread];
        let frames = bottom.next_multiple_of(size_of::<usize>())..self.stack_top.get();
        // SAFETY: these are the frames between this one and the thread's first.
        let mark =
            self.as_checker(|| unsafe { copies.borrow_mut().take(frames, &self.blocks.borrow()) });
        locals::wipe::<4096>();
        let outcome = if attempt() {
            Outcome::Succeeded
        // SAFETY: the callers have not returned.
        } else if unsafe { copies.borrow().differs(mark, &self.blocks.borrow()) } {
            Outcome::Changed
        } else {
            Outcome::Failed
        };
        copies.borrow_mut().discard(mark);
        outcome
    }

    fn spin(&self, at: Position, start: Start) -> ! {
        self.in_program.set(false);
        self.idle_commit.take();
        if !heap::is_watched() && self.worker.is_early_visit(at) {
            let attempt = start.step..self.steps.get();
            if self.rehearse_repeating(attempt, REPETITIONS) != Some(true) {
                self.refuse_state(at);
            }
        }
        self.end_attempt(
            Request::spin(at, start.request),
            start.step..self.steps.get(),
        );
        unreachable!("a thread is not resumed after a spin")
    }

    /// A held commit is in the script only if the thread went on after its attempt.
    fn forget_idle_commit(&self) {
        if !self.is_held_commit_next() {
            self.idle_commit.take();
        }
    }

    fn is_held_commit_next(&self) -> bool {
        let held = self.idle_commit.get();
        held.is_some_and(|value| self.is_next(&Request::commit(value)))
    }

    /// In a rehearsal, whether the script's next step is `request`.
    fn is_next(&self, request: &Request) -> bool {
        let Source::Rehearsal(script, _) = self.source else {
            return false;
        };
        script
            .matching(self.steps.get(), &Step::of(request))
            .is_some()
    }

    fn count_change(&self, at: Position, changes: &mut u32) {
        *changes += 1;
        if *changes > MOST_CHANGES {
            self.refuse_state(at);
        }
    }

    fn refuse_state(&self, at: Position) -> ! {
        let message = "every failed attempt of this loop has a side effect on the next, such as \
                       counting, so there is no end to explore; if that affects only timing, move \
                       it into `advise`, and write a loop that gives up with `poll`";
        self.refuse(at, message)
    }

    fn refuse_effect(&self, poll: Position) -> ! {
        self.in_program.set(false);
        let message = format!(
            "a failed attempt of the `poll` at {poll} has a side effect here; move it out of the \
             attempt, or use `retry`"
        );
        self.refuse(self.effects.get().1, message)
    }

    /// Stands for a closure that the search does not run. The audit does, on real memory, to see
    /// whether that changes the thread's later steps. It is told how often it may pause.
    #[inline(never)]
    pub fn skip(&self, at: Position, heuristic: &mut dyn FnMut(usize)) {
        let Source::Rehearsal(script, outcome) = self.source else {
            return;
        };
        outcome.update(|so_far| Rehearsal {
            heuristic: Some(at),
            heuristics: so_far.heuristics + 1,
            ..so_far
        });
        let Some(pauses) = script.pauses else { return };
        let now = || {
            script
                .budget
                .map_or(Duration::ZERO, |_| audit::processor_time())
        };
        let (start, heuristic) = (now(), || heuristic(pauses));
        let panics = outside(|| {
            audit::run_closure(at, || {
                panic::catch_unwind(AssertUnwindSafe(heuristic)).is_err()
            })
        });
        let (so_far, time) = (outcome.get(), now() - start);
        // The hint would have ended the loop long before its count overflows.
        let is_excused = panics && so_far.is_overruled;
        let is_cut_short =
            (script.budget).is_some_and(|budget| is_excused || so_far.spent + time > budget);
        outcome.set(Rehearsal {
            panicked: so_far
                .panicked
                .or((panics && !(is_excused && is_cut_short)).then_some(at)),
            spent: so_far.spent + time,
            is_cut_short,
            ..so_far
        });
        if is_cut_short {
            self.stop();
        }
    }

    pub fn note_overruled_hint(&self) {
        if let Source::Rehearsal(_, outcome) = self.source {
            outcome.update(|so_far| Rehearsal {
                is_overruled: true,
                ..so_far
            });
        }
    }
}
