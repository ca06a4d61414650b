//! CNA as the slow path of qspinlock, in the form proposed for Linux.
//!
//! The head of a qspinlock's queue has to wait for the lock word anyway, so it orders the queue
//! first: it moves remote successors to the secondary queue, one at a time. The last waiter is
//! never moved. If it gets the lock ahead of the secondary queue, it inherits the preferred node.
//! Linux flushes after a time, and this lock after as many passes as `cna`.
//!
//! Section 4 of Paolillo, Behrens, Chehab and Fu, "Verifying and Optimizing Compact NUMA-Aware
//! Locks on Weak Memory Models" (2021).

use super::qspinlock::Qspinlock;
use super::support::cna_node::{Link, Node, Turn};
use super::support::tail::{Tail, compact_by_tail};
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;

/// The mutex, which ships as it is.
pub type QspinlockCna<P> = Qspinlock<OrderedQueue<P>>;

/// The queue, whose critical section is its head's wait for the lock word.
#[repr(transparent)]
pub struct OrderedQueue<P> {
    tail: Tail<P, Node<P>>,
}

/// Sets aside the successors of `me` that are not on `socket`, and returns the first that remains.
///
/// # Safety
/// The caller is the head of the queue, with `me` and `turn`.
#[inline]
unsafe fn order_queue<P: Platform>(
    me: &Node<P>,
    socket: u32,
    turn: &mut Turn<P>,
) -> Option<Link<P>> {
    let mut next = me.successor()?;
    // SAFETY: the nodes behind the head wait, and only the head uses their plain fields.
    unsafe {
        while !next.is_on(socket)
            && let Some(after) = (*next.node()).successor()
        {
            turn.set_aside(next, next.node());
            next = after;
        }
    }
    Some(next)
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for OrderedQueue<P> {}

// SAFETY: a head grants exactly one waiter, and leaves every other in one of the two queues.
unsafe impl<P: Platform> Algorithm for OrderedQueue<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        tail: Atomic::new(core::ptr::null()),
    };

    #[inline]
    unsafe fn run<R>(&self, wait_for_word: impl FnOnce() -> R) -> R {
        let own_socket = P::numa_node();
        // SAFETY: the node is new and outlives the hand-over. After `enqueue` this thread is the
        // head, so every other node waits.
        P::with_node(Node::new(own_socket), |me| unsafe {
            let mut turn = me.enqueue(own_socket, &self.tail);
            let socket = me.socket.read();
            let keep_local = turn.may_stay_local();
            let next = match keep_local {
                true => order_queue(me, socket, &mut turn),
                false => me.successor(),
            };

            let result = wait_for_word();

            match next.or_else(|| turn.leave_if_last(me, &self.tail)) {
                Some(next) if keep_local && turn.secondary.is_some() => {
                    (*next.node()).socket.write(socket);
                    turn.hand_to(next.node());
                }
                Some(next) => turn.flush(next),
                None => {}
            }
            result
        })
    }
}

compact_by_tail!(OrderedQueue);
