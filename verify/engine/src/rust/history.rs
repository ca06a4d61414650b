//! What a thread has asked and been told, so that it can be run again without the search.
//!
//! Such a run is a *rehearsal*. It follows a script, and stops where the thread departs from it.

use super::states::Recurrence;
use crate::Position;
use crate::front_end::{Reply, Request};
use crate::thread::{Op, Target};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::ops::Range;
use std::time::Duration;

/// A request, by its hashes, and its reply.
#[derive(Clone, Copy)]
pub(super) struct Step {
    /// Of the operation and its place in the source.
    pub line: u64,
    /// Of that, and of the address and the value.
    pub key: u64,
    pub reply: Reply,
    /// The operation and what it acts on. The audit does not need them.
    pub access: Option<(Op, Target)>,
}

impl Step {
    pub const WORDS: usize = 4;

    /// `request`, as yet without a reply.
    pub fn of(request: &Request) -> Self {
        let Position { file, line, column } = request.source.position;
        let line = FxBuildHasher.hash_one((request.op as u8, file.len(), line, column));
        Self {
            line,
            key: FxBuildHasher.hash_one((line, request.target, request.value)),
            reply: Reply::default(),
            access: Some((request.op, request.target)),
        }
    }

    pub fn words(&self) -> [u64; Self::WORDS] {
        let Reply { value, variant, .. } = self.reply;
        [self.line, self.key, value, variant.into()]
    }

    pub fn from_words(&[line, key, value, variant]: &[u64; Self::WORDS]) -> Self {
        let reply = Reply::of(value, variant as u8);
        Self {
            line,
            key,
            reply,
            access: None,
        }
    }
}

/// The steps of a rehearsal: those of a history, some of them repeated.
pub(super) struct Script<'a> {
    steps: &'a [Step],
    repeated: Range<usize>,
    /// How many steps the repetitions add.
    added: usize,
    /// Whether a step may have another address or value than the script's.
    by_line: bool,
    /// With a number, the closures that the search skips are run, and a `poll` pauses so often at
    /// most.
    pub pauses: Option<usize>,
    /// The thread from whose range new nodes get their addresses, if that is another.
    pub addresses_of: Option<usize>,
    /// Whether the thread's states before each round of the repeated steps are compared.
    pub compares_states: bool,
    /// The processor time that the skipped closures may take together.
    pub budget: Option<Duration>,
}

impl<'a> Script<'a> {
    pub fn new(steps: &'a [Step]) -> Self {
        Self::repeating(steps, 0..0, 0)
    }

    /// `steps`, with those in `repeated` taken so many more `times`.
    pub fn repeating(steps: &'a [Step], repeated: Range<usize>, times: usize) -> Self {
        Self {
            steps,
            added: repeated.len() * times,
            repeated,
            by_line: false,
            pauses: None,
            addresses_of: None,
            compares_states: false,
            budget: None,
        }
    }

    /// Lets steps differ from the script's in their addresses and values.
    pub fn by_line(self) -> Self {
        Self {
            by_line: true,
            ..self
        }
    }

    /// The script's step number `index`, if `step` is like it.
    pub fn matching(&self, index: usize, step: &Step) -> Option<&'a Step> {
        self.get(index).filter(|expected| match self.by_line {
            true => expected.line == step.line,
            false => expected.key == step.key,
        })
    }

    pub fn len(&self) -> usize {
        self.steps.len() + self.added
    }

    /// How many steps lead to the repeated ones, and through so many `rounds` of them.
    pub fn start_of_round(&self, rounds: usize) -> usize {
        self.repeated.start + rounds * self.repeated.len()
    }

    /// How many steps lead to the end of the last repetition.
    pub fn end_of_repetitions(&self) -> usize {
        self.repeated.end + self.added
    }

    fn get(&self, index: usize) -> Option<&'a Step> {
        let Range { start, end } = self.repeated;
        self.steps.get(match index.checked_sub(end) {
            None => index,
            Some(past) if past < self.added => start + past % (end - start),
            Some(_) => index - self.added,
        })
    }
}

/// How a rehearsal went.
#[derive(Clone, Copy, Default)]
pub(super) struct Rehearsal {
    /// How many steps of the script the thread took.
    pub matched: usize,
    /// The last closure that the search would skip.
    pub heuristic: Option<Position>,
    /// The last such closure that has panicked.
    pub panicked: Option<Position>,
    /// How many such closures the thread has come to.
    pub heuristics: usize,
    /// The processor time that they have taken, if the script has a budget.
    pub spent: Duration,
    /// Whether a hint has been told false although its closure said true.
    pub is_overruled: bool,
    /// Whether it was stopped for its closures' time, or for a panic after an overruled hint.
    pub is_cut_short: bool,
    /// In the audit: a hash of the first values of the nodes made after any repetitions, and the
    /// place of the last such node.
    pub contents: u64,
    pub node: Option<Position>,
    pub recurrence: Option<Recurrence>,
}

impl Rehearsal {
    /// Whether the thread has done something else than in `other`, which had the same script.
    pub fn departs_from(&self, other: &Self) -> bool {
        (self.matched, self.contents) != (other.matched, other.contents)
    }
}
