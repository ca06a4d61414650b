//! The values that follow from a choice, perhaps incomplete, of which write each read sees.

use super::graph::Graph;
use super::paths::{Term, TermId};
use crate::cat::Choices;
use crate::code::Stop;
use crate::parser::{Cell, Test};
use crate::relation::Relation;
use crate::value::{Operator, Value, undefined_arithmetic};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Solved {
    Known(Value),
    /// It depends on this read, which has no write yet.
    Pending(usize),
    /// It is computed from itself. herd7 drops such candidates, and so do we.
    Circular,
    /// It comes from arithmetic that C does not define: this term of this thread.
    Undefined(usize, TermId),
}

/// Something that needs a write.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    Read(usize),
    /// The final value of this location.
    LastWrite(usize),
}

/// What the values of a complete candidate come to.
pub enum Conclusion {
    /// They have no solution.
    Circular,
    Finished,
    Stopped(Stop),
}

impl Conclusion {
    pub fn into_stop(self) -> Option<Stop> {
        match self {
            Self::Stopped(stop) => Some(stop),
            Self::Circular | Self::Finished => None,
        }
    }
}

pub struct Solver<'a> {
    test: &'a Test,
    graph: &'a Graph<'a>,
    /// For each event that reads, its write.
    pub sources: Vec<Option<usize>>,
    /// For a read that has no write yet, the value that its write will have, if that is decided.
    promised: Vec<Option<Value>>,
    /// For each observed location, its last write.
    pub last_writes: Vec<Option<usize>>,
    /// For each thread and term, what has been worked out since the last choice.
    memo: Vec<Vec<Option<Solved>>>,
}

impl<'a> Solver<'a> {
    pub fn new(test: &'a Test, graph: &'a Graph<'a>) -> Self {
        let memo = graph.paths.iter().map(|path| vec![None; path.terms.len()]);
        Self {
            test,
            graph,
            sources: vec![None; graph.size()],
            promised: vec![None; graph.size()],
            last_writes: vec![None; test.locations.len()],
            memo: memo.collect(),
        }
    }

    pub fn choose(&mut self, subject: Subject, write: Option<usize>) {
        match subject {
            Subject::Read(event) => self.sources[event] = write,
            Subject::LastWrite(location) => self.last_writes[location] = write,
        }
        self.forget();
    }

    pub fn promise(&mut self, read: usize, value: Option<Value>) {
        self.promised[read] = value;
        self.forget();
    }

    /// What has been chosen so far, for the model to judge.
    pub fn choices(&self) -> Choices {
        let sources = self.sources.iter().enumerate();
        let pairs = sources.filter_map(|(read, write)| Some(((*write)?, read)));
        Choices {
            reads_from: Relation::from_pairs(self.graph.size(), pairs),
            last_writes: self.last_writes.iter().flatten().copied().collect(),
            has_all_last_writes: self.test.observed.iter().all(|place| match place.cell {
                Cell::Location(location) => self.last_writes[location].is_some(),
                Cell::Register { .. } => true,
            }),
            values: None,
        }
    }

    /// The same with each event's value, once everything is chosen.
    pub fn complete_choices(&mut self) -> Choices {
        let values = (0..self.graph.size()).map(|event| self.value_of(event));
        Choices {
            values: Some(values.collect()),
            ..self.choices()
        }
    }

    fn forget(&mut self) {
        self.memo.iter_mut().for_each(|memo| memo.fill(None));
    }

    /// Whether each thread may still take its path, and the filter may still hold.
    pub fn feasible(&mut self) -> bool {
        let mut is_cut = false;
        for (thread, path) in self.graph.paths.iter().enumerate() {
            is_cut |= matches!(path.stop, Some(Stop::Cut(_)));
            for &(term, truth) in &path.constraints {
                let possible = match self.solve(thread, term) {
                    Solved::Known(Value::ThinAir(_)) | Solved::Circular => false,
                    Solved::Known(value) => value.is_true() == truth,
                    Solved::Undefined(..) => !truth,
                    Solved::Pending(_) => true,
                };
                if !possible {
                    return false;
                }
            }
        }
        is_cut || self.test.filter.holds(&mut |place| self.observed(place)) != Some(false)
    }

