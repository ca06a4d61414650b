//! A thread's recent steps, kept so that a failed attempt can be made again without the explorer.
//!
//! The search stops a thread at its first failed attempt, trusting that the next would do the same.
//! A closure that keeps state in a `Cell` breaks that trust, and shows it when it is repeated.

use crate::Position;
use crate::front_end::{Reply, Request};
use crate::thread::{Op, Source, Target};
use rustc_hash::FxHashSet;

/// How often the first failed attempt of each loop is repeated, to expose one that counts its tries.
const FIRST_REPEATS: usize = 2048;

#[derive(Default)]
pub(super) struct Journal {
    /// The thread's steps inside attempts, by their index. The other entries are stale.
    steps: Vec<Option<(Deed, Reply)>>,
    repeated: FxHashSet<Position>,
}

pub(super) type Deed = (Op, Source, Target, u64);

pub(super) fn deed(request: &Request) -> Deed {
    (request.op, request.source, request.target, request.value)
}

impl Journal {
    pub fn record(&mut self, index: usize, deed: Deed, reply: Reply) {
        self.steps.resize(self.steps.len().max(index + 1), None);
        self.steps[index] = Some((deed, reply));
    }

    /// The reply that step `index` had, if it was the same deed.
    pub fn recall(&self, index: usize, deed: Deed) -> Option<Reply> {
        let (recorded, reply) = (*self.steps.get(index)?)?;
        (recorded == deed).then_some(reply)
    }

    /// How often to repeat a failed attempt of the loop at `position`.
    pub fn repeats(&mut self, position: Position) -> usize {
        if self.repeated.insert(position) {
            FIRST_REPEATS
        } else {
            1
        }
    }
}
