//! Memory that one thread frees and another is given.
//!
//! An allocator orders the free before the allocation, so the address passes through a cell of the
//! checker's own: the free releases it there, and an allocation may take it out. Trying that at
//! every allocation would be costly, and most programs cannot gain from it. So the first search
//! only notes who frees and who allocates, and a second one follows if their sizes are alike.

use super::arena;
use super::builder::Definition;
use super::context::Context;
use crate::front_end::{Cell, Request};
use crate::{Mode, Position};
use std::collections::BTreeSet;

/// A thread's free of a node that others may know of.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Free {
    pub thread: usize,
    /// How many such frees the thread has made before.
    pub number: usize,
    /// The node's [size class](super::nodes::size_class).
    pub class: usize,
}

/// What the threads have done with the heap.
#[derive(Default)]
pub(super) struct HeapUse {
    pub frees: BTreeSet<Free>,
    /// Each thread and size class.
    pub allocations: BTreeSet<(usize, usize)>,
}

impl HeapUse {
    pub fn append(&mut self, mut other: Self) {
        self.frees.append(&mut other.frees);
        self.allocations.append(&mut other.allocations);
    }

    /// The frees whose memory another thread could be given.
    pub fn handovers(&self, program: &Definition) -> Vec<Free> {
        // With symmetry, any thread of a group may do what one was seen to.
        let in_group = |free: &Free| {
            let (group, free) = (program.group(free.thread), *free);
            group.map(move |thread| Free { thread, ..free })
        };
        let is_wanted = |free: &Free| {
            let same_class = self.allocations.iter().filter(|it| it.1 == free.class);
            let mut takers = same_class.flat_map(|&(thread, _)| program.group(thread));
            takers.any(|thread| thread != free.thread)
        };
        let frees: BTreeSet<_> = self.frees.iter().flat_map(in_group).collect();
        frees.into_iter().filter(is_wanted).collect()
    }
}

fn cell(index: usize) -> Cell {
    let address = arena::spare() + 8 * index;
    Cell { address, size: 8 }
}

impl Context<'_> {
    /// Puts a freed address where any thread can take it. False if this search does not.
    pub fn hand_over(&self, at: Position, free: Free, address: usize) -> bool {
        self.worker.heap_use.borrow_mut().frees.insert(free);
        let index = self.worker.handovers.iter().position(|it| *it == free);
        let store = |index| Request::store(at, cell(index), address as u64, Mode::Release);
        index
            .map(|index| self.ask(store(index).internal()))
            .is_some()
    }

    /// The indices of the frees that an allocation of the size `class` could follow.
    pub fn handovers_of(&self, class: usize) -> impl Iterator<Item = usize> + Clone {
        let allocation = (self.thread, class);
        self.worker
            .heap_use
            .borrow_mut()
            .allocations
            .insert(allocation);
        let all = self.worker.handovers.iter().enumerate();
        all.filter(move |(_, free)| free.class == class)
            .map(|(index, _)| index)
    }

    /// Takes the address of that free. The execution is dropped unless it is there.
    pub fn take_over(&self, at: Position, index: usize, align: usize) -> usize {
        let take = Request::update(at, cell(index), Mode::Acquire).internal();
        let address = self.ask(take).value as usize;
        if address == 0 || !address.is_multiple_of(align) {
            self.end(Request::discard(at));
        }
        self.note_effect(at, 0);
        self.ask(Request::commit(0));
        address
    }
}
