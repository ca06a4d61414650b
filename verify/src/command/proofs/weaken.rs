//! Finds which single weakenings make a client fail.
//!
//! A check that passes costs far more than one that fails. So weakenings are tried together: if the
//! client passes with all of them, it passes with each.

use crate::modes;
use crate::optimize::Combination;
use vsyncer_engine::{BugKind, Checker, Options, Orderings, Site, Verdict};

/// A site, and orderings one step weaker than the source's.
pub type Weakening = (Site, Orderings);

pub struct GroupTester<'a> {
    pub checker: &'a mut Checker,
    pub options: &'a dyn Fn() -> Options,
    pub found: Vec<(Weakening, BugKind)>,
}

impl GroupTester<'_> {
    /// Each bug that it reports comes from a run with that weakening alone, so the result does not
    /// depend on the grouping.
    pub fn test(&mut self, group: &[Weakening]) -> Result<(), String> {
        if group.is_empty() {
            return Ok(());
        }
        let options = self.with(group);
        let witness = match (self.checker.run(&options).verdict, group) {
            (Verdict::Verified, _) => return Ok(()),
            (Verdict::TimedOut, _) => return Err("out of time".to_owned()),
            (Verdict::Bug(bug), &[single]) => {
                self.found.push((single, bug.kind));
                return Ok(());
            }
            (Verdict::Unsupported(why), &[(site, weaker)]) => {
                let weaker = modes::describe(weaker);
                return Err(format!("with {} as {weaker}: {why}", site.position));
            }
            (Verdict::Bug(bug), _) => Some(bug.witness),
            (Verdict::Unsupported(_), _) => None,
        };
        let (guilty, rest): (Vec<_>, Vec<_>) = group.iter().partition(|&&single| {
            let options = self.with(&[single]);
            let mut witness = witness.iter();
            witness.any(|witness| self.checker.replay(witness, &options).is_some())
        });
        if guilty.is_empty() {
            let mut halves = group.chunks(group.len().div_ceil(2));
            return halves.try_for_each(|half| self.test(half));
        }
        guilty.chunks(1).try_for_each(|single| self.test(single))?;
        self.test(&rest)
    }

    fn with(&self, group: &[Weakening]) -> Options {
        let mut combination = Combination::default();
        for &(site, weaker) in group {
            let weakest = modes::meet(combination.get(&site), weaker);
            combination.0.insert(site, weakest);
        }
        combination.options(&(self.options)())
    }
}
