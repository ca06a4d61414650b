//! The table in which readers of a biased lock announce themselves.
//!
//! A thread has a row, on cache lines of its own, and a lock has a column. An entry holds zero or a
//! lock's *key*: the sum of its address and of an id that is never reused. The id keeps the entries
//! that a lock leaves behind, when it is initialised anew or freed while held, from counting for the
//! next lock at that address. The address tells a lock from a copy of it. Ids are spread over 64
//! bits, so two keys are equal, or one is zero, with a chance of one in 2^64.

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
static LAST_ID: Atomic<Native, u64> = Atomic::new(0);

#[inline(always)]
fn entry<P: Platform>(row: u32, key: u64) -> &'static Atomic<P, u64> {
    as_cell(&TABLE[row as usize % MOST_ROWS][key as usize % COLUMNS])
}

/// An id that no lock has had. It is not zero.
pub(super) fn fresh_id<P: Platform>() -> u64 {
    let serial = as_cell::<P, _>(&LAST_ID).fetch_add(1, Relaxed) + 1;
    serial.wrapping_mul(0x9e37_79b9_7f4a_7c15)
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
