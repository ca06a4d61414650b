//! The hierarchical MCS lock: an MCS queue for each NUMA node, whose heads queue on a root lock.
//!
//! The word that grants a waiter its turn also tells it how long its node has held the root, or that
//! it must take the root itself. So unlike a cohort lock, a local hand-over touches no shared count.
//! The root stays with one node for at most 64 hand-overs. The published lock has any number of
//! levels; this one has the two that the platform tells apart.
//!
//! Chabbi, Fagan and Mellor-Crummey (2015).

use super::cohort::Global;
use super::mcs::{self, Mcs};
use super::support::flag::{Flag, STEP};
use super::support::numa::{LOCAL_HANDOVERS, NODES, PerNode, of_this_node};
use super::support::pool::pooled;
use super::support::tail::{Tail, non_null};
use super::support::wait::await_napping;
use crate::algorithm::{Algorithm, NodeLock};
use crate::cell::{Atomic, Padded, Shared};
use crate::platform::Platform;
use core::ptr::null;
use core::sync::atomic::Ordering::*;

/// The bare lock.
#[repr(C)]
pub struct Hmcs<P> {
    root: Padded<Mcs<P>>,
    domains: PerNode<Domain<P>>,
}

/// The queue of one NUMA node, and its place in the root's queue, which its head uses.
#[repr(C)]
struct Domain<P> {
    tail: Tail<P, Node<P>>,
    root_node: Padded<mcs::Node<P>>,
}

#[repr(C)]
struct Node<P> {
    next: Atomic<P, *const Self>,
    /// Zero while the thread must wait, and then one step more than the hand-overs since its domain
    /// took the root. With none, the thread has to take it.
    status: Flag<P>,
}

impl<P: Platform> Node<P> {
    #[inline]
    fn successor(&self) -> Option<*const Self> {
        // Pairs with the link in `enqueue`.
        non_null(self.next.load(Acquire))
    }

    #[inline]
    fn grant(&self, handovers: u32) {
        self.status.set((handovers + 1) * STEP);
    }
}

impl<P: Platform> Domain<P> {
    /// Waits to be the head, and returns the hand-overs since the domain took the root.
    ///
    /// # Safety
    /// The node is new, and stays until its thread has left the queue.
    #[inline]
    unsafe fn enqueue(&self, me: &Node<P>) -> u32 {
        // Publishes the node to the next swap, and pairs with the previous swap or `leave`.
        let Some(predecessor) = non_null(self.tail.swap(me, AcqRel)) else {
            return 0;
        };
        // Publishes the node to `successor`.
        // SAFETY: the predecessor stays until it has seen this link.
        unsafe { &*predecessor }.next.store(me, Release);
        me.status.wait(|status| status != 0) / STEP - 1
    }

    /// Leaves the queue without the root.
    ///
    /// # Safety
    /// `me` is the head.
    #[inline]
    unsafe fn leave(&self, me: &Node<P>, successor: Option<*const Node<P>>) {
        let successor = match successor {
            Some(successor) => successor,
            // Pairs with the next swap.
            None => match self.tail.compare_exchange(me, null(), Release, Relaxed) {
                Ok(_) => return,
                Err(_) => await_napping::<P, _>(|| me.successor()),
            },
        };
        // SAFETY: the successor stays until it is granted.
        unsafe { &*successor }.grant(0);
    }
}

// SAFETY: holds only locks, nodes and cells.
unsafe impl<P: Platform> Shared for Hmcs<P> {}
// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}

// SAFETY: a thread enters only as the head of its domain, while the domain holds the root.
unsafe impl<P: Platform> Algorithm for Hmcs<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        root: Padded(Mcs::FREE),
        domains: [const {
            Padded(Domain {
                tail: Atomic::new(null()),
                root_node: Padded(Mcs::NODE),
            })
        }; NODES],
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        let domain = of_this_node::<P, _>(&self.domains);
        let node = Node {
            next: Atomic::new(null()),
            status: Flag::new(),
        };
        // SAFETY: the node is new, and `critical` returns. Only the domain's head uses its root
        // node, and the queue orders the root's acquire before its release.
        P::with_node(node, |me| unsafe {
            let handovers = domain.enqueue(me);
            if handovers == 0 {
                Mcs::renew(&domain.root_node);
                self.root.acquire(&domain.root_node);
            }

            let result = critical();

            match me.successor() {
                Some(successor) if handovers < P::tuning(&LOCAL_HANDOVERS) => {
                    (*successor).grant(handovers + 1);
                }
                successor => {
                    self.root.release(&domain.root_node);
                    domain.leave(me, successor);
                }
            }
            result
        })
    }
}

pooled!(Hmcs);
