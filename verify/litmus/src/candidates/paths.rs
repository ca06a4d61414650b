//! Every way through one thread, with the values that it reads left symbolic.
//!
//! Threads are run apart from each other, so a read may later be given a write from anywhere,
//! even one that depends on it. That is what lets a model allow load buffering.

use crate::code::{Label, Machine, Operation, Step, Stop, Thread, Update};
use crate::error::{Error, Position, Result};
use crate::limits::{Deadline, EVENTS, PATHS_SIZE};
use crate::parser::Test;
use crate::relation::EventSet;
use crate::value::{Operator, Value, undefined_arithmetic};
use std::collections::HashMap;

/// An index into a path's terms.
pub type TermId = usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Term {
    Constant(Value),
    /// The value read by this event of the path.
    Read(usize),
    Binary(Operator, TermId, TermId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
    /// A C11 read-modify-write as one event, as in herd7.
    Update,
    Fence,
    LockRead,
    LockWrite,
    Unlock,
    LockFail,
    ReadLocked,
    ReadUnlocked,
    Srcu,
}

/// Sets of earlier events of the same path that an event depends on.
#[derive(Clone, Copy, Default)]
pub struct Dependencies {
    pub address: EventSet,
    pub data: EventSet,
    /// Through the conditions of the branches that the event is inside.
    pub control: EventSet,
    /// Through the conditions of all branches so far.
    pub branch: EventSet,
    /// Through the expected value of a compare-exchange.
    pub comparand: EventSet,
}

pub struct Event {
    pub kind: Kind,
    pub label: Label,
    pub location: Option<usize>,
    /// What a write writes, a read reads, or an SRCU event carries.
    pub value: Option<TermId>,
    /// Whether a read-modify-write operation made it, even one that failed.
    pub exclusive: bool,
    pub depends: Dependencies,
    pub at: Position,
}

#[derive(Default)]
pub struct Path {
    pub events: Vec<Event>,
    pub terms: Vec<Term>,
    /// Where each [`Term::Binary`] was first computed.
    pub positions: HashMap<TermId, Position>,
    /// The truth that each of these terms must have for the thread to take this path.
    pub constraints: Vec<(TermId, bool)>,
    pub registers: Vec<TermId>,
    pub stop: Option<Stop>,
}

pub struct Settings {
    pub unroll: u32,
    /// Whether a C11 read-modify-write is a read and a write (herd7's `normw` variant).
    pub split_updates: bool,
    pub deadline: Deadline,
}

/// Runs the thread once for each sequence of choices.
pub fn paths(test: &Test, number: usize, settings: &Settings) -> Result<Vec<Path>> {
    let thread: &Thread = &test.threads[number];
    let mut targets = Vec::from_iter(0..test.locations.len());
    targets.retain(|&location| test.locations[location].escapes);
    let (mut paths, mut choices) = (Vec::new(), Vec::new());
    let mut size = 0;
    while size <= PATHS_SIZE {
        settings.deadline.check()?;
        let mut machine = Symbolic {
            thread: number,
            split_updates: settings.split_updates,
            targets: &targets,
            choices,
            ..Symbolic::default()
        };
        let (registers, stop) = thread.run(&mut machine, settings.unroll);
        size += 1 + machine.choices.len() + machine.path.terms.len() + machine.path.events.len();
        if machine.path.events.len() == EVENTS {
            return Err(too_many_events(&thread.at));
        }
        if !matches!(stop, Some(Stop::Blocked)) {
            paths.push(Path {
                registers: registers.iter().map(|symbol| symbol.term).collect(),
                stop,
                ..machine.path
            });
        }
        choices = machine.choices;
        while choices.pop_if(|last| last.taken + 1 == last.of).is_some() {}
        match choices.last_mut() {
            Some(last) => last.taken += 1,
            None => return Ok(paths),
        }
    }
    let message = format!("this thread has too many paths: the limit is {PATHS_SIZE} steps in all");
    Err(thread.at.error(message))
}

pub fn too_many_events(at: &Position) -> Error {
    at.error(format!(
        "too many events in one execution: the limit is {EVENTS}"
    ))
}

/// A term, and the reads that it depends on syntactically: `r0 - r0` is 0, but depends on a read.
#[derive(Clone, Copy)]
struct Symbol {
    term: TermId,
    reads: EventSet,
}

struct Choice {
    taken: usize,
    of: usize,
}

#[derive(Default)]
struct Symbolic<'a> {
    thread: usize,
    split_updates: bool,
    /// The locations that a computed address may be.
    targets: &'a [usize],
    choices: Vec<Choice>,
    choices_made: usize,
    path: Path,
    term_ids: HashMap<Term, TermId>,
    /// The reads that control each open branch, those of outer branches included.
    controls: Vec<EventSet>,
    branched_on: EventSet,
}

