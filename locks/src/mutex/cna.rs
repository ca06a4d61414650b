//! The compact NUMA-aware lock: an MCS lock whose release looks for a successor on its own node.
//!
//! One word. The waiters that it skips go to a secondary queue, which travels with the lock. That
//! queue is flushed to the front when no local waiter is left, or when it has been passed
//! 16 times for each processor, and at least 64. The published lock flushes at random; a count gives
//! a bound that can be checked.
//!
//! Dice and Kogan (EuroSys 2019), after Figure 3 of Paolillo, Behrens, Chehab and Fu, "Verifying
//! and Optimizing Compact NUMA-Aware Locks on Weak Memory Models" (2021).

use super::support::cna_node::{Link, Node, Turn};
use super::support::tail::{Tail, compact_by_tail};
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;

/// The bare lock.
#[repr(transparent)]
pub struct Cna<P> {
    tail: Tail<P, Node<P>>,
}

impl<P: Platform> Cna<P> {
    /// # Safety
    /// The caller holds the lock with `me` and `turn`.
    #[inline]
    unsafe fn unlock(&self, me: &Node<P>, socket: u32, mut turn: Turn<P>) {
        // SAFETY: the caller holds the lock, so every node behind `me` waits.
        unsafe {
            let next = me.successor();
            let Some(next) = next.or_else(|| turn.leave_if_last(me, &self.tail)) else {
                return;
            };
            if turn.may_stay_local()
                && let Some(successor) = find_successor(next, socket, &mut turn)
            {
                turn.hand_to(successor);
            } else {
                turn.flush(next);
            }
        }
    }
}

/// Returns the first waiter on `socket` from `next` on, and sets aside those before it.
///
/// # Safety
/// The caller holds the lock with `turn`, and `next` is its successor.
#[inline]
unsafe fn find_successor<P: Platform>(
    next: Link<P>,
    socket: u32,
    turn: &mut Turn<P>,
) -> Option<*const Node<P>> {
    let (mut skipped, mut current) = (None, next);
    // SAFETY: the nodes behind the holder's wait, and only the holder uses their plain fields.
    unsafe {
        while !current.is_on(socket) {
            skipped = Some(current.node());
            current = (*current.node()).successor()?;
        }
        if let Some(last) = skipped {
            turn.set_aside(next, last);
        }
    }
    Some(current.node())
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Cna<P> {}

// SAFETY: a release grants exactly one waiter, and leaves every other in one of the two queues.
unsafe impl<P: Platform> Algorithm for Cna<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        tail: Atomic::new(core::ptr::null()),
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        let socket = P::numa_node();
        // SAFETY: the node is new, and `critical` returns, so it outlives the unlock.
        P::with_node(Node::new(socket), |me| unsafe {
            let turn = me.enqueue(socket, &self.tail);
            let result = critical();
            self.unlock(me, socket, turn);
            result
        })
    }
}

compact_by_tail!(Cna);
