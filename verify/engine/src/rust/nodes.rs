//! The nodes that a thread makes and frees.
//!
//! A real stack or allocator hands out an address again as soon as it is free, and a thread that
//! still holds the old pointer then takes the new node for the old one (the ABA problem). So a new
//! node may get a fresh address, or any that its thread has freed, and each choice is explored.
//! [`handover`](super::handover) adds those that other threads have freed.

use super::arena;
use super::context::{Context, Override};
use super::handover::Free;
use crate::Position;
use crate::front_end::{Contents, Request};
use std::alloc::Layout;
use std::mem::MaybeUninit;

/// A stack's memory is not given out as the heap's, nor the other way round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Stack,
    Heap,
}

pub(super) struct Nodes {
    /// The first address that the thread has never used.
    pub next: usize,
    /// The address, size and home of each freed node that another thread may know of.
    freed: Vec<(usize, usize, Home)>,
    /// The newest node, and how many effects the thread had had when it was made.
    newest: (usize, u32),
    /// How many nodes of the heap have come free for reuse.
    heap_frees: usize,
}

impl Nodes {
    pub fn new(thread: usize) -> Self {
        Self {
            next: arena::start(thread),
            freed: Vec::new(),
            newest: (0, 0),
            heap_frees: 0,
        }
    }

    pub fn release(&mut self) {
        self.freed = Vec::new();
    }
}

impl Context<'_> {
    /// Returns the address of a new node.
    #[inline(never)]
    pub fn allocate(
        &self,
        at: Position,
        bytes: &[MaybeUninit<u8>],
        align: usize,
        home: Home,
    ) -> usize {
        let _inside = Override::new(&self.in_program, false);
        if !self.blocks.borrow().is_empty() {
            self.check_contents(at, super::locals::words(bytes).map(|word| word as u64));
        }
        let layout = Layout::from_size_align(bytes.len(), align).expect("that of a type");
        let reused = self.reuse(at, layout, home);
        let address = reused.unwrap_or_else(|| self.reserve(at, layout));
        self.note_effect(at, address);
        let request = Request::allocate(at, address, bytes.len(), Contents::Bytes(bytes.into()));
        self.ask(match reused {
            Some(_) => request.reusing(),
            None => request,
        });
        self.nodes.borrow_mut().newest = (address, self.effects.get().0);
        address
    }

    fn reuse(&self, at: Position, layout: Layout, home: Home) -> Option<usize> {
        let fits = |&&(address, size, from): &&(usize, usize, Home)| {
            (size, from) == (layout.size(), home) && address.is_multiple_of(layout.align())
        };
        let count = self.nodes.borrow().freed.iter().filter(fits).count();
        let handovers = (home == Home::Heap).then(|| self.handovers_of(layout.size()));
        let mut handovers = handovers.into_iter().flatten();
        let choices = 1 + count + handovers.clone().count();
        if choices == 1 {
            return None;
        }
        let choice = self.choose(at, u8::try_from(choices).unwrap_or(u8::MAX));
        let choice = usize::from(choice).checked_sub(1)?;
        if let Some(choice) = choice.checked_sub(count) {
            return Some(self.take_over(at, handovers.nth(choice)?, layout.align()));
        }
        let freed = &mut self.nodes.borrow_mut().freed;
        let (address, ..) = *freed.iter().filter(fits).nth(choice)?;
        freed.retain(|other| other.0 != address);
        Some(address)
    }

    fn reserve(&self, at: Position, layout: Layout) -> usize {
        let address = (self.nodes.borrow().next).next_multiple_of(layout.align().max(8));
        let end = address + layout.size().max(1);
        if end > arena::start(self.thread) + arena::SIZE {
            let message = format!("a thread allocated more than {} bytes", arena::SIZE);
            self.refuse(at, message);
        }
        self.nodes.borrow_mut().next = end;
        address
    }

    /// Ends the life of memory. With a `home`, it may be given out again.
    #[inline(never)]
    pub fn free(&self, at: Position, address: usize, size: usize, home: Option<Home>) {
        let _inside = Override::new(&self.in_program, false);
        let is_unpublished = self.nodes.borrow().newest == (address, self.effects.get().0);
        self.note_effect(at, address);
        self.ask(Request::free(at, address, size));
        let may_reuse = self.worker.program.reuses_addresses && size > 0 && !is_unpublished;
        let Some(home) = home.filter(|_| may_reuse) else {
            return;
        };
        if home == Home::Heap {
            let (thread, number) = (self.thread, self.nodes.borrow().heap_frees);
            self.nodes.borrow_mut().heap_frees += 1;
            if self.hand_over(
                at,
                Free {
                    thread,
                    number,
                    size,
                },
                address,
            ) {
                return;
            }
        }
        self.nodes.borrow_mut().freed.push((address, size, home));
    }
}
