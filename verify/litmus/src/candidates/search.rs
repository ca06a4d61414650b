//! Chooses a write for each read of one graph, in every way that can add to the answer.
//!
//! To count executions, every choice is tried. To find only states, the search first decides the
//! *values* that the final state depends on, and then looks for one execution with those values.

use super::decisions::{Decision, decisions};
use super::graph::Graph;
use super::progress::Progress;
use super::values::{Conclusion, Solver, Subject};
use crate::cat::{Judge, Program};
use crate::code::Stop;
use crate::error::Result;
use crate::limits::Deadline;
use crate::parser::Test;
use crate::settings::Speedcheck;
use crate::value::Value;
use std::collections::HashMap;

type Witness = HashMap<Subject, usize>;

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
    /// The writes of the last allowed execution that `has_execution` found, by subject.
    witness: Witness,
    /// How often each read has been left without a write. Deciding those first fails soonest.
    failures: Vec<u64>,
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
            witness: HashMap::new(),
            failures: vec![1; graph.size()],
        }
    }

    pub fn run(mut self) -> Result<()> {
        let Some(decisions) = decisions(self.test, self.graph, &mut self.solver) else {
            return Ok(());
        };
        if !self.progress.counts() {
            self.flags = self.judge.possible_flags(self.solver.choices());
        }
        if !self.is_wanted() {
            return Ok(());
        }
        // Choosing what reads see first is usually best, since values and the filter narrow it. But
        // locks have no values, and a model rejects little until it knows their order.
        if self.graph.lock_writes().iter().count() > 1
            && let Some(orders) = self.judge.possible_orders(self.solver.choices())?
        {
            for order in orders {
                self.judge.pinned = Some(order);
                self.start(&decisions)?;
            }
            return Ok(());
        }
        self.start(&decisions)
    }

    fn start(&mut self, decisions: &[Decision]) -> Result<()> {
        match self.progress.counts() || self.stop.is_some() {
            true => self.choose_writes(decisions),
            false => self.choose_values(decisions, None),
        }
    }

    /// Whether a completion of the present choices could add to the answer.
    fn is_wanted(&mut self) -> bool {
        if self.progress.has_too_many() {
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
                let flags = self.judge.possible_flags(self.solver.choices());
                if !self.progress.has_flags(&flags) {
                    return true;
                }
            }
        }
        self.progress.tally.report.counted_all = false;
        false
    }

    /// Decides what the final state depends on. Writes of one value stay together, undecided.
    ///
    /// `known` is an allowed execution that agrees with the choices so far, if one is at hand.
    fn choose_values(&mut self, decisions: &[Decision], known: Option<&Witness>) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        }
        let found;
        let witness = match known {
            Some(known) => known,
            None if self.has_execution(&mut decisions.to_vec())? => {
                found = self.witness.clone();
                &found
            }
            None => return Ok(()),
        };
        let awaited = (0..self.test.observed.len()).find_map(|place| self.solver.awaited(place));
        let Some(index) = decisions
            .iter()
            .position(|open| Some(open.subject) == awaited)
        else {
            return self.record_state(decisions, witness);
        };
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
            let known = writes.contains(&witness[subject]).then_some(witness);
            match *subject {
                Subject::Read(event) if writes.len() > 1 => {
                    self.solver.promise(event, value);
                    narrowed[index].writes = writes;
                }
                _ => {
                    self.solver.choose(*subject, Some(writes[0]));
                    narrowed.remove(index);
                }
            }
            if self.solver.feasible() {
                self.choose_values(&narrowed, known)?;
            }
            self.solver.choose(*subject, None);
            if let Subject::Read(event) = *subject {
                self.solver.promise(event, None);
            }
        }
        Ok(())
    }

    /// The state is decided. One execution shows it, unless more could raise a flag.
    fn record_state(&mut self, decisions: &[Decision], witness: &Witness) -> Result<()> {
        if !self.progress.has_flags(&self.flags) {
            return self.choose_writes(decisions);
        }
        for decision in decisions {
            self.solver
                .choose(decision.subject, Some(witness[&decision.subject]));
        }
        let (state, stop) = (self.state(), self.solver.conclusion().into_stop());
        let tally = &mut self.progress.tally;
        tally.record(self.test, &state, stop.as_ref(), [])?;
        tally.report.counted_all &= decisions.is_empty() && !self.judge.has_had_choice;
        decisions
            .iter()
            .for_each(|open| self.solver.choose(open.subject, None));
        Ok(())
    }

    /// Whether the choices can be completed to an allowed execution, which becomes the witness. The
    /// last witness often differs in little, so its writes are tried first, and all at once.
    fn has_execution(&mut self, decisions: &mut [Decision]) -> Result<bool> {
        for Decision { subject, writes } in decisions.iter_mut() {
            let last = self.witness.get(subject);
            writes.sort_by_key(|write| Some(write) != last);
            self.solver.choose(*subject, Some(writes[0]));
        }
        let is_allowed = self.solver.feasible() && self.is_allowed()?;
        for Decision { subject, writes } in decisions.iter() {
            self.solver.choose(*subject, None);
            if is_allowed {
                self.witness.insert(*subject, writes[0]);
            }
        }
        Ok(is_allowed || !decisions.is_empty() && self.choose_hardest_first(decisions)?)
    }

    fn choose_hardest_first(&mut self, decisions: &mut [Decision]) -> Result<bool> {
        let difficulty = |decision: &Decision| match decision.subject {
            Subject::Read(read) => self.failures[read] * 256 / decision.writes.len() as u64,
            Subject::LastWrite(_) => 0,
        };
        let indices = (0..decisions.len()).rev();
        let Some(hardest) = indices.max_by_key(|&index| difficulty(&decisions[index])) else {
            return self.is_allowed();
        };
        if !self.judge.may_allow(self.solver.choices())? {
            return Ok(false);
        }
        decisions[..=hardest].rotate_right(1);
        let (first, later) = decisions.split_first_mut().expect("one is the hardest");
        let mut is_allowed = false;
        for &write in &first.writes {
            self.solver.choose(first.subject, Some(write));
            is_allowed = self.solver.feasible() && self.choose_hardest_first(later)?;
            if is_allowed {
                self.witness.insert(first.subject, write);
                break;
            }
        }
        self.solver.choose(first.subject, None);
        if let (Subject::Read(read), false) = (first.subject, is_allowed) {
            self.failures[read] += 1;
        }
        Ok(is_allowed)
    }

    /// Records every wanted execution.
    fn choose_writes(&mut self, decisions: &[Decision]) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        }
        let Some((Decision { subject, writes }, later)) = decisions.split_first() else {
            return self.complete();
        };
        // Asking the model costs as much as judging a candidate, so it pays only higher up.
        let is_small = later.is_empty() && writes.len() <= 2;
        if !is_small && !self.judge.may_allow(self.solver.choices())? {
            return Ok(());
        }
        for &write in writes {
            self.judge.deadline().check()?;
            self.solver.choose(*subject, Some(write));
            if self.solver.feasible() {
                self.choose_writes(later)?;
            }
        }
        self.solver.choose(*subject, None);
        Ok(())
    }

    /// Whether the model allows a complete candidate in any way.
    fn is_allowed(&mut self) -> Result<bool> {
        if let Conclusion::Circular = self.solver.conclusion() {
            return Ok(false);
        }
        let choices = self.solver.complete_choices();
        self.judge.allows(choices)
    }

    /// Records the executions of a complete candidate.
    fn complete(&mut self) -> Result<()> {
        let stop = match self.solver.conclusion() {
            Conclusion::Circular => return Ok(()),
            conclusion => conclusion.into_stop(),
        };
        let (state, choices) = (self.state(), self.solver.complete_choices());
        let progress = &mut *self.progress;
        self.judge.each_allowed(choices, &mut |flags| {
            progress
                .tally
                .record(self.test, &state, stop.as_ref(), flags.iter().copied())?;
            let is_enough = stop.is_none() && !progress.counts() && progress.has_flags(&self.flags);
            progress.tally.report.counted_all &= !is_enough;
            Ok(stop.is_none() && !is_enough && !progress.has_too_many())
        })
    }

    /// A value is missing only where arithmetic was undefined, and then the conclusion says so.
    fn state(&mut self) -> Vec<Value> {
        let places = 0..self.test.observed.len();
        Vec::from_iter(places.map(|place| self.solver.observed(place).unwrap_or(Value::ZERO)))
    }
}