impl Symbolic<'_> {
    fn choose(&mut self, of: usize) -> usize {
        if self.choices_made == self.choices.len() {
            self.choices.push(Choice { taken: 0, of });
        }
        self.choices_made += 1;
        self.choices[self.choices_made - 1].taken
    }

    fn term(&mut self, term: Term) -> TermId {
        *self.term_ids.entry(term).or_insert_with(|| {
            self.path.terms.push(term);
            self.path.terms.len() - 1
        })
    }

    fn as_constant(&self, term: TermId) -> Option<Value> {
        match self.path.terms[term] {
            Term::Constant(value) => Some(value),
            _ => None,
        }
    }

    fn known_truth(&self, term: TermId) -> Option<bool> {
        let constraint = self.path.constraints.iter().find(|known| known.0 == term);
        let constant = self.as_constant(term).map(Value::is_true);
        constant.or(constraint.map(|known| known.1))
    }

    fn require(&mut self, condition: Symbol, truth: bool) -> Step<()> {
        match self.known_truth(condition.term) {
            Some(known) if known != truth => return Err(Stop::Blocked),
            Some(_) => {}
            None => self.path.constraints.push((condition.term, truth)),
        }
        Ok(())
    }

    fn decide(&mut self, condition: Symbol) -> bool {
        self.known_truth(condition.term).unwrap_or_else(|| {
            let truth = self.choose(2) == 0;
            self.path.constraints.push((condition.term, truth));
            truth
        })
    }

    /// Tries each location that `address` could be.
    fn locate(&mut self, address: Symbol, at: &Position) -> Step<Target> {
        let reads = address.reads;
        if let Some(Value::Address(location)) = self.as_constant(address.term) {
            return Ok(Target { location, reads });
        }
        for &location in self.targets {
            let candidate = self.constant(Value::Address(location));
            let is_candidate = self.binary(Operator::Equal, [address, candidate], at)?;
            if self.decide(is_candidate) {
                return Ok(Target { location, reads });
            }
        }
        Err(Stop::InvalidAddress(at.clone()))
    }

    /// Adds an event, and returns the symbol for what it read, which is `value` if that is given.
    fn emit(
        &mut self,
        (kind, label): (Kind, &Label),
        target: Option<Target>,
        value: Option<Symbol>,
        at: &Position,
    ) -> Step<Symbol> {
        let index = self.path.events.len();
        if index == EVENTS {
            return Err(Stop::Blocked);
        }
        let term = match (kind, value) {
            (Kind::Read, _) => Some(self.term(Term::Read(index))),
            _ => value.map(|value| value.term),
        };
        self.path.events.push(Event {
            kind,
            label: label.clone(),
            location: target.map(|target| target.location),
            value: term,
            exclusive: false,
            depends: Dependencies {
                address: target.map(|target| target.reads).unwrap_or_default(),
                data: value.map(|value| value.reads).unwrap_or_default(),
                control: self.controls.last().copied().unwrap_or_default(),
                branch: self.branched_on,
                comparand: EventSet::default(),
            },
            at: at.clone(),
        });
        Ok(Symbol {
            term: term.unwrap_or_else(|| self.term(Term::Constant(Value::ZERO))),
            reads: EventSet::from_iter([index]),
        })
    }

    fn update(&mut self, update: &Update, on: &[Symbol], at: &Position) -> Step<Symbol> {
        let target = Some(self.locate(on[0], at)?);
        let failure = update.guard.as_ref().filter(|_| self.choose(2) == 1);
        let fence = (update.fenced && failure.is_none()).then(|| Label::tag("mb"));
        if let Some(fence) = &fence {
            self.emit((Kind::Fence, fence), None, None, at)?;
        }
        let whole = matches!(update.read, Label::Order(_)) && !self.split_updates;
        let (read, write) = match (failure, &update.read) {
            (Some((_, label)), _) => (label.clone(), Label::Plain),
            (None, Label::Order(order)) if !whole => (
                Label::Order(order.for_read()),
                Label::Order(order.for_write()),
            ),
            (None, _) => (update.read.clone(), update.write.clone()),
        };
        let first = self.path.events.len();
        let old = self.emit((Kind::Read, &read), target, None, at)?;
        if let Some((comparison, _)) = update.guard {
            let passes = self.binary(comparison, [old, on[2]], at)?;
            self.require(passes, failure.is_none())?;
            self.path.events[first].depends.comparand = on[2].reads;
        }
        if failure.is_none() {
            let new = match update.operator {
                Some(operator) => self.binary(operator, [old, on[1]], at)?,
                None => on[1],
            };
            if whole {
                let event = &mut self.path.events[first];
                (event.kind, event.value) = (Kind::Update, Some(new.term));
                event.depends.data = on[1].reads;
            } else {
                self.emit((Kind::Write, &write), target, Some(new), at)?;
            }
        }
        for event in &mut self.path.events[first..] {
            event.exclusive = true;
        }
        if let Some(fence) = &fence {
            self.emit((Kind::Fence, fence), None, None, at)?;
        }
        Ok(old)
    }

    /// Emits lock events, which have no values: the model decides which outcomes are possible.
    fn lock(&mut self, kinds: &[Kind], result: bool, on: &[Symbol], at: &Position) -> Step<Symbol> {
        let target = Some(self.locate(on[0], at)?);
        let reads = EventSet::from_iter([self.path.events.len() % EVENTS]);
        for &kind in kinds {
            self.emit((kind, &Label::Plain), target, None, at)?;
        }
        let term = self.constant(result.into()).term;
        Ok(Symbol { term, reads })
    }
}

