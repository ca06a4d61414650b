//! The heaps of the audit's process. They are newer than the fork, so they can be written, and
//! nothing in them is ever freed.

use super::monitor::{monitor, watched};
use crate::rust::{arena, nodes};
use libc::c_void;
use std::cell::Cell;
use std::ops::Range;
use std::ptr;

/// The size of each of the two heaps.
pub(super) const HEAP: usize = 512 << 20;

/// Room before each block for its size.
const HEADER: usize = 16;

/// The unused part of a heap.
pub(super) struct Heap {
    pub next: Cell<usize>,
    end: usize,
}

impl Heap {
    pub fn new(Range { start, end }: Range<usize>) -> Self {
        let next = Cell::new(start);
        Self { next, end }
    }

    fn allocate(&self, size: usize, align: usize) -> *mut c_void {
        let start = (self.next.get() + HEADER).next_multiple_of(align.max(HEADER));
        if start.saturating_add(size) > self.end {
            // SAFETY: it has no preconditions. The parent reports that the audit failed.
            unsafe { libc::_exit(1) };
        }
        self.next.set(start + size);
        let block = ptr::with_exposed_provenance_mut::<usize>(start);
        // SAFETY: the header is in the heap, and nobody else has it.
        unsafe { block.sub(1).write(size) };
        block.cast()
    }
}

/// A zeroed block, if this is the audit's process.
#[inline]
pub(in crate::rust) fn allocate(size: usize, align: usize) -> Option<*mut c_void> {
    let monitor = monitor()?;
    let heap = match watched() {
        Some(_) => &monitor.threads_heap,
        None => &monitor.own_heap,
    };
    Some(heap.allocate(size, align))
}

/// # Safety
/// As for `realloc`.
pub(in crate::rust) unsafe fn reallocate(old: *mut c_void, size: usize) -> Option<*mut c_void> {
    let new = allocate(size, 1)?;
    // SAFETY: `old` is null or a block, and both have at least so many bytes.
    unsafe { new.copy_from_nonoverlapping(old, block_size(old).min(size)) };
    Some(new)
}

/// The size of a block, whichever allocator made it, in the audit's process or outside.
///
/// # Safety
/// `block` is null, or has come from `malloc`.
pub(in crate::rust) unsafe fn block_size(block: *mut c_void) -> usize {
    // A node is no block, but `Box::from_raw` takes it for one. So many bytes are surely its own.
    if arena::owner(block.addr()).is_some() {
        return nodes::SMALL;
    }
    let is_ours = monitor().is_some_and(|monitor| monitor.both_heaps.contains(&block.addr()));
    // SAFETY: the block is one of the allocator that is asked.
    unsafe {
        match is_ours {
            true => block.cast::<usize>().sub(1).read(),
            false => libc::malloc_usable_size(block),
        }
    }
}
