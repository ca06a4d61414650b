//! The MCS lock: waiters form a linked list, and each waits on its own node.
//!
//! FIFO, and one word. Mellor-Crummey and Scott (1991), as listed in Table 2 of the VSync paper
//! (ASPLOS 2021).

use super::cohort::{Global, Local};
use super::support::flag::{Flag, STEP};
use super::support::tail::{Tail, compact_by_tail, non_null};
use super::support::wait::await_napping;
use crate::algorithm::NodeLock;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::ptr::null;
use core::sync::atomic::Ordering::*;

/// The bare lock.
#[repr(transparent)]
pub struct Mcs<P> {
    tail: Tail<P, Node<P>>,
}

/// A thread's place in the list.
#[repr(C)]
pub struct Node<P> {
    next: Atomic<P, *const Self>,
    granted: Flag<P>,
}

impl<P: Platform> Node<P> {
    #[inline]
    fn successor(&self) -> Option<*const Self> {
        // Pairs with the link in `acquire`.
        non_null(self.next.load(Acquire))
    }
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Mcs<P> {}
// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}

// SAFETY: only the first node in the list is granted, and a release waits for its successor's link.
unsafe impl<P: Platform> NodeLock for Mcs<P> {
    type Platform = P;
    type Node = Node<P>;

    const FREE: Self = Self {
        tail: Atomic::new(null()),
    };
    const NODE: Node<P> = Node {
        next: Atomic::new(null()),
        granted: Flag::new(),
    };

    #[inline]
    unsafe fn acquire(&self, me: &Node<P>) {
        // Publishes the node to the next swap, and pairs with the previous swap or release.
        if let Some(predecessor) = non_null(self.tail.swap(me, AcqRel)) {
            // Publishes the node to `successor`.
            // SAFETY: the predecessor stays until it has seen this link.
            unsafe { &*predecessor }.next.store(me, Release);
            me.granted.wait(|granted| granted != 0);
        }
    }

    #[inline]
    unsafe fn release(&self, me: &Node<P>) {
        let successor = match me.successor() {
            Some(successor) => successor,
            // Pairs with the next swap.
            None => match self.tail.compare_exchange(me, null(), Release, Relaxed) {
                Ok(_) => return,
                Err(_) => await_napping::<P, _>(|| me.successor()),
            },
        };
        // SAFETY: the successor stays until it is granted.
        unsafe { &*successor }.granted.set(STEP);
    }
}

impl<P: Platform> Local for Mcs<P> {
    #[inline]
    fn has_waiters(&self, me: &Node<P>) -> bool {
        me.successor().is_some()
    }
}

impl<P: Platform> Global for Mcs<P> {
    #[inline]
    fn renew(node: &Node<P>) {
        node.next.store(null(), Relaxed);
        node.granted.reset();
    }
}

compact_by_tail!(Mcs);
