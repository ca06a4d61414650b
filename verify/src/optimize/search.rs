//! Linear relaxation, and the adaptive loop around it.

use super::oracle::{Answer, Oracle};
use super::{Choice, Combination, Failure, Optimized, Optimizer, Strategy};
use crate::modes;
use std::time::{Duration, Instant};
use vsyncer_engine::Site;

/// The paper's first time-out for a speculative check.
const FIRST_BUDGET: Duration = Duration::from_millis(10);

pub fn run(optimizer: &Optimizer) -> Result<Optimized, Failure> {
    if optimizer.entries.is_empty() {
        return Err(Failure::NoClient);
    }
    let start = Instant::now();
    let mut search = Search {
        oracle: Oracle::new(optimizer),
        budget: (optimizer.strategy == Strategy::Adaptive).then_some(FIRST_BUDGET),
        survivors: Vec::new(),
    };
    search.oracle.survey(FIRST_BUDGET)?;
    let best = loop {
        let Some(candidate) = search.relax()? else {
            continue;
        };
        match search.oracle.confirm(candidate.clone())? {
            Ok(best) => break best,
            Err(time) => {
                // Its bug may be one that replay cannot find again.
                (search.survivors).retain(|weaker| !candidate.covers(weaker));
                search.grow_budget(time);
            }
        }
    };
    let choices = best.0.into_iter().map(|(site, best)| Choice { site, best });
    Ok(Optimized {
        choices: choices.collect(),
        effort: search.oracle.effort(start.elapsed()),
    })
}

struct Search<'a> {
    oracle: Oracle<'a>,
    /// How long a candidate must survive to be accepted for now. `None` is to the end.
    budget: Option<Duration>,
    /// Combinations that did. Anything stronger would too, so it is not tried.
    survivors: Vec<Combination>,
}

impl Search<'_> {
    /// Gives each site in turn its weakest orderings that are not shown wrong. Returns `None` if it
    /// learns on the way that it must start again.
    ///
    /// `SeqCst` goes first, everywhere at once if possible. Otherwise an early site may become
    /// relaxed at the price of several later ones staying `SeqCst`.
    fn relax(&mut self) -> Result<Option<Combination>, Failure> {
        let top = self.oracle.top().clone();
        let lower =
            |(site, &orderings): (&Site, _)| (*site, modes::without_seq_cst(site.kind, orderings));
        let lowered = Combination(top.0.iter().map(lower).collect());
        let mut current = top.clone();
        if !self.advance(&mut current, [lowered.clone()], None)? {
            return Ok(None);
        }
        for (site, &orderings) in &lowered.0 {
            let candidate = current.with(*site, orderings);
            if !self.advance(&mut current, [candidate], Some(site))? {
                return Ok(None);
            }
        }
        for site in top.0.keys() {
            let weaker = modes::below(site.kind, current.get(site)).into_iter();
            let candidates: Vec<_> = weaker.map(|weak| current.with(*site, weak)).collect();
            if !self.advance(&mut current, candidates, Some(site))? {
                return Ok(None);
            }
        }
        Ok(Some(current))
    }

    /// Moves to the first of `candidates` that is not shown wrong, if any. They differ from
    /// `current` only at `changed`, if that is given. Returns false if the round must start again.
    fn advance(
        &mut self,
        current: &mut Combination,
        candidates: impl IntoIterator<Item = Combination>,
        changed: Option<&Site>,
    ) -> Result<bool, Failure> {
        for candidate in candidates {
            if candidate == *current || self.oracle.refutes(&candidate, changed) {
                continue;
            }
            let accepted = self.try_out(&candidate, changed)?;
            // The check may have found new sites, or a bug that earlier guesses have too.
            let has_new_sites = self.oracle.top().0.len() > current.0.len();
            if has_new_sites || !accepted && self.oracle.newest_refutes(current) {
                return Ok(false);
            }
            if accepted {
                *current = candidate;
                break;
            }
        }
        Ok(true)
    }

    fn try_out(
        &mut self,
        candidate: &Combination,
        changed: Option<&Site>,
    ) -> Result<bool, Failure> {
        if self.survivors.iter().any(|weaker| candidate.covers(weaker)) {
            return Ok(true);
        }
        let answer = self.oracle.check(candidate, changed, self.budget)?;
        if answer == Answer::Undecided {
            self.survivors.push(candidate.clone());
        }
        Ok(answer != Answer::Fails)
    }

    /// The paper adds all the time that the failed check took, so that the next round finds that
    /// bug. Replay finds it here, so a round as a whole is given that much more.
    fn grow_budget(&mut self, time: Duration) {
        let sites = self.oracle.top().0.len().max(1) as u32;
        if let Some(budget) = &mut self.budget {
            if time / sites > *budget {
                self.survivors.clear();
            }
            *budget += time / sites;
        }
    }
}
