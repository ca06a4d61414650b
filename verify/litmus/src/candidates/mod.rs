//! Enumerates a test's candidate executions, for a cat model to judge.
//!
//! A candidate is a path through each thread, a write for each read, and a last write for each
//! observed location. The model adds the coherence order itself. Nothing about memory is assumed:
//! an incomplete candidate is abandoned only if its values contradict its paths or the test's
//! filter, or if the model already rejects it.

pub mod graph;
pub mod paths;
mod values;

use crate::cat::{Choices, Judge, Program};
use crate::error::Result;
use crate::parser::{Cell, Test};
use crate::relation::Relation;
use crate::report::{Report, Tally};
use crate::value::Value;
use graph::Graph;
use paths::Settings;
use values::Solver;

pub fn run(test: &Test, model: &Program, settings: &Settings) -> Result<Report> {
    let threads = 0..test.threads.len();
    let paths = threads.map(|thread| paths::paths(test, thread, settings));
    let paths = paths.collect::<Result<Vec<_>>>()?;
    for event in paths.iter().flatten().flat_map(|path| &path.events) {
        model.check_tag(event)?;
    }
    let mut tally = Tally::new(test);
    let mut picks = vec![0; paths.len()];
    while paths.iter().all(|own| !own.is_empty()) {
        settings.deadline.check()?;
        let picked = paths.iter().zip(&picks).map(|(own, &pick)| &own[pick]);
        let graph = Graph::new(test, picked.collect())?;
        let mut solver = Solver::new(test, &graph);
        if let Some(decisions) = decisions(test, &graph, &mut solver) {
            let mut search = Search {
                test,
                size: graph.size(),
                solver,
                judge: Judge::new(model, &graph, settings.deadline),
                tally: &mut tally,
            };
            search.start(&decisions, graph.lock_writes().iter().count() > 1)?;
        }
        let Some(thread) = (0..picks.len()).find(|&t| picks[t] + 1 < paths[t].len()) else {
            break;
        };
        picks[thread] += 1;
        picks[..thread].fill(0);
    }
    Ok(tally.report(test))
}

/// Something that needs a write.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Read { location: usize, event: usize },
    LastWrite { location: usize },
}

impl Subject {
    fn choose(self, write: Option<usize>, solver: &mut Solver) {
        match self {
            Self::Read { event, .. } => solver.sources[event] = write,
            Self::LastWrite { location } => solver.last_writes[location] = write,
        }
    }
}

struct Decision {
    subject: Subject,
    writes: Vec<usize>,
}

/// The decisions in the order in which to make them, or `None` if one has no feasible write.
fn decisions(test: &Test, graph: &Graph, solver: &mut Solver) -> Option<Vec<Decision>> {
    let reads = graph.nodes.iter().enumerate().filter_map(|(event, node)| {
        let location = node.location.filter(|_| node.reads())?;
        Some(Subject::Read { location, event })
    });
    let last_writes = test.observed.iter().filter_map(|place| match place.cell {
        Cell::Location(location) => Some(Subject::LastWrite { location }),
        Cell::Register { .. } => None,
    });
    solver.feasible().then_some(())?;
    let mut decisions = Vec::new();
    for subject in reads.chain(last_writes) {
        let (Subject::Read { location, .. } | Subject::LastWrite { location }) = subject;
        let writes_here = |event: usize| {
            graph.nodes[event].writes() && graph.nodes[event].location == Some(location)
        };
        let mut writes = Vec::from_iter(graph.set(writes_here).iter());
        match subject {
            Subject::Read { event, .. } => writes.retain(|&write| write != event),
            // The initial write is last only where it is alone.
            Subject::LastWrite { .. } if writes.len() > 1 => drop(writes.remove(0)),
            Subject::LastWrite { .. } => {}
        }
        writes.retain(|&write| {
            subject.choose(Some(write), solver);
            solver.feasible()
        });
        // A forced choice stays, and narrows the later ones.
        let forced = (writes.len() == 1).then_some(*writes.first()?);
        subject.choose(forced, solver);
        if forced.is_none() {
            decisions.push(Decision { subject, writes });
        }
    }
    decisions.sort_by_key(|decision| decision.subject);
    solver.feasible().then_some(decisions)
}

struct Search<'a> {
    test: &'a Test,
    size: usize,
    solver: Solver<'a>,
    judge: Judge<'a>,
    tally: &'a mut Tally,
}

impl Search<'_> {
    /// Choosing what reads see first is usually best, since values and the filter narrow it. But
    /// locks have no values, and a model rejects little until it knows their order.
    fn start(&mut self, decisions: &[Decision], orders_first: bool) -> Result<()> {
        if orders_first && let Some(orders) = self.judge.possible_orders(self.choices(None))? {
            return orders.into_iter().try_for_each(|order| {
                self.judge.pinned = Some(order);
                self.explore(decisions)
            });
        }
        self.explore(decisions)
    }

    fn explore(&mut self, decisions: &[Decision]) -> Result<()> {
        let Some((Decision { subject, writes }, later)) = decisions.split_first() else {
            return self.complete();
        };
        // Asking the model costs as much as judging a candidate, so it pays only higher up.
        let is_small = later.is_empty() && writes.len() <= 2;
        if !is_small && !self.judge.may_allow(self.choices(None))? {
            return Ok(());
        }
        for &write in writes {
            self.judge.deadline().check()?;
            subject.choose(Some(write), &mut self.solver);
            if self.solver.feasible() {
                self.explore(later)?;
            }
        }
        subject.choose(None, &mut self.solver);
        Ok(())
    }

    fn complete(&mut self) -> Result<()> {
        let Some(stop) = self.solver.conclusion() else {
            return Ok(());
        };
        // A value is missing only where arithmetic was undefined, and then `stop` says so.
        let places = 0..self.test.observed.len();
        let state = places.map(|place| self.solver.observed(place).unwrap_or(Value::ZERO));
        let state = Vec::from_iter(state);
        let values = (0..self.size).map(|event| self.solver.value_of(event));
        let values = values.collect();
        self.judge
            .each_allowed(self.choices(Some(values)), &mut |flags| {
                let flags = flags.iter().copied();
                self.tally.record(self.test, &state, stop.as_ref(), flags)
            })
    }

    fn choices(&self, values: Option<Vec<Option<Value>>>) -> Choices {
        let sources = self.solver.sources.iter().enumerate();
        let pairs = sources.filter_map(|(read, write)| Some(((*write)?, read)));
        Choices {
            reads_from: Relation::from_pairs(self.size, pairs),
            last_writes: self.solver.last_writes.iter().flatten().copied().collect(),
            values,
        }
    }
}
