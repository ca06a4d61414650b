//! The default reader-writer lock: one word, and a [bias] towards readers while nobody writes.
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | `WRITER` | held for writing |
//! | `WAKE_ONE` | writers may sleep on the word; a release wakes one |
//! | `WAKE_ALL` | readers or a starving writer may sleep on the word; a release wakes everyone |
//! | `BIASED` | readers may use the table; nobody sleeps |
//! | `COLLECTING` | a writer is emptying the table, and holds the lock as if to read |
//! | `COUNTED` | that writer has added the entries to the count |
//! | the rest | the count of readers, modulo 2^26 |
//!
//! Only the release that frees the lock wakes anyone. Whoever takes it next drops the marks, and a
//! woken writer sets `WAKE_ONE` again for those who sleep on. A reader never sleeps while other
//! readers are inside, unless it must stay [behind writers](writers).

mod bias;
mod slots;
mod wait;
mod writers;

use super::heuristics::{History, Reservation, TurnCounter};
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform};
use crate::raw::{Admission, RawRwLock};
use bias::Miss;
use core::sync::atomic::Ordering::*;
use writers::WaitingWriters;

const WRITER: u32 = 1;
const WAKE_ONE: u32 = 2;
const WAKE_ALL: u32 = 4;
const BIASED: u32 = 8;
const COLLECTING: u32 = 16;
const COUNTED: u32 = 32;
const READER: u32 = 64;
const MARKS: u32 = WAKE_ONE | WAKE_ALL;

#[inline]
fn is_free(state: u32) -> bool {
    state & !MARKS == 0
}

/// Whether read locks may be held.
#[inline]
fn has_readers(state: u32) -> bool {
    state & !(MARKS | WRITER) != 0
}

#[inline]
fn has_writer(state: u32) -> bool {
    state & WRITER != 0
}

/// A reader-writer lock whose readers share no cache line while it is seldom written.
///
/// Fewer than 2^26 read locks may be held at once. An [`Admission::Recursive`] reader waits only for
/// a moment while other readers hold the lock, and an [`Admission::BehindWriters`] one never
/// passes a writer that has gone to sleep.
#[repr(C)]
pub struct AdaptiveRwLock<P> {
    state: Atomic<P, u32>,
    writers: WaitingWriters<P>,
    /// Part of the lock's key in the table; zero until it is first biased.
    id: Atomic<P, u32>,
    reservation: Reservation<P>,
    turns: TurnCounter<P>,
    history: History<P>,
}

impl<P: Platform> AdaptiveRwLock<P> {
    /// Changes the state, if it is still `old`, to one in which the caller holds the lock.
    #[inline(always)]
    fn enter(&self, old: u32, new: u32) -> bool {
        // Acquire pairs with the releases in `release` and `unlock_write`.
        let entering = self.state.compare_exchange(old, new, Acquire, Relaxed);
        entering.is_ok()
    }

    /// Enters through the count, given a `state` that has no writer.
    #[inline(always)]
    fn enter_as_reader(&self, state: u32) -> bool {
        let others = if is_free(state) { 0 } else { state };
        self.enter(state, others.wrapping_add(READER))
    }

    /// Subtracts `held` from the state, and wakes sleepers if that frees the lock. Returns the result.
    #[inline(always)]
    fn release(&self, held: u32) -> u32 {
        // Release pairs with `enter`.
        let state = self.state.fetch_sub(held, Release).wrapping_sub(held);
        if state & MARKS != 0 && is_free(state) {
            Self::wake(&self.state, state);
        }
        state
    }

    /// Takes a pointer, because the lock may have been freed.
    #[cold]
    #[inline(never)]
    fn wake(word: *const Atomic<P, u32>, marks: u32) {
        if marks & WAKE_ALL != 0 {
            P::futex_wake_all(word, Channel::ANY);
        } else {
            P::futex_wake_one(word, Channel::ANY);
        }
    }

    /// Whether a newcomer should see to a reservation before it tries the lock.
    #[inline(always)]
    fn is_reserved(&self) -> bool {
        P::hint(|| self.reservation.is_made())
    }

    #[inline(always)]
    fn is_behind_a_writer(&self, admission: Admission) -> bool {
        admission == Admission::BehindWriters && self.writers.any()
    }

    /// The fast path of [`write`](RawRwLock::write) alone. It leaves a lock that is reserved.
    #[inline(always)]
    pub fn write_if_idle(&self) -> bool {
        !self.is_reserved() && self.enter(0, WRITER)
    }

    fn try_read_by_count(&self, admission: Admission) -> bool {
        !self.is_behind_a_writer(admission) && self.read_while(|state| !has_writer(state))
    }

    /// Tries to enter through the count for as long as the state `admits` a reader.
    #[inline]
    fn read_while(&self, admits: impl Fn(u32) -> bool) -> bool {
        let entered = P::retry(|| match self.state.load(Relaxed) {
            state if admits(state) => self.enter_as_reader(state).then_some(true),
            _ => Some(false),
        });
        if entered {
            self.count_read();
        }
        entered
    }
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for AdaptiveRwLock<P> {}

// SAFETY: a writer enters only a word with no count and no bias, and the bias ends only when every
// entry has been counted; a reader enters only a word without `WRITER`.
unsafe impl<P: Platform> RawRwLock for AdaptiveRwLock<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        state: Atomic::new(0),
        writers: WaitingWriters::new(),
        id: Atomic::new(0),
        reservation: Reservation::new(),
        turns: TurnCounter::new(),
        history: History::new(),
    };

    #[inline(always)]
    fn read(&self, admission: Admission, deadline: Option<&P::Deadline>) -> bool {
        if self.is_behind_a_writer(admission) {
            return self.read_contended(admission, deadline);
        }
        // Acquire pairs with `bias`, for the id.
        let state = self.state.load(Acquire);
        if state & BIASED != 0 {
            return match self.enter_biased() {
                Ok(()) => true,
                Err(miss) => self.read_after(miss, admission, deadline),
            };
        }
        if has_writer(state) || self.is_reserved() || !self.enter_as_reader(state) {
            return self.read_contended(admission, deadline);
        }
        self.count_read();
        true
    }

    fn try_read(&self, admission: Admission) -> bool {
        if self.is_behind_a_writer(admission) {
            return false;
        }
        // Acquire pairs with `bias`, for the id.
        if self.state.load(Acquire) & BIASED != 0 {
            match self.enter_biased() {
                Ok(()) => return true,
                Err(Miss::BiasEnded) => self.back_out(),
                Err(Miss::EntryTaken) => {}
            }
        }
        self.read_while(|state| !has_writer(state))
    }

    #[inline]
    unsafe fn unlock_read(&self) {
        self.leave();
    }

    #[inline]
    fn write(&self, deadline: Option<&P::Deadline>) -> bool {
        self.write_among(Admission::Recursive, deadline)
    }

    #[inline]
    fn write_among(&self, readers: Admission, deadline: Option<&P::Deadline>) -> bool {
        self.write_if_idle() || self.write_contended(readers, deadline)
    }

    fn try_write(&self) -> bool {
        let state = self.unbiased_state();
        is_free(state) && self.enter(state, WRITER)
    }

    #[inline]
    unsafe fn unlock_write(&self) {
        P::advise(|| self.turns.count_write());
        // A reader that is backing out never changes the count while a writer holds the lock.
        // Release pairs with `enter` and `enter_biased`.
        let state = self.state.swap(0, Release);
        if state & MARKS != 0 {
            Self::wake(&self.state, state);
        }
    }
}
