//! Every way through one thread, with the values that it reads left symbolic.
//!
//! Threads are run apart from each other, so a read may later be given a write from anywhere,
//! even one that depends on it. That is what lets a model allow load buffering.

use super::symbolic::Symbolic;
use crate::code::{Label, Stop, Thread};
use crate::error::{Error, Position, Result};
use crate::limits::{EVENTS, PATHS_SIZE};
use crate::parser::Test;
use crate::relation::EventSet;
use crate::settings::Settings;
use crate::value::{Operator, Value};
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
    MutexLock,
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
    /// The earlier events of the path that are not before this one in program order.
    pub unsequenced: EventSet,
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

/// Runs the thread once for each sequence of choices.
pub fn paths(test: &Test, number: usize, settings: &Settings) -> Result<Vec<Path>> {
    let thread: &Thread = &test.threads[number];
    let escaping = test.locations.iter().filter(|location| location.escapes);
    let targets = Vec::from_iter(escaping.map(|location| location.address));
    let (mut paths, mut choices) = (Vec::new(), Vec::new());
    let mut size = 0;
    while size <= PATHS_SIZE {
        settings.deadline.check()?;
        let mut machine = Symbolic::new(number, settings.split_updates, &targets, choices);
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
