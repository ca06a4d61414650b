//! The ticket lock: take a number, and wait until it is served.
//!
//! FIFO, and two words, but every waiter watches the same one. Sleepers are spread over the futex
//! channels by ticket, so a release wakes one in 32 of them. From Table 2 of the VSync paper
//! (ASPLOS 2021).

use super::cohort::Global;
use super::support::flag::{self, Flag, STEP};
use super::support::gate::Compact;
use crate::algorithm::NodeLock;
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Knob, Platform};
use core::sync::atomic::Ordering::*;

/// The bare lock. Tickets count in steps of two, which leaves a bit to mark sleepers.
#[repr(C)]
pub struct Ticket<P> {
    next: Atomic<P, u32>,
    serving: Flag<P>,
}

/// How many futex channels the sleepers are spread over.
const CHANNELS: Knob = Knob {
    name: "ticket-channels",
    shipped: 32,
    checked: 32,
};

fn channel<P: Platform>(ticket: u32) -> Channel {
    Channel::new(ticket / STEP % P::tuning(&CHANNELS))
}

impl<P: Platform> Ticket<P> {
    /// Wakes the holder of `ticket`, after serving it has erased the mark that threads sleep.
    #[cold]
    fn wake(&self, mut ticket: u32) {
        // Pairs with `Flag::sleep`: `next` counts everyone who left that mark.
        P::fence(Acquire);
        if self.next.load(Relaxed).wrapping_sub(ticket) > STEP {
            // Later tickets need the mark too. Any release since has woken nobody, so the ticket
            // to wake is the one that is served now.
            ticket = self.serving.mark_sleepers();
        }
        P::futex_wake_all(&self.serving.word, channel::<P>(ticket));
    }
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for Ticket<P> {}

// SAFETY: tickets are distinct, and one is served at a time.
unsafe impl<P: Platform> NodeLock for Ticket<P> {
    type Platform = P;
    type Node = ();

    const FREE: Self = Self {
        next: Atomic::new(0),
        serving: Flag::new(),
    };
    const NODE: () = ();

    #[inline]
    unsafe fn acquire(&self, (): &()) {
        let ticket = self.next.fetch_add(STEP, Relaxed);
        let is_mine = |serving| serving == ticket;
        if self.serving.spin(is_mine).is_none() {
            self.serving.sleep(is_mine, channel::<P>(ticket));
        }
    }

    #[inline]
    unsafe fn release(&self, (): &()) {
        let following = self.serving.peek().wrapping_add(STEP);
        if self.serving.replace(following) {
            self.wake(following);
        }
    }
}

impl<P: Platform> Global for Ticket<P> {}

impl<P: Platform> Compact for Ticket<P> {
    #[inline]
    fn is_idle(&self) -> bool {
        let serving = flag::value(self.serving.word.load(Relaxed));
        serving == self.next.load(Relaxed)
    }

    unsafe fn reset(&self) {
        self.next.store(0, Relaxed);
        self.serving.reset();
    }
}
