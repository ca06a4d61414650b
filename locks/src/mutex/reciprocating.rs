//! The reciprocating lock: arrivals push themselves on a stack, which a release detaches whole.
//!
//! One word. The detached stack is a *segment*, whose threads enter newest first before any later
//! arrival does. So no thread passes a waiter twice. Nobody writes a link or waits for one: a
//! thread's successor is the one that was on top when it arrived.
//!
//! Dice and Kogan, "Reciprocating Locks" (PPoPP 2025).

use super::support::flag::{Flag, STEP};
use super::support::tail::{Tail, compact_by_tail, non_null};
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Plain, Shared};
use crate::platform::Platform;
use core::ptr::{null, without_provenance};
use core::sync::atomic::Ordering::*;

/// The bare lock.
#[repr(transparent)]
pub struct Reciprocating<P> {
    /// The top of the stack of arrivals, or null while the lock is free.
    tail: Tail<P, Node<P>>,
}

#[repr(C)]
struct Node<P> {
    /// What lies under the segment's last thread. It is only compared, and may dangle.
    bottom: Plain<P, *const Self>,
    granted: Flag<P>,
}

impl<P: Platform> Node<P> {
    /// On top of the stack: the lock is held, and nobody has arrived since the last segment.
    const NO_ARRIVALS: *const Self = without_provenance(1);

    /// # Safety
    /// The caller holds the lock, and this node's thread waits for it.
    #[inline]
    unsafe fn grant(&self, bottom: *const Self) {
        // SAFETY: the waiter reads it only once it is granted.
        unsafe { self.bottom.write(bottom) };
        self.granted.set(STEP);
    }
}

impl<P: Platform> Reciprocating<P> {
    /// Frees the lock, or starts a segment of those who have arrived on top of `bottom`.
    ///
    /// # Safety
    /// The caller holds the lock, and is the last of its segment.
    #[inline]
    unsafe fn end_segment(&self, bottom: *const Node<P>) {
        // Pairs with the next arrival's swap.
        let freed = self.tail.compare_exchange(bottom, null(), Release, Relaxed);
        if freed.is_err() {
            // Pairs with the arrivals' swaps.
            let newest = self.tail.swap(Node::NO_ARRIVALS, Acquire);
            // SAFETY: every node above the bottom waits.
            unsafe { (*newest).grant(bottom) }
        }
    }
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Reciprocating<P> {}
// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}

// SAFETY: a thread enters when the lock was free or it is granted, and a release grants one waiter.
unsafe impl<P: Platform> Algorithm for Reciprocating<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        tail: Atomic::new(null()),
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        let node = Node {
            bottom: Plain::new(null()),
            granted: Flag::new(),
        };
        // SAFETY: the node is new, and `critical` returns. A node that is not the bottom waits.
        P::with_node(node, |me| unsafe {
            // Publishes the node, and pairs with the previous swap or release.
            let Some(below) = non_null(self.tail.swap(me, AcqRel)) else {
                let result = critical();
                self.end_segment(me);
                return result;
            };
            me.granted.wait(|granted| granted != 0);
            let bottom = me.bottom.read();

            let result = critical();

            if below == bottom {
                self.end_segment(Node::NO_ARRIVALS);
            } else {
                (*below).grant(bottom);
            }
            result
        })
    }
}

compact_by_tail!(Reciprocating);
