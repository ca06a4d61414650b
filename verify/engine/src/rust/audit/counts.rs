//! The reference counts of the `Arc`s that threads share.
//!
//! A thread may clone such an `Arc` and drop its clones. The search runs it alone and many times,
//! so the count is not what it would be in any execution. A thread must neither act on the count,
//! nor take it below the value that it found.

use super::monitor::{self, Monitor};
use crate::Position;
use std::collections::BTreeMap;
use std::ptr;

/// What other threads' clones might add to a count: the least, and more than any limit.
const SURPLUSES: [usize; 2] = [1, 1 << 24];

const DROPPED: &str = "this drops a reference to an `Arc` that the thread did not make, but the \
    checker runs the thread many times; keep the count in an `Atomic`, in a node from `allocate`";

const STEERS: &str = "this changes the count of an `Arc`, and a thread acts on that count, which \
    the checker does not see; keep the count in an `Atomic`";

struct Count {
    first: usize,
    /// The last line that has changed it.
    at: Position,
}

#[derive(Default)]
pub(super) struct Counts {
    by_address: BTreeMap<usize, Count>,
    /// What each count has above its first value when a path begins.
    surplus: usize,
}

/// The addresses are those of aligned words that the monitor watches.
fn word(address: usize) -> *mut usize {
    ptr::with_exposed_provenance_mut(address)
}

impl Counts {
    pub fn is_empty(&self) -> bool {
        self.by_address.is_empty()
    }

    /// Called before the thread's line `at` changes the count at `address`.
    pub fn note(&mut self, address: usize, at: Position) {
        // SAFETY: the word can be read.
        let now = unsafe { word(address).read_volatile() };
        let count = self.by_address.entry(address);
        let count = count.or_insert(Count { first: now, at });
        if now < count.first {
            monitor::answer(&super::encode(count.at, DROPPED));
        }
        count.at = at;
    }

    /// Takes back what the last path has done to the counts. No thread is running.
    pub fn reset(&self) {
        for (&address, count) in &self.by_address {
            // SAFETY: the word can be read.
            let now = unsafe { word(address).read_volatile() };
            if now < count.first {
                monitor::answer(&super::encode(count.at, DROPPED));
            }
            let wanted = count.first.wrapping_add(self.surplus);
            if now != wanted {
                // SAFETY: the monitor lets this write go on, and no `Arc` is ever freed here.
                unsafe { word(address).write_volatile(wanted) };
            }
        }
    }
}

/// The child's answer, if a thread `departs` from its path when the counts are higher.
pub(super) fn refusal(monitor: &Monitor, departs: impl Fn() -> bool) -> Option<String> {
    let at = monitor.counts.borrow().by_address.values().next()?.at;
    let matters = SURPLUSES.into_iter().any(|surplus| {
        monitor.counts.borrow_mut().surplus = surplus;
        departs()
    });
    monitor.counts.borrow_mut().surplus = 0;
    matters.then(|| super::encode(at, STEERS))
}
