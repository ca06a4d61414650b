//! Loops that a program does not mark, and that only bad luck keeps going: a weak exchange that
//! fails on the expected value, or a wait that times out. Either is called a *miss* here.
//!
//! A miss can recur without end. When one follows another at the same place, the thread is
//! rehearsed with many more. If it gives up at some point, the search goes on to that point. If it
//! keeps going round, the search stops it, and then every way out of the loop is rehearsed with
//! more misses before it: what the thread does afterwards must not depend on their number.

use super::context::{Context, Override, Source};
use super::history::{Script, Step};
use crate::Position;
use crate::front_end::Request;
use std::ops::Range;

/// A loop that gives up within so many rounds is explored whole.
pub(super) const ROUNDS: usize = 256;

/// The rounds of a loop's first rehearsals, to expose one that gives up later.
const MANY_ROUNDS: usize = 100_000;

/// Each way out is tried after 1 to so many more rounds. A worker's first ones can afford all.
const FEW_ROUNDS: usize = 8;

/// The numbers of rounds that each two loops of a path are tried with, in every combination. All its
/// loops are also tried with each at once.
const JOINT_ROUNDS: [usize; 5] = [1, 2, 3, 4, ROUNDS];

/// After so many misses at one place, rounds that differ are taken to go on differing.
const DRIFTING_ROUNDS: usize = 8;

/// The steps of one round, and where its miss is.
type Loop = (Range<usize>, Position);

/// A round of an [unmarked wait](super::spins) that changes its thread's state.
#[derive(Clone)]
pub(super) struct Cycle {
    pub round: Range<usize>,
    /// After so many more rounds, the thread has had every state that it can have.
    pub rounds: usize,
    pub at: Position,
}

#[derive(Clone, Copy)]
pub(super) struct SpuriousFailure {
    at: Position,
    step: usize,
    /// The number of the request after it.
    next_request: usize,
    /// The first step of the attempt that it is in.
    attempt: Option<usize>,
}

