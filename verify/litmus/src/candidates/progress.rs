//! What has been found of a test so far, and what is still wanted.

use crate::limits::TOO_MANY_TO_COUNT;
use crate::parser::{Quantifier, Test};
use crate::report::Tally;
use crate::settings::Speedcheck;
use crate::value::Value;
use std::collections::BTreeSet;

/// What the searches of a test's graphs share.
pub struct Progress {
    pub tally: Tally,
    pub speedcheck: Speedcheck,
    /// The fraction of the search tree that is behind us, if siblings were equally large.
    pub done: f64,
    /// Set when [`Speedcheck::Auto`] gives up counting.
    pub has_too_many: bool,
    /// Flags that executions which were left out might raise.
    pub unexplored_flags: BTreeSet<String>,
}

impl Progress {
    pub fn new(tally: Tally, speedcheck: Speedcheck) -> Self {
        Self {
            tally,
            speedcheck,
            done: 0.0,
            has_too_many: false,
            unexplored_flags: BTreeSet::new(),
        }
    }

    pub fn counts(&self) -> bool {
        matches!(self.speedcheck, Speedcheck::False | Speedcheck::Auto)
    }

    pub fn check_count(&mut self) {
        let found = self.tally.executions();
        self.has_too_many |= self.speedcheck == Speedcheck::Auto
            && TOO_MANY_TO_COUNT
                .iter()
                .any(|&(sample, total)| found >= sample && found as f64 > self.done * total as f64);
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
