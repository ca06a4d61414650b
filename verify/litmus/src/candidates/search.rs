//! Chooses a write for each read of one graph, in every way that can add to the answer.
//!
//! To count executions, every choice is tried. To find only states, the search first decides the
//! *values* that the final state depends on, and then looks for one execution with those values.

use super::graph::Graph;
use super::values::{Conclusion, Solver, Subject};
use crate::cat::{Choices, Judge, Program};
use crate::code::Stop;
use crate::error::Result;
use crate::limits::{COUNTED_EXECUTIONS, Deadline, SAMPLED_EXECUTIONS};
use crate::parser::{Cell, Quantifier, Test};
use crate::relation::Relation;
use crate::report::Tally;
use crate::settings::Speedcheck;
use crate::value::Value;
use std::collections::BTreeSet;

/// What the searches of a test's graphs share.
pub struct Progress {
    pub tally: Tally,
    speedcheck: Speedcheck,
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

    fn counts(&self) -> bool {
        matches!(self.speedcheck, Speedcheck::False | Speedcheck::Auto)
    }

    fn check_count(&mut self) {
        let found = self.tally.executions();
        self.has_too_many |= self.speedcheck == Speedcheck::Auto
            && found >= SAMPLED_EXECUTIONS
            && found as f64 > self.done * COUNTED_EXECUTIONS as f64;
    }

    /// Whether an execution that ends in this state, which may be known only in part, could be news.
    fn wants(&self, test: &Test, state: &mut impl FnMut(usize) -> Option<Value>) -> bool {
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

    fn has_flags(&self, flags: &[&str]) -> bool {
        flags
            .iter()
            .all(|&flag| self.tally.report.flags.contains(flag))
    }
}

#[derive(Clone)]
struct Decision {
    subject: Subject,
    writes: Vec<usize>,
}

pub struct Search<'a> {
    test: &'a Test,
    graph: &'a Graph<'a>,
    solver: Solver<'a>,
    judge: Judge<'a>,
    progress: &'a mut Progress,
    /// Why a thread of this graph does not reach its end.
    stop: Option<&'a Stop>,
    /// The flags that an execution of this graph might raise.
    flags: Vec<&'a str>,
}

impl<'a> Search<'a> {
    pub fn new(
        test: &'a Test,
        graph: &'a Graph<'a>,
        model: &'a Program,
        deadline: Deadline,
        progress: &'a mut Progress,
    ) -> Self {
        Self {
            test,
            graph,
            solver: Solver::new(test, graph),
            judge: Judge::new(model, graph, deadline),
            progress,
            stop: graph.paths.iter().find_map(|path| path.stop.as_ref()),
            flags: Vec::new(),
        }
    }

    /// `share` is this graph's fraction of the whole search.
    pub fn run(mut self, share: f64) -> Result<()> {
        let Some(decisions) = self.decisions() else {
            return Ok(());
        };
        if !self.progress.counts() {
            self.flags = self.judge.possible_flags(self.choices(None));
        }
        if !self.is_wanted() {
            return Ok(());
        }
        // Choosing what reads see first is usually best, since values and the filter narrow it. But
        // locks have no values, and a model rejects little until it knows their order.
        if self.graph.lock_writes().iter().count() > 1
            && let Some(orders) = self.judge.possible_orders(self.choices(None))?
        {
            let (before, share) = (self.progress.done, share / orders.len() as f64);
            for (index, order) in orders.into_iter().enumerate() {
                self.judge.pinned = Some(order);
                self.progress.done = before + share * index as f64;
                self.start(&decisions, share)?;
            }
            return Ok(());
        }
        self.start(&decisions, share)
    }

    fn start(&mut self, decisions: &[Decision], share: f64) -> Result<()> {
        match self.progress.counts() || self.stop.is_some() {
            true => self.choose_writes(decisions, share),
            false => self.choose_values(decisions, true),
        }
    }

    /// The open decisions in the order in which to make them, or `None` if one has no feasible write.
    fn decisions(&mut self) -> Option<Vec<Decision>> {
        let (graph, solver) = (self.graph, &mut self.solver);
        let reads = graph.nodes.iter().enumerate().filter_map(|(event, node)| {
            Some((
                Subject::Read(event),
                node.location.filter(|_| node.reads())?,
            ))
        });
        let last_writes = self
            .test
            .observed
            .iter()
            .filter_map(|place| match place.cell {
                Cell::Location(location) => Some((Subject::LastWrite(location), location)),
                Cell::Register { .. } => None,
            });
        solver.feasible().then_some(())?;
        let mut decisions = Vec::<Decision>::new();
        for (subject, location) in reads.chain(last_writes) {
            // `x` and `x[0]` are one location.
            if decisions.iter().any(|known| known.subject == subject) {
                continue;
            }
            let writes_here = |event: usize| {
                graph.nodes[event].writes() && graph.nodes[event].location == Some(location)
            };
            let mut writes = Vec::from_iter(graph.set(writes_here).iter());
            match subject {
                Subject::Read(event) => writes.retain(|&write| write != event),
                // The initial write is last only where it is alone.
                Subject::LastWrite(_) if writes.len() > 1 => drop(writes.remove(0)),
                Subject::LastWrite(_) => {}
            }
            writes.retain(|&write| {
                solver.choose(subject, Some(write));
                solver.feasible()
            });
            // A forced choice stays, and narrows the later ones.
            let forced = (writes.len() == 1).then_some(*writes.first()?);
            solver.choose(subject, forced);
            if forced.is_none() {
                decisions.push(Decision { subject, writes });
            }
        }
        decisions.sort_by_key(|decision| match decision.subject {
            Subject::Read(event) => (false, graph.nodes[event].location),
            Subject::LastWrite(location) => (true, Some(location)),
        });
        solver.feasible().then_some(decisions)
    }