impl Context<'_> {
    /// Called after a step that was a miss.
    pub fn missed(&self, at: Position) {
        self.nodes.borrow_mut().note_miss();
        let Source::Search(history) = self.source else {
            return;
        };
        let _inside = Override::new(&self.in_program, false);
        let miss = SpuriousFailure {
            at,
            step: self.steps.get() - 1,
            next_request: self.requests.get(),
            attempt: self.attempt.get().map(|attempt| attempt.step),
        };
        let last_visit = {
            let history = history.borrow();
            let is_same = |step: &Step| step.key == history[miss.step].key;
            history[..miss.step].iter().rposition(is_same)
        };
        let is_previous = |other: &&SpuriousFailure| {
            Some(other.step) == last_visit && other.attempt == miss.attempt
        };
        let previous = self.misses.borrow().iter().find(is_previous).copied();
        self.misses.borrow_mut().push(miss);
        if let Some(previous) = previous
            && self.is_endless(at, previous.step + 1..miss.step + 1)
        {
            self.end_attempt(
                Request::back_out(at, previous.next_request),
                previous.step + 1..miss.step + 1,
            );
        } else if self.is_drifting(&history.borrow(), miss) {
            let message = "this can fail spuriously or time out any number of times, and each round \
                           of its loop uses another node or value; make the node before the loop, \
                           keep counts in `advise`, or write the loop with `retry`";
            self.refuse(at, message);
        }
    }

    /// Whether `miss` is in an endless loop whose rounds all differ, which the search would never
    /// get through.
    fn is_drifting(&self, history: &[Step], miss: SpuriousFailure) -> bool {
        let misses = self.misses.borrow();
        if misses.len() < DRIFTING_ROUNDS {
            return false;
        }
        let is_miss = |step: &usize| misses.iter().any(|other| other.step == *step);
        let steps = (miss.attempt.unwrap_or(0)..=miss.step).rev();
        let visits = steps.filter(|&step| history[step].line == history[miss.step].line);
        let in_a_row = Vec::from_iter(visits.take_while(is_miss));
        if in_a_row.len() < DRIFTING_ROUNDS {
            return false;
        }
        let round = in_a_row[1] + 1..miss.step + 1;
        let script = Script::repeating(history, round.clone(), ROUNDS).by_line();
        self.worker.rehearse(self.thread, &script).matched == script.len()
            && self.rehearse_repeating(round, ROUNDS).is_none()
    }

    /// Whether the thread would repeat the steps of `round` for ever.
    fn is_endless(&self, at: Position, round: Range<usize>) -> bool {
        let is_endless = self.rehearse_repeating(round.clone(), ROUNDS).is_some();
        if is_endless
            && self.worker.is_early_visit(at)
            && self.rounds_of_interest(round.clone()) > ROUNDS
            && self.rehearse_repeating(round, MANY_ROUNDS) != Some(true)
        {
            self.refuse_count(at);
        }
        is_endless
    }

    /// After so many more of `round`, the thread has had every state that it can have.
    fn rounds_of_interest(&self, round: Range<usize>) -> usize {
        let Source::Search(history) = self.source else {
            return 0;
        };
        let recurrence = self.recurrence(&history.borrow(), round, ROUNDS);
        recurrence.map_or(usize::MAX, |it| it.again)
    }

    /// Refuses a thread whose steps so far would be others after more rounds of its loops.
    pub fn judge_retries(&self) {
        let Source::Search(history) = self.source else {
            return;
        };
        let mut endless = Vec::new();
        let count = self.misses.borrow().len();
        for index in 0..count {
            let miss = self.misses.borrow()[index];
            let rounds = rounds_around(&history.borrow(), miss);
            for round in rounds.into_iter().flatten() {
                let is_same = |times| self.rehearse_repeating(round.clone(), times) != Some(false);
                if !self.is_endless(miss.at, round.clone()) {
                    continue;
                }
                let early = self.worker.is_early_exit(miss.at);
                let most = if early {
                    self.rounds_of_interest(round.clone())
                } else {
                    0
                };
                if !(1..=most.clamp(FEW_ROUNDS, ROUNDS - 1))
                    .chain([ROUNDS])
                    .all(is_same)
                {
                    self.refuse_count(miss.at);
                }
                endless.push((round, miss.at));
            }
        }
        for Cycle { round, rounds, at } in self.cycles.clone().into_inner() {
            let is_same = |times| self.rehearse_repeating(round.clone(), times) == Some(true);
            if !(1..=rounds).all(is_same) {
                self.refuse_cycle(at);
            }
            endless.push((round, at));
        }
        endless.sort_by_key(|(round, _)| round.start);
        let places = endless.iter().map(|&(_, at)| at);
        if endless.len() > 1 && self.worker.is_early_combination(places) {
            let culprit = self.judge_together(&history.borrow(), endless);
            if let Some(at) = culprit {
                self.refuse_count(at);
            }
        }
    }

    /// The place of one of `loops`, if the thread's steps would be others after more misses in several.
    fn judge_together(&self, history: &[Step], loops: Vec<Loop>) -> Option<Position> {
        let mut counting = Vec::<Loop>::new();
        for (round, at) in loops {
            let is_apart = counting
                .last()
                .is_none_or(|(last, _)| last.end <= round.start);
            if is_apart && self.rounds_of_interest(round.clone()) > 2 {
                counting.push((round, at));
            }
        }
        let differs = |rounds: &[(&Range<usize>, usize)]| {
            let steps = with_rounds(history, rounds);
            let script = Script::new(&steps);
            self.worker.rehearse(self.thread, &script).matched < script.len()
        };
        let matters_with = |first, second| {
            let with = |one| JOINT_ROUNDS.map(|other| [(first, one), (second, other)]);
            JOINT_ROUNDS
                .into_iter()
                .flat_map(with)
                .any(|pair| differs(&pair))
        };
        for (index, (second, at)) in counting.iter().enumerate() {
            if counting[..index]
                .iter()
                .any(|(first, _)| matters_with(first, second))
            {
                return Some(*at);
            }
        }
        let all = |times| Vec::from_iter(counting.iter().map(|(round, _)| (round, times)));
        let third = counting.get(2).map(|&(_, at)| at);
        third.filter(|_| JOINT_ROUNDS.into_iter().any(|times| differs(&all(times))))
    }

    /// Rehearses the thread with `round` taken so many more `times`. Returns `None` if it leaves
    /// the loop early, and otherwise whether it then takes the same steps as it did.
    pub fn rehearse_repeating(&self, round: Range<usize>, times: usize) -> Option<bool> {
        let Source::Search(history) = self.source else {
            return None;
        };
        let history = history.borrow();
        let script = Script::repeating(&history, round, times);
        let matched = self.worker.rehearse(self.thread, &script).matched;
        (matched >= script.end_of_repetitions()).then_some(matched == script.len())
    }

    fn refuse_cycle(&self, at: Position) -> ! {
        let message = format!(
            "what this thread does depends on how often this loop goes round; give up within \
             {ROUNDS} rounds, or let a `hint` make the decision"
        );
        self.refuse(at, message)
    }

    fn refuse_count(&self, at: Position) -> ! {
        let message = format!(
            "what this thread does depends on how often this fails spuriously or times out, and \
             that has no bound; give up within {ROUNDS} rounds, or let a `hint` make the decision"
        );
        self.refuse(at, message)
    }
}

/// `steps`, with each of these rounds, which are in order, taken so many more times.
fn with_rounds(steps: &[Step], rounds: &[(&Range<usize>, usize)]) -> Vec<Step> {
    let (mut result, mut copied) = (Vec::new(), 0);
    for &(round, times) in rounds {
        result.extend(&steps[copied..round.end]);
        result.extend(steps[round.clone()].repeat(times));
        copied = round.end;
    }
    result.extend(&steps[copied..]);
    result
}

/// The steps that may be a round of a loop with `miss` in it: those that lead to it from where the
/// thread goes next, and those that lead from it back to it.
fn rounds_around(steps: &[Step], miss: SpuriousFailure) -> [Option<Range<usize>>; 2] {
    let (before, after) = steps.split_at(miss.step + 1);
    let like = |model: &Step| {
        let key = model.key;
        move |step: &Step| step.key == key
    };
    let start = after
        .first()
        .and_then(|next| before.iter().rposition(like(next)));
    let start = start.filter(|&start| start >= miss.attempt.unwrap_or(0));
    let length = after.iter().position(like(&steps[miss.step]));
    let length = length.filter(|_| miss.attempt.is_none() && start != Some(miss.step));
    [
        start.map(|start| start..miss.step + 1),
        length.map(|length| miss.step..miss.step + 1 + length),
    ]
}
