//! The nodes that a thread makes and frees.
//!
//! A real stack or allocator hands out an address again as soon as it is free, and a thread that
//! still holds the old pointer then takes the new node for the old one (the ABA problem). So a new
//! node may get a fresh address, or any that its thread has freed, and each choice is explored.
//! [`handover`](super::handover) adds those that other threads have freed.

use super::arena;
use super::audit;
use super::builder::lock;
use super::context::{Context, Override, Source};
use super::handover::Free;
use super::set_up;
use crate::front_end::{Contents, Failure, Request};
use crate::{BugKind, Position};
use std::alloc::Layout;
use std::collections::BTreeSet;
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::sync::Mutex;

/// The address and size of each node that `allocate` has made outside a thread, or in the place of one.
static SET_UP_NODES: Mutex<BTreeSet<(usize, usize)>> = Mutex::new(BTreeSet::new());

/// A node of up to so many bytes may get the address of any other such node.
pub(super) const SMALL: usize = 256;

/// Nodes of the same class may get each other's addresses.
pub(super) fn size_class(size: usize) -> usize {
    if size == 0 { 0 } else { size.max(SMALL) }
}

/// The room after a node, which a larger one at its address needs. It does not change the low bits
/// of the next node's address, so that is no better aligned than it must be.
type Slack = MaybeUninit<[u8; SMALL]>;

/// Makes a node outside a thread, in real memory that is never given back.
pub(super) fn allocate_in_set_up<N>(node: N, region: Region) -> *mut N {
    #[repr(C)]
    struct Padded<N>(N, Slack);
    let node = Box::into_raw(Box::new(Padded(node, Slack::uninit()))).cast::<N>();
    if set_up::size_of_block(node.cast()).is_some() {
        set_up::note_block(node.addr(), size_of::<N>());
    }
    if region == Region::Heap && !audit::is_running() {
        lock(&SET_UP_NODES).insert((node.addr(), size_of::<N>()));
    }
    node
}

/// Whether `addresses` are those of a node, or part of a thread's.
pub(super) fn is_node(addresses: &Range<usize>) -> bool {
    arena::owner(addresses.start).is_some()
        || lock(&SET_UP_NODES).contains(&(addresses.start, addresses.len()))
}

/// A stack's memory is not given out as the heap's, nor the other way round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Region {
    Stack,
    Heap,
}

pub(super) struct Nodes {
    /// The first address that the thread has never used.
    pub next: usize,
    /// The end of the addresses that it has.
    end: usize,
    /// The address, size class and region of each freed node that another thread may know of.
    freed: Vec<(usize, usize, Region)>,
    /// The same for the last node, if it was freed before any effect, and the effects until then.
    unpublished: Option<((usize, usize, Region), u32)>,
    /// Only the thread itself can notice that such an address comes back, so that is tried once.
    has_tried_unpublished: bool,
    /// The newest node, and how many effects the thread had had when it was made.
    newest: (usize, u32),
    /// How many nodes of the heap have come free for reuse.
    heap_frees: usize,
    round: Round,
}

/// The newest node, if the thread makes and frees one in each round of a loop that
/// [misses](super::retries) keep going. Fresh addresses would make all rounds differ, so that the
/// search would never see the loop repeat. After two such rounds, the next gets the same address.
#[derive(Clone, Copy, Default)]
struct Round {
    /// Where the node was made, and as what.
    origin: Option<(Position, Layout)>,
    address: usize,
    has_missed: bool,
    /// How many nodes in a row, made at that place, have been freed after a miss.
    freed_in_a_row: u32,
    is_freed: bool,
}

impl Round {
    fn repeats(&self) -> bool {
        self.is_freed && self.freed_in_a_row >= 2
    }

    /// Notes a free, and tells whether the address is kept for the next round.
    fn keeps(&mut self, address: usize) -> bool {
        let ends_round = self.address == address && self.has_missed;
        self.is_freed |= ends_round;
        self.freed_in_a_row += u32::from(ends_round);
        ends_round && self.repeats()
    }
}

impl Nodes {
    pub fn new(thread: usize) -> Self {
        Self {
            next: arena::start(thread),
            end: arena::start(thread) + arena::SIZE,
            round: Round::default(),
            freed: Vec::new(),
            unpublished: None,
            has_tried_unpublished: false,
            newest: (0, 0),
            heap_frees: 0,
        }
    }

