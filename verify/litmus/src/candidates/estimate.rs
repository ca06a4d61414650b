//! Estimates how many executions a test has, without visiting them.
//!
//! A probe walks from the root of the search to one execution, at random, and multiplies the
//! numbers of options that it met. The product's expected value is the number of executions,
//! however lopsided the search is. (This is Knuth's estimate of the size of a backtracking tree.)

use super::decisions::{Decision, decisions};
use super::graph::Graph;
use super::paths::Path;
use super::values::{Conclusion, Solver};
use crate::cat::{Judge, Program};
use crate::error::Result;
use crate::limits::{Deadline, TOO_MANY_TO_COUNT};
use crate::parser::Test;
use fastrand::Rng;

/// How many independent estimates have to agree. One is `k` times too high with a chance of at most
/// about `1 / k`, and the chances multiply.
const ESTIMATES: u64 = 3;
const FEW_COMPLETIONS: u64 = 64;

/// Whether the test has more than [`TOO_MANY_TO_COUNT`] executions. In doubt it has not. Each
/// estimate tries about `effort` options, and is seeded, so a test always gets the same answer.
pub fn has_too_many(
    test: &Test,
    paths: &[Vec<Path>],
    model: &Program,
    deadline: Deadline,
    effort: u64,
) -> Result<bool> {
    for seed in 0..ESTIMATES {
        let mut prober = Prober {
            test,
            random: Rng::with_seed(effort + seed),
            work: 0,
        };
        let (mut probes, mut sum) = (0.0, 0.0);
        let graphs: f64 = paths.iter().map(|own| own.len() as f64).product();
        // A lone graph keeps its judge, which gets faster as it learns what does not change.
        let probes_of_graph = if graphs == 1.0 { u64::MAX } else { 1 };
        while prober.work < effort {
            let picked = paths
                .iter()
                .map(|own| &own[prober.random.usize(..own.len())]);
            let graph = Graph::new(test, picked.collect())?;
            let mut judge = Judge::new(model, &graph, deadline);
            for _ in 0..probes_of_graph {
                sum += graphs * prober.probe(&graph, &mut judge)?;
                probes += 1.0;
                if prober.work >= effort {
                    break;
                }
            }
        }
        if sum / probes <= TOO_MANY_TO_COUNT as f64 {
            return Ok(false);
        }
    }
    Ok(true)
}

struct Prober<'a> {
    test: &'a Test,
    random: Rng,
    /// How many options have been tried.
    work: u64,
}

impl Prober<'_> {
    /// One estimate of the number of this graph's executions.
    fn probe(&mut self, graph: &Graph, judge: &mut Judge) -> Result<f64> {
        self.work += 1;
        judge.deadline().check()?;
        if graph.paths.iter().any(|path| path.stop.is_some()) {
            return Ok(0.0);
        }
        let mut solver = Solver::new(self.test, graph);
        let Some(decisions) = decisions(self.test, graph, &mut solver) else {
            return Ok(0.0);
        };
        let mut product = 1.0;
        for Decision { subject, writes } in decisions {
            let mut options = Vec::new();
            for write in writes {
                self.work += 1;
                solver.choose(subject, Some(write));
                if solver.feasible() && judge.may_allow(solver.choices())? {
                    options.push(write);
                }
            }
            product *= options.len() as f64;
            let Some(write) = self.random.choice(options) else {
                return Ok(0.0);
            };
            solver.choose(subject, Some(write));
        }
        if !matches!(solver.conclusion(), Conclusion::Finished) {
            return Ok(0.0);
        }
        // A random walk through orders often meets a dead end, so few orders are counted instead.
        let mut completions = 0;
        judge.each_allowed(solver.complete_choices(), &mut |_| {
            completions += 1;
            Ok(completions < FEW_COMPLETIONS)
        })?;
        self.work += completions;
        if completions < FEW_COMPLETIONS {
            return Ok(product * completions as f64);
        }
        let (estimate, work) = judge.estimate(solver.complete_choices(), &mut self.random)?;
        self.work += work;
        Ok(product * estimate.max(completions as f64))
    }
}