/// A location, and the reads that its address was computed from.
#[derive(Clone, Copy)]
struct Target {
    location: usize,
    reads: EventSet,
}

impl Machine for Symbolic<'_> {
    type Value = Symbol;

    fn constant(&mut self, value: Value) -> Symbol {
        Symbol {
            term: self.term(Term::Constant(value)),
            reads: EventSet::default(),
        }
    }

    fn binary(&mut self, op: Operator, [left, right]: [Symbol; 2], at: &Position) -> Step<Symbol> {
        use Operator::*;
        let same = left.term == right.term;
        let term = match (
            op,
            self.as_constant(left.term),
            self.as_constant(right.term),
        ) {
            (_, Some(left), Some(right)) => {
                let undefined = || Stop::Failed(undefined_arithmetic(at));
                Term::Constant(op.apply(left, right).ok_or_else(undefined)?)
            }
            // Artificial dependencies. Folding them gives values to cycles that pass through them.
            (Subtract | Xor | NotEqual, ..) if same => Term::Constant(Value::ZERO),
            (Equal, ..) if same => Term::Constant(true.into()),
            (And | Multiply | Both, a, b) if [a, b].contains(&Some(Value::ZERO)) => {
                Term::Constant(Value::ZERO)
            }
            _ => Term::Binary(op, left.term, right.term),
        };
        let id = self.term(term);
        if let Term::Binary(..) = term {
            self.path.positions.entry(id).or_insert_with(|| at.clone());
        }
        Ok(Symbol {
            term: id,
            reads: left.reads.union(&right.reads),
        })
    }

    fn perform(&mut self, operation: &Operation, on: &[Symbol], at: &Position) -> Step<Symbol> {
        const ACQUIRE: &[Kind] = &[Kind::LockRead, Kind::LockWrite];
        match operation {
            Operation::Load(label) => {
                let target = self.locate(on[0], at)?;
                self.emit((Kind::Read, label), Some(target), None, at)
            }
            Operation::Store(label) => {
                let target = self.locate(on[0], at)?;
                self.emit((Kind::Write, label), Some(target), Some(on[1]), at)?;
                Ok(on[1])
            }
            Operation::Fence(label) => self.emit((Kind::Fence, label), None, None, at),
            Operation::Update(update) => self.update(update, on, at),
            Operation::Choose => {
                let choice = self.choose(2) == 1;
                Ok(self.constant(choice.into()))
            }
            Operation::Assume => self.require(on[0], true).map(|()| on[0]),
            Operation::Lock => self.lock(ACQUIRE, true, on, at),
            Operation::Unlock => self.lock(&[Kind::Unlock], false, on, at),
            Operation::TryLock => match self.choose(2) {
                0 => self.lock(ACQUIRE, true, on, at),
                _ => self.lock(&[Kind::LockFail], false, on, at),
            },
            Operation::IsLocked => match self.choose(2) {
                0 => self.lock(&[Kind::ReadLocked], true, on, at),
                _ => self.lock(&[Kind::ReadUnlocked], false, on, at),
            },
            Operation::Srcu(label) => {
                // Each `srcu_read_lock` gives a value of its own, for its unlock to hand back.
                let target = self.locate(on[0], at)?;
                let unique = (self.thread + 1) * 1000 + self.path.events.len();
                let unique = self.constant(Value::Integer(unique as i32));
                let value = on.get(1).copied().unwrap_or(unique);
                self.emit((Kind::Srcu, label), Some(target), Some(value), at)?;
                Ok(unique)
            }
        }
    }

    fn enter(&mut self, condition: Symbol) -> bool {
        let outer = self.controls.last().copied().unwrap_or_default();
        self.controls.push(outer.union(&condition.reads));
        self.branched_on = self.branched_on.union(&condition.reads);
        self.decide(condition)
    }

    fn leave(&mut self, result: Symbol) -> Symbol {
        let inner = self.controls.pop().unwrap_or_default();
        let outer = self.controls.last().copied().unwrap_or_default();
        Symbol {
            term: result.term,
            reads: result.reads.union(&inner.zip(&outer, |a, b| a & !b)),
        }
    }
}