    pub fn conclusion(&mut self) -> Conclusion {
        let paths = &self.graph.paths;
        let mut stop = paths.iter().find_map(|path| path.stop.clone());
        for (thread, path) in paths.iter().enumerate() {
            for term in 0..path.terms.len() {
                match self.solve(thread, term) {
                    Solved::Circular => return Conclusion::Circular,
                    Solved::Undefined(thread, term) => {
                        let at = &paths[thread].positions[&term];
                        stop = Some(Stop::Failed(undefined_arithmetic(at)));
                    }
                    Solved::Known(_) | Solved::Pending(_) => {}
                }
            }
        }
        stop.map_or(Conclusion::Finished, Conclusion::Stopped)
    }

    /// What the final value of an observed place waits for, if anything.
    pub fn awaited(&mut self, place: usize) -> Option<Subject> {
        let (thread, term) = match self.test.observed[place].cell {
            Cell::Location(location) => {
                let Some(write) = self.last_writes[location] else {
                    return Some(Subject::LastWrite(location));
                };
                let (thread, event) = self.graph.nodes[write].origin?;
                (thread, event.value?)
            }
            Cell::Register { thread, register } => {
                (thread, self.graph.paths[thread].registers[register])
            }
        };
        match self.solve(thread, term) {
            Solved::Pending(read) => Some(Subject::Read(read)),
            _ => None,
        }
    }

    /// The final value of the test's observed place with this index.
    pub fn observed(&mut self, place: usize) -> Option<Value> {
        match self.test.observed[place].cell {
            Cell::Location(location) => self.value_of(self.last_writes[location]?),
            Cell::Register { thread, register } => {
                self.known(thread, self.graph.paths[thread].registers[register])
            }
        }
    }

    pub fn value_of(&mut self, event: usize) -> Option<Value> {
        let node = &self.graph.nodes[event];
        match node.origin {
            Some((thread, event)) => self.known(thread, event.value?),
            None => Some(self.test.locations[node.location?].initial),
        }
    }

    fn known(&mut self, thread: usize, term: TermId) -> Option<Value> {
        match self.solve(thread, term) {
            Solved::Known(value) => Some(value),
            _ => None,
        }
    }

    fn solve(&mut self, thread: usize, term: TermId) -> Solved {
        if let Some(solved) = self.memo[thread][term] {
            return solved;
        }
        // Whoever finds this before it is replaced has come round a cycle.
        self.memo[thread][term] = Some(Solved::Circular);
        let solved = match self.graph.paths[thread].terms[term] {
            Term::Constant(value) => Solved::Known(value),
            Term::Read(event) => self.read(self.graph.starts[thread] + event),
            Term::Binary(operator, left, right) => {
                let (left, right) = (self.solve(thread, left), self.solve(thread, right));
                combine(operator, left, right).unwrap_or(Solved::Undefined(thread, term))
            }
        };
        self.memo[thread][term] = Some(solved);
        solved
    }

    /// Follows writes that only copy what was read. If they form a cycle any value would do, and
    /// the cycle's first event names it.
    fn read(&mut self, mut read: usize) -> Solved {
        let (graph, mut first) = (self.graph, usize::MAX);
        for step in 0..2 * graph.size() {
            let Some(write) = self.sources[read] else {
                return self.promised[read].map_or(Solved::Pending(read), Solved::Known);
            };
            let origin = graph.nodes[write].origin;
            let Some((thread, term)) = origin.and_then(|(t, event)| Some((t, event.value?))) else {
                return self
                    .value_of(write)
                    .map_or(Solved::Pending(read), Solved::Known);
            };
            let Term::Read(copied) = graph.paths[thread].terms[term] else {
                return self.solve(thread, term);
            };
            read = graph.starts[thread] + copied;
            if step >= graph.size() {
                first = first.min(read);
            }
        }
        Solved::Known(Value::ThinAir(first))
    }
}

fn combine(operator: Operator, left: Solved, right: Solved) -> Option<Solved> {
    use Solved::{Circular, Known, Pending, Undefined};
    Some(match (left, right) {
        (Circular, _) | (_, Circular) => Circular,
        (undefined @ Undefined(..), _) | (_, undefined @ Undefined(..)) => undefined,
        (Pending(read), _) | (_, Pending(read)) => Pending(read),
        // Identities such as `r + 0` hold whatever the value is. Other results would depend on it.
        (Known(left @ Value::ThinAir(_)), Known(right))
        | (Known(left), Known(right @ Value::ThinAir(_))) => match operator {
            Operator::Equal | Operator::NotEqual | Operator::Both | Operator::Either => Circular,
            _ => operator.apply(left, right).map_or(Circular, Known),
        },
        (Known(left), Known(right)) => Known(operator.apply(left, right)?),
    })
}
