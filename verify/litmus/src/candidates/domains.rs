//! Drops the paths that need a read to see a value which nothing writes to its location.
//!
//! The search takes every combination of the threads' paths, and each pointer that is read makes a
//! path for every location that it might name. Few of those are possible.

use super::paths::{Kind, Path, Term, TermId};
use crate::parser::Test;
use crate::value::Value;
use std::collections::{BTreeMap, BTreeSet};

/// The values that a location may hold, or `None` if it may hold any.
type Domain = Option<BTreeSet<Value>>;

/// Past this many values, checking each costs more than it saves.
const LARGEST_DOMAIN: usize = 32;

pub fn drop_impossible_paths(test: &Test, paths: &mut [Vec<Path>]) {
    let domains = domains(test, paths);
    for own in paths {
        own.retain(|path| is_possible(path, &domains));
    }
}

/// Follows constants and copies. A cycle of copies can hold any value, but no path branches on one.
fn domains(test: &Test, paths: &[Vec<Path>]) -> Vec<Domain> {
    let initial = test.locations.iter().map(|own| Some([own.initial].into()));
    let mut domains: Vec<Domain> = initial.collect();
    let mut copies = BTreeSet::new();
    for path in paths.iter().flatten() {
        let writes = path
            .events
            .iter()
            .filter(|event| matches!(event.kind, Kind::Write | Kind::Update));
        for (to, term) in writes.filter_map(|event| event.location.zip(event.value)) {
            match path.terms[term] {
                Term::Constant(value) => domains[to].iter_mut().for_each(|all| all.extend([value])),
                Term::Read(read) => {
                    copies.extend(path.events[read].location.map(|from| (from, to)))
                }
                Term::Binary(..) => domains[to] = None,
            }
        }
    }
    loop {
        let before = domains.clone();
        for &(from, to) in &copies {
            let both = domains[from].as_ref().zip(domains[to].as_ref());
            domains[to] = both.map(|(copied, own)| copied | own);
        }
        for domain in &mut domains {
            domain.take_if(|values| values.len() > LARGEST_DOMAIN);
        }
        if domains == before {
            return domains;
        }
    }
}

/// Whether each read has a value that meets the constraints which are about that read alone.
fn is_possible(path: &Path, domains: &[Domain]) -> bool {
    let mut by_read = BTreeMap::<usize, Vec<_>>::new();
    for &(term, truth) in &path.constraints {
        if let Term::Read(read) = path.terms[tested(path, term)] {
            by_read.entry(read).or_default().push((term, truth));
        }
    }
    by_read.iter().all(|(&read, constraints)| {
        let domain = path.events[read]
            .location
            .and_then(|at| domains[at].as_ref());
        let meets = |value, &(term, truth): &(TermId, bool)| {
            evaluate(path, term, value).is_none_or(|result| result.is_true() == truth)
        };
        domain.is_none_or(|values| {
            values
                .iter()
                .any(|&value| constraints.iter().all(|c| meets(value, c)))
        })
    })
}

/// What is left of a term without the operations whose right operand is a constant.
fn tested(path: &Path, mut term: TermId) -> TermId {
    while let Term::Binary(_, left, right) = path.terms[term]
        && let Term::Constant(_) = path.terms[right]
    {
        term = left;
    }
    term
}

/// The value of a term that has only one read in it. Returns `None` if C leaves it undefined.
fn evaluate(path: &Path, term: TermId, read: Value) -> Option<Value> {
    match path.terms[term] {
        Term::Constant(value) => Some(value),
        Term::Read(_) => Some(read),
        Term::Binary(operator, left, right) => {
            operator.apply(evaluate(path, left, read)?, evaluate(path, right, read)?)
        }
    }
}
