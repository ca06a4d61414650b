//! Addresses for the nodes that threads allocate.
//!
//! Each thread counts upwards through a range of its own, so addresses are the same on every
//! replay. Nothing is stored there.

use crate::front_end::THREAD_LIMIT;
use std::ops::Range;
use std::sync::LazyLock;
use std::{io, ptr};

/// The bytes that one thread may allocate in one execution.
pub(super) const SIZE: usize = 4 << 20;

static START: LazyLock<usize> = LazyLock::new(|| {
    let reserved = map(SIZE * (THREAD_LIMIT + 2)).expect("addresses for nodes");
    reserved.next_multiple_of(SIZE)
});

pub(super) fn start(thread: usize) -> usize {
    *START + thread * SIZE
}

pub(super) fn extent() -> Range<usize> {
    start(0)..start(THREAD_LIMIT)
}

/// Zeros that belong to no thread.
pub(super) fn spare() -> usize {
    extent().end
}

pub(super) fn is_spare(address: usize) -> bool {
    (spare()..spare() + SIZE).contains(&address)
}

/// The thread whose range holds `address`.
pub(super) fn owner(address: usize) -> Option<usize> {
    Some(address.wrapping_sub(*START) / SIZE).filter(|&thread| thread < THREAD_LIMIT)
}

/// Maps zeros for good. Only the pages that are used take memory.
pub(super) fn map(size: usize) -> io::Result<usize> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new mapping disturbs no other.
    match unsafe { libc::mmap(ptr::null_mut(), size, access, flags, -1, 0) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        start => Ok(start.expose_provenance()),
    }
}
