//! Waits that a program does not mark, such as `while !flag.load(Acquire) {}`.
//!
//! When a thread has only read, and has taken the same steps twice in a row, it is rehearsed to see
//! what such a round does to its [state](super::states). If nothing, the round is a failed attempt
//! like those of a marked loop. If the state goes through a cycle, the next round is one, and each
//! way out of the loop is [rehearsed](super::retries) with every state of the cycle. If the state
//! keeps changing, the thread is refused.

use super::builder::lock;
use super::context::{Context, Override, Source};
use super::history::Step;
use super::retries::{Cycle, ROUNDS};
use super::states::Recurrence;
use crate::front_end::Request;
use crate::hash::Fingerprint;
use crate::thread::Op;
use crate::{MAX_STEPS, Position};
use std::ops::Range;

/// The most steps in a round.
const LONGEST_ROUND: usize = 32;

/// After so many steps in equal rounds, a loop that would go on is refused.
const QUIET_STEPS: usize = 32;

/// The most recurrences that a program remembers.
const MOST_REMEMBERED: usize = 1 << 18;

impl Context<'_> {
    /// Called before a read or a marked loop. Stops the thread if its last round changed nothing.
    #[inline]
    pub fn end_idle_round(&self, at: Position) {
        let quiet = self.next_step() - self.quiet_start();
        if quiet >= 2 && self.worker.program.has_unmarked_waits && !self.is_rehearsal() {
            let _inside = Override::new(&self.in_program, false);
            self.flush_commit();
            if let Some(round) = self.idle_round(at) {
                let first = self.requests.get() - round.len();
                self.end_attempt(Request::back_out(at, first), round);
            }
        }
    }

    /// The number of the next step after any held commit.
    pub fn next_step(&self) -> usize {
        self.steps.get() + usize::from(self.idle_commit.get().is_some())
    }

    /// The first step since which the thread has only read, within any attempt that it is in.
    fn quiet_start(&self) -> usize {
        let attempt = self.attempt.get().map_or(0, |attempt| attempt.step);
        self.quiet_since.get().max(attempt)
    }

    /// The steps of the last round, if that can be left out.
    fn idle_round(&self, at: Position) -> Option<Range<usize>> {
        let Source::Search(history) = self.source else {
            return None;
        };
        let history = history.borrow();
        let quiet = &history[self.quiet_start()..];
        let last = |length: usize| history.len() - length..history.len();
        let mut lengths = 1..=LONGEST_ROUND.min(quiet.len() / 2);
        match lengths.find(|&length| ends_in_rounds(quiet, length, 2 * length)) {
            Some(length) if is_steady(&history[last(length)]) => {
                let round = last(length);
                self.is_idle_again(at, &history, round.clone())
                    .then_some(round)
            }
            _ => {
                let round = last(unsteady_round(quiet)?);
                let recurrence = self.remembered_recurrence(&history, round.clone(), 1);
                recurrence.map(|_| round)
            }
        }
    }

    /// Whether `round`, which is like the one before, can be left out.
    fn is_idle_again(&self, at: Position, history: &[Step], round: Range<usize>) -> bool {
        let (quiet, length) = (&history[self.quiet_start()..], round.len());
        let is_before = |cycle: &Cycle| cycle.round == (round.start - length..round.start);
        if self.cycles.borrow().last().is_some_and(is_before) {
            return true;
        }
        // A loop that has come so far without a refusal is one that gives up.
        if ends_in_rounds(quiet, length, QUIET_STEPS + 2 * length) {
            return false;
        }
        let has_looked_ahead = ends_in_rounds(quiet, length, 3 * length);
        let rounds = if has_looked_ahead { 1 } else { ROUNDS };
        let Some(recurrence) = self.remembered_recurrence(history, round.clone(), rounds) else {
            return false;
        };
        // A state that soon settles is explored until it does.
        let rounds = recurrence.again;
        if rounds > 1 && (!recurrence.settles() || (rounds + 2) * length > QUIET_STEPS) {
            self.cycles.borrow_mut().push(Cycle { round, rounds, at });
        }
        rounds == 1
    }

    /// A state has padding and addresses from `malloc`, which differ from run to run. The first
    /// answer for a history stands, so that the thread always takes the same steps.
    fn remembered_recurrence(
        &self,
        history: &[Step],
        round: Range<usize>,
        rounds: usize,
    ) -> Option<Recurrence> {
        let mut hash = Fingerprint::default();
        for step in history {
            hash.add(step.key ^ u64::from(step.reply.variant), step.reply.value);
        }
        let (key, known) = (
            (self.thread, hash.finish()),
            &self.worker.program.recurrences,
        );
        if let Some(&recurrence) = lock(known).get(&key) {
            return recurrence;
        }
        let recurrence = self.recurrence(history, round, rounds);
        let mut known = lock(known);
        match known.len() < MOST_REMEMBERED {
            true => *known.entry(key).or_insert(recurrence),
            false => recurrence,
        }
    }

    /// Refuses at once an unmarked spin that would reach the limit on steps. The search would get
    /// there only after every execution with fewer rounds, and those can be billions.
    #[inline]
    pub fn refuse_if_spinning(&self) {
        let quiet = self.steps.get() - self.quiet_since.get();
        if quiet > 0 && quiet.is_multiple_of(QUIET_STEPS) && self.is_spinning() {
            self.refuse_length();
        }
    }

    /// Whether the last steps are equal rounds, which the thread would go on repeating.
    #[cold]
    fn is_spinning(&self) -> bool {
        // A rehearsal would take the next attempt for another round.
        let (Source::Search(history), None) = (self.source, self.attempt.get()) else {
            return false;
        };
        let history = history.borrow();
        let end = history.len();
        let is_period = |&length: &usize| ends_in_rounds(&history, length, QUIET_STEPS);
        (1..=QUIET_STEPS / 4).find(is_period).is_some_and(|length| {
            let round = end - length..end;
            self.rehearse_repeating(round, MAX_STEPS / length).is_some()
        })
    }
}

/// The length of the last round of a loop whose rounds may differ, such as one that other threads
/// keep going by taking a lock and giving it back. Most such loops end by themselves, and a
/// rehearsal takes time, so this waits for the third round.
fn unsteady_round(quiet: &[Step]) -> Option<usize> {
    let (last, earlier) = quiet
        .split_last()
        .filter(|_| quiet.len() <= 4 * LONGEST_ROUND)?;
    let visits = earlier.iter().filter(|step| step.key == last.key).count();
    let mut backwards = earlier.iter().rev();
    let distance = backwards.position(|step| step.words() == last.words())?;
    (visits >= 2).then_some(distance + 1)
}

/// Whether `round` could go on while no other thread writes, and nothing fails spuriously.
fn is_steady(round: &[Step]) -> bool {
    round.iter().all(|step| match step.access {
        Some((Op::FutexCompare, _)) => false,
        Some((Op::WeakExchange, _)) if step.reply.variant != 0 => false,
        Some((op, cell)) if op.is_value_read() => round.iter().all(|other| {
            let is_rival = |(op, target): (Op, _)| op.is_value_read() && target == cell;
            !other.access.is_some_and(is_rival) || other.reply.value == step.reply.value
        }),
        _ => true,
    })
}

/// Whether the last `count` of `steps` repeat with a period of `length`.
fn ends_in_rounds(steps: &[Step], length: usize, count: usize) -> bool {
    steps.len().checked_sub(count).is_some_and(|start| {
        let mut pairs = steps[start..].iter().zip(&steps[start + length..]);
        pairs.all(|(earlier, later)| earlier.words() == later.words())
    })
}
