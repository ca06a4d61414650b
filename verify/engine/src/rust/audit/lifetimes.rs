//! Finds a skipped closure that may use freed memory.
//!
//! The search does not run such a closure, so it cannot tell whether its accesses happen before a
//! free. They do if the thread goes on to use or free the same object outside the closure, as the
//! search has checked that step.

use super::monitor;
use crate::Position;
use std::collections::BTreeSet;
use std::ops::Range;

const FREED: &str = "this uses memory that may have been freed, but the checker does not run the \
    closures of `hint` and `advise`, or the pause of `poll`; move the access out of the closure, or \
    the closure before the thread's last access to that memory";

#[derive(Default)]
pub(super) struct Lifetimes {
    /// The start and the end of each object that a thread frees, before `finally`, on some path.
    mortal: BTreeSet<(usize, usize)>,
    /// What the thread has freed on this path.
    gone: Vec<Range<usize>>,
    /// The nodes that it has made since it last wrote anywhere else, which nobody can free yet.
    unpublished: Vec<Range<usize>>,
    /// The closures' accesses to mortal objects that no step of this path has followed yet.
    unchecked: Vec<(usize, Position)>,
}

impl Lifetimes {
    pub fn begin_path(&mut self) {
        self.gone.clear();
        self.unpublished.clear();
        self.unchecked.clear();
    }

    pub fn note_skipped_access(&mut self, address: usize, at: Position) {
        if self.gone.iter().any(|object| object.contains(&address)) {
            monitor::answer(&super::encode(at, FREED));
        }
        let is_known = self.unchecked.iter().any(|known| known.0 == address);
        if !is_known
            && !self.is_unpublished(address)
            && objects_at(&self.mortal, address).next().is_some()
        {
            self.unchecked.push((address, at));
        }
    }

    pub fn note_access(&mut self, address: usize) {
        let is_beside = |other| objects_at(&self.mortal, other).any(|it| it.contains(&address));
        self.unchecked.retain(|&(other, _)| !is_beside(other));
    }

    pub fn note_node(&mut self, node: &Range<usize>) {
        self.gone.retain(|object| !node.contains(&object.start));
        self.unpublished.push(node.clone());
    }

    pub fn note_store(&mut self, address: usize) {
        if !self.is_unpublished(address) {
            self.unpublished.clear();
        }
    }

    fn is_unpublished(&self, address: usize) -> bool {
        self.unpublished.iter().any(|node| node.contains(&address))
    }

    pub fn note_free(&mut self, object: Range<usize>, is_finally: bool) {
        self.unchecked.retain(|(other, _)| !object.contains(other));
        if !is_finally {
            self.mortal.insert((object.start, object.end));
        }
        self.gone.push(object);
    }

    /// Called when the thread has run to its end.
    pub fn note_finish(&self) {
        if let Some(&(_, at)) = self.unchecked.first() {
            monitor::answer(&super::encode(at, FREED));
        }
    }
}

/// On different paths, different objects may have had `address`.
fn objects_at(
    all: &BTreeSet<(usize, usize)>,
    address: usize,
) -> impl Iterator<Item = Range<usize>> {
    let earlier = all.range(..=(address, usize::MAX));
    earlier.filter_map(move |&(start, end)| (address < end).then_some(start..end))
}
