//! The table in which readers of a biased lock announce themselves.
//!
//! A thread has a row, on cache lines of its own, and a lock has a column. An entry holds zero or a
//! lock's *key*: the sum of its address and of its id, spread over 64 bits. The id keeps the entries
//! that a lock leaves behind, when it is initialised anew or freed while held, from counting for the
//! next lock at that address; it comes round again after 2^32 locks have been biased. The address
//! tells a lock from a copy of it. Two other keys are equal, or one is zero, with a chance of one in
//! 2^64.

use crate::cell::{Atomic, Padded};
use crate::platform::{Knob, Native, Platform, as_cell};
use core::sync::atomic::Ordering::*;

const MOST_ROWS: usize = 128;
const COLUMNS: usize = 16;

/// A writer that ends a bias reads one entry in each row.
const ROWS: Knob = Knob {
    name: "reader_rows",
    shipped: MOST_ROWS as u32,
    checked: 2,
};

static TABLE: [Padded<[Atomic<Native, u64>; COLUMNS]>; MOST_ROWS] =
    [const { Padded([const { Atomic::new(0) }; COLUMNS]) }; MOST_ROWS];
static LAST_ID: Atomic<Native, u32> = Atomic::new(0);

#[inline(always)]
fn entry<P: Platform>(row: u32, key: u64) -> &'static Atomic<P, u64> {
    as_cell(&TABLE[row as usize % MOST_ROWS][key as usize % COLUMNS])
}

/// An id that is not zero.
pub(super) fn fresh_id<P: Platform>() -> u32 {
    let last = as_cell::<P, _>(&LAST_ID).fetch_add(1, Relaxed);
    last.wrapping_add(1).max(1)
}

#[inline(always)]
pub(super) fn key(id: u32, address: usize) -> u64 {
    let spread = u64::from(id).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    spread.wrapping_add(address as u64)
}

/// The calling thread's entry for the lock with `key`. Other threads and other locks may share it.
#[inline(always)]
pub(super) fn own<P: Platform>(key: u64) -> &'static Atomic<P, u64> {
    entry(P::thread_slot() % P::tuning(&ROWS).max(1), key)
}

/// Every entry that a reader of the lock with `key` may have used.
pub(super) fn column<P: Platform>(key: u64) -> impl Iterator<Item = &'static Atomic<P, u64>> {
    (0..P::tuning(&ROWS)).map(move |row| entry(row, key))
}
