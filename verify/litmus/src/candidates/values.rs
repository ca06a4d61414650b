//! The values that follow from a choice, perhaps incomplete, of which write each read sees.

use super::graph::Graph;
use super::paths::{Term, TermId};
use crate::code::Stop;
use crate::parser::{Cell, Test};
use crate::value::{Operator, Value, undefined_arithmetic};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Solved {
    Known(Value),
    /// It depends on a read that has no write yet.
    Pending,
    /// It is computed from itself. herd7 drops such candidates, and so do we.
    Circular,
    /// It comes from arithmetic that C does not define: this term of this thread.
    Undefined(usize, TermId),
}

pub struct Solver<'a> {
    test: &'a Test,
    graph: &'a Graph<'a>,
    /// For each event that reads, its write.
    pub sources: Vec<Option<usize>>,
    /// For each observed location, its last write.
    pub last_writes: Vec<Option<usize>>,
    /// For each thread and term, what [`feasible`](Self::feasible) has worked out so far.
    memo: Vec<Vec<Option<Solved>>>,
}

impl<'a> Solver<'a> {
    pub fn new(test: &'a Test, graph: &'a Graph<'a>) -> Self {
        let memo = graph.paths.iter().map(|path| vec![None; path.terms.len()]);
        Self {
            test,
            graph,
            sources: vec![None; graph.size()],
            last_writes: vec![None; test.locations.len()],
            memo: memo.collect(),
        }
    }

    /// Whether each thread may still take its path, and the filter may still hold. Call this after
    /// changing a choice, before asking for values.
    pub fn feasible(&mut self) -> bool {
        self.memo.iter_mut().for_each(|memo| memo.fill(None));
        let mut is_cut = false;
        for (thread, path) in self.graph.paths.iter().enumerate() {
            is_cut |= matches!(path.stop, Some(Stop::Cut(_)));
            for &(term, truth) in &path.constraints {
                let possible = match self.solve(thread, term) {
                    Solved::Known(Value::ThinAir(_)) | Solved::Circular => false,
                    Solved::Known(value) => value.is_true() == truth,
                    Solved::Undefined(..) => !truth,
                    Solved::Pending => true,
                };
                if !possible {
                    return false;
                }
            }
        }
        is_cut || self.test.filter.holds(&mut |place| self.observed(place)) != Some(false)
    }

    /// For a complete choice: `None` if the values have no solution, or else why some thread did
    /// not reach its end.
    pub fn conclusion(&mut self) -> Option<Option<Stop>> {
        let paths = &self.graph.paths;
        let mut stop = paths.iter().find_map(|path| path.stop.clone());
        for (thread, path) in paths.iter().enumerate() {
            for term in 0..path.terms.len() {
                match self.solve(thread, term) {
                    Solved::Circular => return None,
                    Solved::Undefined(thread, term) => {
                        let at = &paths[thread].positions[&term];
                        stop = Some(Stop::Failed(undefined_arithmetic(at)));
                    }
                    Solved::Known(_) | Solved::Pending => {}
                }
            }
        }
        Some(stop)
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
                return Solved::Pending;
            };
            let origin = graph.nodes[write].origin;
            let Some((thread, term)) = origin.and_then(|(t, event)| Some((t, event.value?))) else {
                return self.value_of(write).map_or(Solved::Pending, Solved::Known);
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
        (Known(Value::ThinAir(_)), _) | (_, Known(Value::ThinAir(_))) => Circular,
        (undefined @ Undefined(..), _) | (_, undefined @ Undefined(..)) => undefined,
        (Pending, _) | (_, Pending) => Pending,
        (Known(left), Known(right)) => Known(operator.apply(left, right)?),
    })
}
