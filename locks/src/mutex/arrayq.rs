//! Anderson's array-based queue lock: each waiter has a slot, on a cache line of its own.
//!
//! FIFO, and large. The textbook's slot holds "go", which limits the threads to the slots. Here it
//! holds the ticket that may go, so further threads share a slot and each waits for its own lap.
//!
//! From Table 2 of the VSync paper (ASPLOS 2021).

use super::support::flag::{Flag, STEP};
use super::support::pool::pooled;
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Padded, Shared};
use crate::platform::{Knob, Platform};
use core::sync::atomic::Ordering::*;

/// A power of two, so that tickets keep their order of slots when they wrap.
const SLOTS: Knob = Knob {
    name: "arrayq-slots",
    shipped: 32,
    checked: 2,
};

/// The bare lock.
#[repr(C)]
pub struct ArrayQ<P> {
    tail: Padded<Atomic<P, u32>>,
    slots: [Padded<Flag<P>>; SLOTS.shipped as usize],
}

impl<P: Platform> ArrayQ<P> {
    #[inline]
    fn slot(&self, ticket: u32) -> &Flag<P> {
        &self.slots[(ticket / STEP % P::tuning(&SLOTS)) as usize]
    }
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for ArrayQ<P> {}

// SAFETY: tickets are distinct, and only a release puts the following one in its slot.
unsafe impl<P: Platform> Algorithm for ArrayQ<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        tail: Padded(Atomic::new(0)),
        slots: [const { Padded(Flag::new()) }; SLOTS.shipped as usize],
    };

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        let ticket = self.tail.fetch_add(STEP, Relaxed);
        self.slot(ticket).wait(|admitted| admitted == ticket);

        let result = critical();

        let following = ticket.wrapping_add(STEP);
        self.slot(following).set(following);
        result
    }
}

pooled!(ArrayQ);
