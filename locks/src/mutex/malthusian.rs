//! The Malthusian lock: an MCS lock that lets only as many threads circulate as keep it busy.
//!
//! One word. A release that finds two waiters moves the first to a *passive list*, which travels
//! with the lock, and whose threads soon sleep. When the queue runs empty, the newest of them
//! returns. After 1,000 passes the oldest does: the published lock picks that moment at random, and
//! a count gives a bound.
//!
//! Dice, "Malthusian Locks" (EuroSys 2017).

use super::support::flag::{Flag, STEP};
use super::support::tail::{Tail, compact_by_tail, non_null};
use super::support::wait::await_napping;
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Plain, Shared};
use crate::platform::{Knob, Platform};
use core::ptr::null;
use core::sync::atomic::Ordering::*;

/// How many threads may enter ahead of the oldest passive one.
const PASSES: Knob = Knob {
    name: "passive-passes",
    shipped: 1000,
    checked: 2,
};

/// The bare lock.
#[repr(transparent)]
pub struct Malthusian<P> {
    tail: Tail<P, Node<P>>,
}

/// Once a node is linked, only the lock's holder uses its plain fields.
#[repr(C)]
struct Node<P> {
    next: Atomic<P, *const Self>,
    /// Zero while the thread must wait, and then one step more than [`Passive::passes`].
    turn: Flag<P>,
    /// The ends of the passive list once it is granted, and its neighbours while it is in the list.
    newer: Plain<P, *const Self>,
    older: Plain<P, *const Self>,
}

impl<P: Platform> Node<P> {
    #[inline]
    fn successor(&self) -> Option<*const Self> {
        // Pairs with the link in `run`.
        non_null(self.next.load(Acquire))
    }
}

/// The passive list. Both ends are null if it is empty, and their outward links are stale.
struct Passive<P> {
    newest: *const Node<P>,
    oldest: *const Node<P>,
    /// How many threads have entered ahead of the oldest.
    passes: u32,
}

/// Each method requires that its caller holds the lock, and that the nodes it is given wait for it.
impl<P: Platform> Passive<P> {
    #[inline]
    unsafe fn push(&mut self, node: *const Node<P>) {
        match non_null(self.newest) {
            // SAFETY: both nodes wait.
            Some(newest) => unsafe {
                (*newest).newer.write(node);
                (*node).older.write(newest);
            },
            None => self.oldest = node,
        }
        self.newest = node;
    }

    /// Takes one of the two ends off the list, and passes the lock to it.
    #[inline]
    unsafe fn recall(mut self, end: *const Node<P>) {
        // SAFETY: the nodes of the list wait.
        unsafe {
            if self.newest == self.oldest {
                (self.newest, self.oldest) = (null(), null());
            } else if end == self.newest {
                self.newest = (*end).older.read();
            } else {
                (self.oldest, self.passes) = ((*end).newer.read(), 0);
            }
            self.hand_to(end);
        }
    }

    #[inline]
    unsafe fn hand_to(self, successor: *const Node<P>) {
        let passes = if self.oldest.is_null() {
            0
        } else {
            self.passes + 1
        };
        // SAFETY: the successor waits, and reads these fields only once it is granted.
        unsafe {
            (*successor).newer.write(self.newest);
            (*successor).older.write(self.oldest);
            (*successor).turn.set((passes + 1) * STEP);
        }
    }
}

impl<P: Platform> Malthusian<P> {
    /// # Safety
    /// The caller holds the lock with `me` and `passive`.
    #[inline]
    unsafe fn unlock(&self, me: &Node<P>, mut passive: Passive<P>) {
        let oldest_is_due = passive.passes >= P::tuning(&PASSES);
        let returning = if oldest_is_due {
            passive.oldest
        } else {
            passive.newest
        };
        // SAFETY: the caller holds the lock, so the nodes behind `me` and the passive ones wait.
        unsafe {
            let Some(next) = me.successor().or_else(|| self.leave_if_last(me, returning)) else {
                if !returning.is_null() {
                    passive.recall(returning);
                }
                return;
            };
            if oldest_is_due {
                (*returning).next.store(next, Relaxed);
                passive.recall(returning);
            } else if let Some(after) = (*next).successor() {
                passive.push(next);
                passive.hand_to(after);
            } else {
                passive.hand_to(next);
            }
        }
    }

    /// Leaves `returning`, which may be null, as the whole queue, or else gives the successor.
    ///
    /// # Safety
    /// The caller holds the lock with `me`, and `returning` is passive.
    #[inline]
    unsafe fn leave_if_last(
        &self,
        me: &Node<P>,
        returning: *const Node<P>,
    ) -> Option<*const Node<P>> {
        // SAFETY: a passive node waits.
        if let Some(returning) = unsafe { returning.as_ref() } {
            returning.next.store(null(), Relaxed);
        }
        // Pairs with the next swap.
        let leaving = self.tail.compare_exchange(me, returning, Release, Relaxed);
        leaving
            .is_err()
            .then(|| await_napping::<P, _>(|| me.successor()))
    }
}

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for Malthusian<P> {}
// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}

// SAFETY: a release grants exactly one waiter, and leaves every other in the queue or the list.
unsafe impl<P: Platform> Algorithm for Malthusian<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        tail: Atomic::new(null()),
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        let node = Node {
            next: Atomic::new(null()),
            turn: Flag::new(),
            newer: Plain::new(null()),
            older: Plain::new(null()),
        };
        // SAFETY: the node is new, and `critical` returns, so it outlives the unlock.
        P::with_node(node, |me| unsafe {
            let mut passes = 0;
            // Publishes the node to the next swap, and pairs with the previous change of the tail.
            if let Some(predecessor) = non_null(self.tail.swap(me, AcqRel)) {
                // Publishes the node to `successor`.
                (*predecessor).next.store(me, Release);
                passes = me.turn.wait(|turn| turn != 0) / STEP - 1;
            }
            let (newest, oldest) = (me.newer.read(), me.older.read());

            let result = critical();

            self.unlock(
                me,
                Passive {
                    newest,
                    oldest,
                    passes,
                },
            );
            result
        })
    }
}

compact_by_tail!(Malthusian);
