//! The node of both CNA locks, and the steps of the MCS lock that they leave unchanged.

use super::flag::{Flag, STEP};
use super::numa::LOCAL_HANDOVERS;
use super::tail::{Tail, non_null};
use super::wait::await_napping;
use crate::cell::{Atomic, Plain, Shared};
use crate::platform::{Knob, Platform};
use core::ptr::null;
use core::sync::atomic::Ordering::*;

/// After a flush, the holder walks past every waiter of the other socket, with a cache miss for
/// each. The passes between two flushes have to repay that, so their bound grows with the machine.
const PASSES_PER_PROCESSOR: Knob = Knob {
    name: "passes-per-processor",
    shipped: 16,
    checked: 0,
};

/// Those further passes must end before the secondary queue's threads tire of spinning, or each of
/// them would need a wake-up. This is how long they may last for each processor, in nanoseconds.
const WAIT_PER_PROCESSOR: u64 = 8_000;

/// Once a node is linked, only the lock's holder uses its plain fields.
#[repr(C, align(64))]
pub(in crate::mutex) struct Node<P> {
    /// A [`Link`].
    next: Atomic<P, *const Self>,
    /// Zero while the thread must wait, and then one step more than its [`Turn::passes`].
    turn: Flag<P>,
    /// The NUMA node that its thread prefers as the head of a qspinlock's queue.
    pub(in crate::mutex) socket: Plain<P, u32>,
    secondary_head: Plain<P, *const Self>,
    secondary_tail: Plain<P, *const Self>,
    /// When the thread began to wait. Only a heuristic reads it.
    queued_at: Atomic<P, u64>,
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Node<P> {}

/// NUMA nodes that links tell apart. Further ones count as the same, modulo this.
const SOCKETS: usize = align_of::<Node<()>>();

/// A waiter's address, with its NUMA node in the low bits. The holder can so choose a successor
/// without fetching the cache line that the successor spins on.
pub(in crate::mutex) struct Link<P>(*const Node<P>);

impl<P> Clone for Link<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Link<P> {}

impl<P> Link<P> {
    #[inline]
    pub(in crate::mutex) fn node(self) -> *const Node<P> {
        self.0.map_addr(|address| address & !(SOCKETS - 1))
    }

    #[inline]
    pub(in crate::mutex) fn is_on(self, socket: u32) -> bool {
        self.0.addr() % SOCKETS == socket as usize % SOCKETS
    }
}

/// Waiters that were set aside for being on another NUMA node, oldest first. The last one's link
/// is stale.
pub(in crate::mutex) struct Secondary<P> {
    head: Link<P>,
    tail: *const Node<P>,
}

/// What comes with the lock.
pub(in crate::mutex) struct Turn<P> {
    pub(in crate::mutex) secondary: Option<Secondary<P>>,
    /// How many threads have entered ahead of the secondary queue.
    passes: u32,
}

impl<P: Platform> Node<P> {
    #[inline]
    pub(in crate::mutex) fn new(socket: u32) -> Self {
        Self {
            next: Atomic::new(null()),
            turn: Flag::new(),
            socket: Plain::new(socket),
            secondary_head: Plain::new(null()),
            secondary_tail: Plain::new(null()),
            queued_at: Atomic::new(0),
        }
    }

    /// Joins the main queue, and waits to be its first.
    ///
    /// # Safety
    /// The node is new, and stays until its thread has passed the lock on.
    #[inline]
    pub(in crate::mutex) unsafe fn enqueue(&self, socket: u32, tail: &Tail<P, Self>) -> Turn<P> {
        let mut passes = 0;
        // Publishes the node to the next swap, and pairs with the previous change of the tail.
        if let Some(predecessor) = non_null(tail.swap(self, AcqRel)) {
            let link = (&raw const *self).map_addr(|address| address | (socket as usize % SOCKETS));
            // Publishes the node to `successor`.
            // SAFETY: the predecessor stays until this link has been seen.
            unsafe { &*predecessor }.next.store(link, Release);
            P::advise(|| self.queued_at.store(P::now(), Relaxed));
            passes = self.turn.wait(|turn| turn != 0) / STEP - 1;
        }
        // SAFETY: this thread is the holder now.
        let secondary = (passes > 0).then(|| unsafe {
            Secondary {
                head: Link(self.secondary_head.read()),
                tail: self.secondary_tail.read(),
            }
        });
        Turn { secondary, passes }
    }

