//! What proofs must show between them: every site is reached, and every ordering is needed.
//!
//! A file may serve several targets. Its sites are then covered if any of their proofs covers them.

use super::format::{Proof, SiteRecord};
use crate::command::Target;
use crate::command::table::shipped_locks;
use crate::command::target::written_sites;
use crate::modes;
use crate::source::{Call, EMBEDDED};
use std::collections::BTreeSet;
use vsyncer_engine::Mode;

/// Fewer threads miss most of what a queue does.
const LEAST_THREADS: usize = 3;

/// Its files run only inside `advise`, `hint` or a `poll`'s pause, so that no client can reach their
/// sites. They are trusted to affect timing alone, and so may order nothing.
const HEURISTICS: &str = "locks/src/adaptive/heuristics/";

/// The same holds for these functions, which count one thread's spins in vain.
const SPIN_COUNTS: (&str, [&str; 2]) =
    ("locks/src/mutex/support/wait.rs", ["misses", "set_misses"]);

/// It defines the accesses. Their sites are where they are called.
const CELLS: &str = "locks/src/cell.rs";

/// Mistakes in the definition of `target`.
pub fn definition(target: &Target) -> Vec<String> {
    let mut problems = Vec::new();
    let mut names = BTreeSet::new();
    for client in target.clients.iter().filter(|c| !names.insert(&c.name)) {
        problems.push(format!("two clients are called {}", client.name));
    }
    if target
        .clients
        .iter()
        .all(|c| c.layout.threads < LEAST_THREADS)
    {
        problems.push(format!("no client has {LEAST_THREADS} threads or more"));
    }
    let sites = target.written_sites();
    for exemption in target.kept.iter().chain(&target.unchecked) {
        if !sites
            .iter()
            .any(|(file, call)| exemption.matches(file, call))
        {
            let (pattern, file) = (&exemption.pattern, exemption.file);
            problems.push(format!(
                "its exemption {pattern:?} matches no site of {file}"
            ));
        }
    }
    problems
}

/// The sites of `proof` that none of `all` reaches or justifies.
pub fn gaps(proof: &Proof, all: &[&Proof]) -> Vec<String> {
    let mut problems = Vec::new();
    for record in &proof.sites {
        let (site, access, ordering) = (&record.site, &record.access, &record.ordering);
        let anywhere = |holds: &dyn Fn(&SiteRecord) -> bool| {
            let others = all.iter().flat_map(|proof| &proof.sites);
            others.filter(|other| other.site == *site).any(holds)
        };
        if !anywhere(&|other| other.reached_by.is_some() || other.unchecked.is_some()) {
            problems.push(format!("{site} `{access}` is reached by no client"));
        }
        for weaker in record.weaker.iter().map(|weaker| &weaker.ordering) {
            let fails = |other: &SiteRecord| {
                let tried = other
                    .weakened_to(weaker)
                    .filter(|_| other.ordering == *ordering);
                other.kept.is_some() || tried.is_some_and(|tried| tried.failure.is_some())
            };
            if !anywhere(&fails) {
                problems.push(format!(
                    "{site} `{access}` is {ordering}, but no client fails with {weaker}"
                ));
            }
        }
    }
    problems
}

/// The targets that share sites with `chosen`, and whose proofs are not among `all`.
pub fn absent_siblings<'a>(
    targets: &'a [Target],
    chosen: &[&Target],
    all: &[&Proof],
) -> Vec<&'a str> {
    let files: BTreeSet<_> = chosen.iter().flat_map(|target| target.files()).collect();
    let is_absent = |target: &&Target| {
        let is_sibling = target.has_proof() && !target.files().is_disjoint(&files);
        is_sibling && !all.iter().any(|proof| proof.target == target.name)
    };
    targets
        .iter()
        .filter(is_absent)
        .map(|target| target.name.as_str())
        .collect()
}

/// What ships without a proof, and proofs of nothing.
pub fn omissions(targets: &[Target], recorded: &[String]) -> Vec<String> {
    let proved = || targets.iter().filter(|target| target.has_proof());
    let is_unproved = |name: &&String| !proved().any(|target| target.name == **name);
    let mut problems = Vec::new();
    for name in shipped_locks().iter().filter(is_unproved) {
        problems.push(format!("{name} is in the table of locks, but has no proof"));
    }
    for name in recorded.iter().filter(is_unproved) {
        problems.push(format!("{name}.json is the proof of no target"));
    }
    let covered: BTreeSet<_> = proved().flat_map(Target::files).collect();
    for &(file, text) in EMBEDDED {
        // The platform is trusted, and code that is not generic over it cannot be checked.
        let is_algorithm = file.starts_with("locks/src/")
            && !file.starts_with("locks/src/platform/")
            && file != CELLS
            && text.contains("Platform");
        let is_excused = |(_, call): &(_, Call)| {
            let relaxed = |written| modes::uniform(written, Mode::Relaxed) == written;
            let counts_spins = file == SPIN_COUNTS.0 && SPIN_COUNTS.1.contains(&&*call.function);
            (file.starts_with(HEURISTICS) || counts_spins) && call.orderings().is_some_and(relaxed)
        };
        if is_algorithm && !covered.contains(file) && !written_sites([file]).iter().all(is_excused)
        {
            problems.push(format!("{file} has atomic accesses, but is in no proof"));
        }
    }
    problems
}