    pub fn note_miss(&mut self) {
        self.round.has_missed = true;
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
        region: Region,
    ) -> usize {
        let _inside = Override::new(&self.in_program, false);
        if !self.blocks.borrow().is_empty() {
            self.check_contents(at, super::locals::words(bytes).map(|word| word as u64));
        }
        let layout = Layout::from_size_align(bytes.len(), align).expect("that of a type");
        let origin = Some((at, layout));
        let last = Some(self.nodes.borrow().round).filter(|it| it.is_freed && it.origin == origin);
        let reused = match last.filter(Round::repeats) {
            Some(last) => Some(last.address),
            None => self.reuse(at, layout, region),
        };
        let address = reused.unwrap_or_else(|| self.reserve(at, layout));
        if region == Region::Heap && arena::owner(address).is_none() && !self.is_rehearsal() {
            lock(&SET_UP_NODES).insert((address, layout.size()));
        }
        self.nodes.borrow_mut().round = Round {
            origin,
            address,
            freed_in_a_row: last.map_or(0, |last| last.freed_in_a_row),
            ..Round::default()
        };
        audit::note_node(self, at, address, bytes);
        self.note_effect(at, address);
        let request = Request::allocate(at, address, bytes.len(), Contents::Bytes(bytes.into()));
        self.ask(match reused {
            Some(_) => request.reusing(),
            None => request,
        });
        self.nodes.borrow_mut().newest = (address, self.effects.get().0);
        address
    }

    fn reuse(&self, at: Position, layout: Layout, region: Region) -> Option<usize> {
        let class = size_class(layout.size());
        let fits = |&&(address, other, from): &&(usize, usize, Region)| {
            (other, from) == (class, region) && address.is_multiple_of(layout.align())
        };
        let unpublished = self.nodes.borrow_mut().unpublished.take();
        if let Some((freed, effects)) = unpublished
            && effects == self.effects.get().0
            && self.attempt.get().is_none()
            && fits(&&freed)
            && !mem::replace(&mut self.nodes.borrow_mut().has_tried_unpublished, true)
            && self.choose(at, 2) == 1
        {
            return Some(freed.0);
        }
        let count = self.nodes.borrow().freed.iter().filter(fits).count();
        let handovers = (region == Region::Heap).then(|| self.handovers_of(class));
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
        let slack = if layout.size() < SMALL {
            size_of::<Slack>()
        } else {
            0
        };
        let end = address + layout.size() + slack;
        if end > self.nodes.borrow().end {
            let message = format!("a thread allocated more than {} bytes", arena::SIZE);
            self.refuse(at, message);
        }
        self.nodes.borrow_mut().next = end;
        address
    }

    fn is_node_of_set_up(&self, address: usize, size: usize) -> bool {
        match self.source {
            // The audit's process must not take the lock, and a wrong answer only ends a path early.
            Source::Rehearsal(..) => true,
            Source::Search(_) => lock(&SET_UP_NODES).contains(&(address, size)),
        }
    }

    /// Ends the life of memory. With a `region`, it may be given out again.
    #[inline(never)]
    pub fn free(&self, at: Position, address: usize, size: usize, region: Option<Region>) {
        let _inside = Override::new(&self.in_program, false);
        let is_unpublished = self.nodes.borrow().newest == (address, self.effects.get().0);
        self.note_effect(at, address);
        self.ask(match region {
            Some(Region::Heap) if arena::owner(address).is_some() => {
                Request::free_exactly(at, address, size)
            }
            Some(Region::Heap) if !self.is_node_of_set_up(address, size) => {
                let thread = self.thread;
                let message = format!(
                    "Thread {thread} frees {size} bytes at {at} that did not come from `allocate`."
                );
                self.end(Request::fail(
                    at,
                    Failure::new(BugKind::InvalidPointer, message),
                ))
            }
            _ => Request::free(at, address, size),
        });
        audit::note_free(self, address..address + size, region == Some(Region::Heap));
        if region.is_some() && self.nodes.borrow_mut().round.keeps(address) {
            return;
        }
        let may_reuse = self.worker.program.reuses_addresses && size > 0;
        let Some(region) = region.filter(|_| may_reuse) else {
            return;
        };
        let class = size_class(size);
        if is_unpublished {
            let mut nodes = self.nodes.borrow_mut();
            // In a loop, the choice would make one round differ from the next.
            if self.attempt.get().is_none() && !nodes.round.has_missed {
                nodes.unpublished = Some(((address, class, region), self.effects.get().0));
            }
            return;
        }
        if region == Region::Heap {
            let (thread, number) = (self.thread, self.nodes.borrow().heap_frees);
            self.nodes.borrow_mut().heap_frees += 1;
            if self.hand_over(
                at,
                Free {
                    thread,
                    number,
                    class,
                },
                address,
            ) {
                return;
            }
        }
        self.nodes.borrow_mut().freed.push((address, class, region));
    }
}
