//! Everything that `vsyncer list` shows.

mod bugs;
mod datatypes;
mod defaults;
mod figures;
mod mutexes;
mod paper_rwlocks;
mod rcu;

use vsyncer::command::Target;

pub fn all() -> Vec<Target> {
    let mut targets = Vec::new();
    // One line a module, in the order of the listing.
    targets.extend(defaults::targets());
    targets.extend(mutexes::targets());
    targets.extend(paper_rwlocks::targets());
    targets.extend(rcu::targets());
    targets.extend(datatypes::targets());
    targets.extend(figures::targets());
    targets.extend(bugs::targets());
    // A proof records its numbers of executions, so they must be the same in every build.
    let marked = targets.into_iter().map(Target::without_unmarked_waits);
    marked.collect()
}
