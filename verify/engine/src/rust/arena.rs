//! Addresses for the nodes that threads allocate.
//!
//! Each thread counts upwards through a range of its own and never reuses an address, so addresses
//! are the same on every replay and name one node in an execution. Nothing is stored there.

use crate::graph::LANES;
use std::sync::LazyLock;

/// The bytes that one thread may allocate in one execution.
pub(super) const SIZE: usize = 4 << 20;

static START: LazyLock<usize> = LazyLock::new(|| {
    let reserved = vec![0u8; SIZE * (LANES + 1)].leak();
    reserved
        .as_mut_ptr()
        .expose_provenance()
        .next_multiple_of(SIZE)
});

pub(super) fn start(thread: usize) -> usize {
    *START + thread * SIZE
}

/// The thread whose range holds `address`.
pub(crate) fn owner(address: usize) -> Option<usize> {
    Some(address.wrapping_sub(*START) / SIZE).filter(|&thread| thread < LANES)
}