    #[inline]
    pub(in crate::mutex) fn successor(&self) -> Option<Link<P>> {
        // Pairs with the link in `enqueue`.
        non_null(self.next.load(Acquire)).map(Link)
    }

    #[inline]
    fn grant(&self, passes: u32) {
        self.turn.set((passes + 1) * STEP);
    }
}

/// Each method requires that its caller holds the lock, and that the nodes it is given wait for it.
impl<P: Platform> Turn<P> {
    /// Whether one more thread may enter ahead of the secondary queue.
    #[inline]
    pub(in crate::mutex) unsafe fn may_stay_local(&self) -> bool {
        let (least, each) = (
            P::tuning(&LOCAL_HANDOVERS),
            P::tuning(&PASSES_PER_PROCESSOR),
        );
        if self.passes < least {
            return true;
        }
        if each == 0 || self.passes >= each * P::usable_cpus() {
            return false;
        }
        let is_overdue = |secondary: &Secondary<P>| {
            // SAFETY: the secondary queue's nodes wait.
            let oldest = unsafe { &*secondary.head.node() };
            let longest = WAIT_PER_PROCESSOR * u64::from(P::usable_cpus());
            P::hint(|| P::now().wrapping_sub(oldest.queued_at.load(Relaxed)) > longest)
        };
        // The look is a cache miss, so it is rare.
        !(self.passes.is_multiple_of(least) && self.secondary.as_ref().is_some_and(is_overdue))
    }

    /// Appends the run of nodes from `first` to `last` to the secondary queue.
    #[inline]
    pub(in crate::mutex) unsafe fn set_aside(&mut self, first: Link<P>, last: *const Node<P>) {
        let head = self.secondary.as_ref().map_or(first, |secondary| {
            // SAFETY: the secondary queue's nodes wait.
            unsafe { &*secondary.tail }.next.store(first.0, Relaxed);
            secondary.head
        });
        self.secondary = Some(Secondary { head, tail: last });
    }

    /// Passes the lock on if `me` is the last of the main queue, or else returns its successor.
    #[inline]
    pub(in crate::mutex) unsafe fn leave_if_last(
        &self,
        me: &Node<P>,
        tail: &Tail<P, Node<P>>,
    ) -> Option<Link<P>> {
        // The secondary queue, if there is one, becomes the main queue.
        let last = self.secondary.as_ref().map_or(null(), |secondary| {
            // SAFETY: the secondary queue's nodes wait.
            unsafe { &*secondary.tail }.next.store(null(), Relaxed);
            secondary.tail
        });
        // Pairs with the next swap.
        if tail.compare_exchange(me, last, Release, Relaxed).is_err() {
            return Some(await_napping::<P, _>(|| me.successor()));
        }
        if let Some(secondary) = &self.secondary {
            // SAFETY: as above.
            unsafe { &*secondary.head.node() }.grant(0);
        }
        None
    }

    /// Passes the lock to `successor`, ahead of the secondary queue.
    #[inline]
    pub(in crate::mutex) unsafe fn hand_to(self, successor: *const Node<P>) {
        // SAFETY: the successor waits, and reads these fields only once it is granted.
        unsafe {
            let Some(secondary) = self.secondary else {
                return (*successor).grant(0);
            };
            (*successor).secondary_head.write(secondary.head.0);
            (*successor).secondary_tail.write(secondary.tail);
            (*successor).grant(self.passes + 1);
        }
    }

    /// Puts the secondary queue back in front of `next`, and passes the lock to the oldest waiter.
    #[inline]
    pub(in crate::mutex) unsafe fn flush(self, next: Link<P>) {
        let oldest = self.secondary.map_or(next, |secondary| {
            // SAFETY: the secondary queue's nodes wait.
            unsafe { &*secondary.tail }.next.store(next.0, Relaxed);
            secondary.head
        });
        // SAFETY: it waits until it is granted.
        unsafe { &*oldest.node() }.grant(0);
    }
}
