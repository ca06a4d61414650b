//! The MCS lock of CertiKOS, whose release tries the tail before it looks for a successor.
//!
//! FIFO, and one word. The kernel names a node by its CPU, in an array inside the lock. Threads
//! have no such bound, so here a node is named by its address.
//!
//! Figure 1 of Kim, Sjöberg, Gu and Shao, "Safety and Liveness of MCS Lock - Layer by Layer".

use super::support::flag::{Flag, STEP};
use super::support::tail::{Tail, compact_by_tail, non_null};
use super::support::wait::await_napping;
use crate::algorithm::NodeLock;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::ptr::null;
use core::sync::atomic::Ordering::*;

const BUSY: u32 = 0;
const FREE: u32 = STEP;

/// The bare lock.
#[repr(transparent)]
pub struct CertikosMcs<P> {
    tail: Tail<P, Node<P>>,
}

/// Padded to a cache line, as in the kernel.
#[repr(C, align(64))]
pub struct Node<P> {
    next: Atomic<P, *const Self>,
    busy: Flag<P>,
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}
// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for CertikosMcs<P> {}

// SAFETY: only the first node in the list is freed, and a release waits for its successor's link.
unsafe impl<P: Platform> NodeLock for CertikosMcs<P> {
    type Platform = P;
    type Node = Node<P>;

    const NODE: Node<P> = Node {
        busy: Flag::new(),
        next: Atomic::new(null()),
    };
    const FREE: Self = Self {
        tail: Atomic::new(null()),
    };

    #[inline]
    unsafe fn acquire(&self, me: &Node<P>) {
        // Publishes the node to the next swap, and pairs with the previous swap or release.
        let previous = self.tail.swap(me, AcqRel);
        if previous.is_null() {
            return;
        }
        // Pairs with the load in `release`.
        // SAFETY: the previous node stays until its thread has seen this link.
        unsafe { &*previous }.next.store(me, Release);
        me.busy.wait(|busy| busy != BUSY);
    }

    #[inline]
    unsafe fn release(&self, me: &Node<P>) {
        // Pairs with the next swap.
        let emptied = self.tail.compare_exchange(me, null(), Release, Relaxed);
        if emptied.is_ok() {
            return;
        }
        // Pairs with the link in `acquire`.
        let next = await_napping::<P, _>(|| non_null(me.next.load(Acquire)));
        // SAFETY: the next node stays for as long as it is busy.
        unsafe { &*next }.busy.set(FREE);
    }
}

compact_by_tail!(CertikosMcs);