    /// Whether a completion of the present choices could add to the answer.
    fn is_wanted(&mut self) -> bool {
        if self.progress.has_too_many {
            return false;
        }
        if let Some(stop) = self.stop {
            return !self.progress.tally.has_stop(stop);
        }
        let state = &mut |place| self.solver.observed(place);
        if self.progress.counts() || self.progress.wants(self.test, state) {
            return true;
        }
        if !self.progress.has_flags(&self.flags) {
            if self.progress.speedcheck != Speedcheck::States {
                let flags = self.flags.iter().map(|&flag| flag.into());
                self.progress.unexplored_flags.extend(flags);
            } else {
                let flags = self.judge.possible_flags(self.choices(None));
                if !self.progress.has_flags(&flags) {
                    return true;
                }
            }
        }
        self.progress.tally.report.counted_all = false;
        false
    }

    /// Decides what the final state depends on. Writes of one value stay together, undecided.
    fn choose_values(&mut self, decisions: &[Decision], is_new_to_model: bool) -> Result<()> {
        self.judge.deadline().check()?;
        if !self.is_wanted() {
            return Ok(());
        }
        let awaited = (0..self.test.observed.len()).find_map(|place| self.solver.awaited(place));
        let awaited = decisions
            .iter()
            .position(|open| Some(open.subject) == awaited);
        let Some(index) = awaited else {
            return self.choose_writes(decisions, 0.0);
        };
        if is_new_to_model && !self.judge.may_allow(self.choices(None))? {
            return Ok(());
        }
        let Decision { subject, writes } = &decisions[index];
        let mut groups = Vec::<(Option<Value>, Vec<usize>)>::new();
        for &write in writes {
            let value = self.solver.value_of(write);
            let value = value.filter(|_| matches!(subject, Subject::Read(_)));
            match groups
                .iter_mut()
                .find(|group| value.is_some() && group.0 == value)
            {
                Some(group) => group.1.push(write),
                None => groups.push((value, vec![write])),
            }
        }
        for (value, writes) in groups {
            let mut narrowed = decisions.to_vec();
            let is_single = writes.len() == 1;
            match *subject {
                Subject::Read(event) if !is_single => {
                    self.solver.promise(event, value);
                    narrowed[index].writes = writes;
                }
                _ => {
                    self.solver.choose(*subject, Some(writes[0]));
                    narrowed.remove(index);
                }
            }
            if self.solver.feasible() {
                self.choose_values(&narrowed, is_single)?;
            }
            self.solver.choose(*subject, None);
            if let Subject::Read(event) = *subject {
                self.solver.promise(event, None);
            }
        }
        Ok(())
    }

    fn choose_writes(&mut self, decisions: &[Decision], share: f64) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        }
        let Some((Decision { subject, writes }, later)) = decisions.split_first() else {
            return self.complete();
        };
        // Asking the model costs as much as judging a candidate, so it pays only higher up.
        let is_small = later.is_empty() && writes.len() <= 2;
        if !is_small && !self.judge.may_allow(self.choices(None))? {
            return Ok(());
        }
        let (before, share) = (self.progress.done, share / writes.len() as f64);
        for (index, &write) in writes.iter().enumerate() {
            self.judge.deadline().check()?;
            self.progress.done = before + share * index as f64;
            self.solver.choose(*subject, Some(write));
            if self.solver.feasible() {
                self.choose_writes(later, share)?;
            }
        }
        self.solver.choose(*subject, None);
        Ok(())
    }

    fn complete(&mut self) -> Result<()> {
        let stop = match self.solver.conclusion() {
            Conclusion::Circular => return Ok(()),
            Conclusion::Finished => None,
            Conclusion::Stopped(stop) => Some(stop),
        };
        // A value is missing only where arithmetic was undefined, and then `stop` says so.
        let places = 0..self.test.observed.len();
        let state = places.map(|place| self.solver.observed(place).unwrap_or(Value::ZERO));
        let state = Vec::from_iter(state);
        let values = (0..self.graph.size()).map(|event| self.solver.value_of(event));
        let values = values.collect();
        let choices = self.choices(Some(values));
        let (progress, mut is_repeat) = (&mut *self.progress, false);
        self.judge.each_allowed(choices, &mut |flags| {
            let flags = flags.iter().copied();
            progress
                .tally
                .record(self.test, &state, stop.as_ref(), flags)?;
            progress.check_count();
            // The rest differ only in what the model chooses. Waiting for a second one tells
            // whether any are left out.
            let is_enough = is_repeat && !progress.counts() && progress.has_flags(&self.flags);
            progress.tally.report.counted_all &= !is_enough;
            is_repeat = true;
            Ok(stop.is_none() && !is_enough && !progress.has_too_many)
        })
    }

    fn choices(&self, values: Option<Vec<Option<Value>>>) -> Choices {
        let sources = self.solver.sources.iter().enumerate();
        let pairs = sources.filter_map(|(read, write)| Some(((*write)?, read)));
        let last_writes = &self.solver.last_writes;
        Choices {
            reads_from: Relation::from_pairs(self.graph.size(), pairs),
            last_writes: last_writes.iter().flatten().copied().collect(),
            has_all_last_writes: self.test.observed.iter().all(|place| match place.cell {
                Cell::Location(location) => last_writes[location].is_some(),
                Cell::Register { .. } => true,
            }),
            values,
        }
    }
}
