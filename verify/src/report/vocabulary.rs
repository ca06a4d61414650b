//! What a language calls the things in an execution.

use super::names::Names;
use crate::source;
use vsyncer_c::{Finding, Operation};
use vsyncer_engine::{Bug, BugKind, Execution, StepId, StepKind};

/// `location` is an index into the execution's locations, and `step` the access to it, if any.
pub trait Vocabulary {
    fn variable(&self, location: usize, step: Option<StepId>) -> String;

    fn value(&self, location: usize, step: Option<StepId>, value: u64) -> String;

    fn object(&self, address: u64) -> Option<String>;

    fn function(&self, step: StepId) -> Option<String>;

    fn operation(&self, _step: StepId) -> Operation {
        Operation::Access
    }

    fn title(&self, bug: &Bug) -> &'static str {
        bug.title()
    }

    /// How a thread that has failed an assertion ends.
    fn failed(&self) -> &'static str;
}

pub struct Rust<'a>(pub &'a Execution, pub Names);

impl Vocabulary for Rust<'_> {
    fn variable(&self, location: usize, _: Option<StepId>) -> String {
        self.1.variable(location).to_owned()
    }

    fn value(&self, location: usize, _: Option<StepId>, value: u64) -> String {
        self.1.value(location, value)
    }

    fn object(&self, address: u64) -> Option<String> {
        self.1.object(address)
    }

    fn function(&self, step: StepId) -> Option<String> {
        source::call_at(self.0.step(step).position).map(|call| call.function)
    }

    fn failed(&self) -> &'static str {
        "panicked"
    }
}

/// C and C++, whose names come from debug information.
pub struct C<'a>(pub &'a Execution, pub &'a Finding);

impl C<'_> {
    fn part(&self, step: Option<StepId>) -> Option<(u8, u8)> {
        self.1.step(self.0.tag(step?))?.part
    }
}

impl Vocabulary for C<'_> {
    fn variable(&self, location: usize, step: Option<StepId>) -> String {
        self.1
            .variable(self.0.locations[location].address, self.part(step))
    }

    fn value(&self, location: usize, step: Option<StepId>, value: u64) -> String {
        self.1
            .value(self.0.locations[location].address, self.part(step), value)
    }

    fn object(&self, address: u64) -> Option<String> {
        self.1.object(address)
    }

    fn function(&self, step: StepId) -> Option<String> {
        self.1.step(self.0.tag(step)).map(|detail| detail.function)
    }

    fn operation(&self, step: StepId) -> Operation {
        self.1
            .step(self.0.tag(step))
            .map_or(Operation::Access, |detail| detail.operation)
    }

    fn title(&self, bug: &Bug) -> &'static str {
        let culprits = bug.culprits.iter().map(|&id| self.0.step(id));
        let frees: Vec<_> = culprits
            .filter(|step| step.kind == StepKind::Free)
            .collect();
        match (bug.kind, &frees[..]) {
            (BugKind::UseAfterFree, [end]) if self.1.is_on_stack(end.value) => "use after return",
            _ => bug.title(),
        }
    }

    fn failed(&self) -> &'static str {
        "failed"
    }
}
