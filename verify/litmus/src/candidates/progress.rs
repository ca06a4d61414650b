//! What has been found of a test so far, and what is still wanted.

use crate::parser::{Quantifier, Test};
use crate::report::Tally;
use crate::settings::Speedcheck;
use crate::value::Value;
use std::collections::BTreeSet;

/// What the searches of a test's graphs share.
pub struct Progress {
    pub tally: Tally,
    pub speedcheck: Speedcheck,
    /// How many executions to count at most.
    pub budget: u64,
    /// Flags that executions which were left out might raise.
    pub unexplored_flags: BTreeSet<String>,
}

impl Progress {
    pub fn new(tally: Tally, speedcheck: Speedcheck) -> Self {
        Self {
            tally,
            speedcheck,
            budget: u64::MAX,
            unexplored_flags: BTreeSet::new(),
        }
    }

    pub fn counts(&self) -> bool {
        matches!(self.speedcheck, Speedcheck::False | Speedcheck::Auto)
    }

    pub fn has_too_many(&self) -> bool {
        self.tally.executions() > self.budget
    }

    /// Whether an execution that ends in this state, which may be known only in part, could be news.
    pub fn wants(&self, test: &Test, state: &mut impl FnMut(usize) -> Option<Value>) -> bool {
        let report = &self.tally.report;
        let wants_outcome = |satisfies: bool| {
            let is_witness = satisfies != (test.quantifier == Quantifier::Forall);
            let found = if satisfies {
                report.satisfying
            } else {
                report.violating
            };
            match self.speedcheck {
                Speedcheck::Fast => found == 0,
                Speedcheck::True => found == 0 || is_witness,
                _ => true,
            }
        };
        let may_be_wanted = match test.condition.holds(state) {
            Some(satisfies) => wants_outcome(satisfies),
            None => wants_outcome(true) || wants_outcome(false),
        };
        may_be_wanted && !self.tally.has_state(state)
    }

    pub fn has_flags(&self, flags: &[&str]) -> bool {
        flags
            .iter()
            .all(|&flag| self.tally.report.flags.contains(flag))
    }
}
