//! The memory that a program's set-up has used.
//!
//! A cell that is in no node is read from real memory, where a dangling pointer or an index out of
//! bounds would find something that looks like a cell. So while the set-up runs, each of its heap
//! blocks gets a *red zone* of unused bytes after it, and those that it frees are held back.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr;

/// The unused bytes after each block.
const RED_ZONE: usize = 256;

/// The allocator's own word before each block.
const HEADER: usize = size_of::<usize>();

/// The most bytes that are held back. Later blocks are really freed.
const MOST_HELD: usize = 64 << 20;

/// How far below its caller the set-up's frames are looked for.
const DEEPEST: usize = 8 << 20;

thread_local! {
    /// Null unless a set-up runs, and while its record is being changed.
    static RECORD: Cell<*mut SetUpMemory> = const { Cell::new(ptr::null_mut()) };
}

#[derive(Clone, Copy)]
struct Block {
    size: usize,
    is_freed: bool,
}

#[derive(Default)]
pub(super) struct SetUpMemory {
    blocks: BTreeMap<usize, Block>,
    held: usize,
    /// Where its frames were.
    pub stack: Range<usize>,
}

impl SetUpMemory {
    /// Runs `set_up`, whose result must be on the heap.
    #[inline(never)]
    pub fn record<T>(set_up: &mut dyn FnMut() -> T) -> (T, Self) {
        struct Restore(*mut SetUpMemory);
        impl Drop for Restore {
            fn drop(&mut self) {
                RECORD.set(self.0);
            }
        }
        let mut this = Self::default();
        this.stack = stack_below((&raw const this).addr());
        let outer = Restore(RECORD.replace(&raw mut this));
        let result = set_up();
        drop(outer);
        (result, this)
    }

    /// Whether `cell` lies in a freed block, or just outside a live one.
    pub fn is_stray(&self, cell: Range<usize>) -> bool {
        let before = self
            .blocks
            .range(..cell.end.saturating_add(HEADER))
            .next_back();
        before.is_some_and(|(&start, block)| {
            let end = start + block.size;
            let is_inside = !block.is_freed && start <= cell.start && cell.end <= end;
            !is_inside && cell.start < end + RED_ZONE
        })
    }
}

impl Drop for SetUpMemory {
    fn drop(&mut self) {
        for (&start, _) in self.blocks.iter().filter(|(_, block)| block.is_freed) {
            // SAFETY: the set-up has freed the block, and that call was not passed on.
            unsafe { libc::free(ptr::with_exposed_provenance_mut(start)) };
        }
    }
}

/// The part of the calling thread's stack that lies below `top`.
fn stack_below(top: usize) -> Range<usize> {
    let (mut attributes, mut start, mut size) = (MaybeUninit::uninit(), ptr::null_mut(), 0);
    // SAFETY: the attributes are used only once they have been made.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    match (start.addr()..start.addr() + size).contains(&top) {
        true => start.addr().max(top.saturating_sub(DEEPEST))..top,
        false => 0..0,
    }
}

/// Calls `change` if the caller is a set-up.
fn with_record<T>(change: impl FnOnce(&mut SetUpMemory) -> T) -> Option<T> {
    // SAFETY: the record outlives the set-up, and the variable is null while it is borrowed.
    let record = unsafe { RECORD.get().as_mut() }?;
    RECORD.set(ptr::null_mut());
    let result = change(record);
    RECORD.set(record);
    Some(result)
}

/// The size to ask the allocator for.
pub(super) fn with_red_zone(size: usize) -> usize {
    match RECORD.get().is_null() {
        true => size,
        false => size.saturating_add(RED_ZONE),
    }
}

/// Notes a block that has a red zone after its first `size` bytes.
pub(super) fn note_block(start: usize, size: usize) {
    with_record(|record| {
        // Another thread may have freed an earlier block there.
        let stale = record
            .blocks
            .extract_if(start..start + size + RED_ZONE, |_, _| true);
        stale.for_each(drop);
        let is_freed = false;
        record.blocks.insert(start, Block { size, is_freed });
    });
}

/// The size of `block`, if the caller is the set-up that has allocated it.
pub(super) fn size_of_block(block: *mut c_void) -> Option<usize> {
    with_record(|record| Some(record.blocks.get(&block.addr())?.size))?
}

/// Called when `block` is freed. If this is true, the allocator must not be told.
pub(super) fn holds_back(block: *mut c_void) -> bool {
    let hold = |record: &mut SetUpMemory| {
        let Block { size, .. } = record.blocks.remove(&block.addr())?;
        let held = Some(record.held + size + RED_ZONE).filter(|&held| held <= MOST_HELD)?;
        let is_freed = true;
        record.blocks.insert(block.addr(), Block { size, is_freed });
        record.held = held;
        Some(())
    };
    with_record(hold).flatten().is_some()
}

/// Panics if the caller is a set-up, and `address` is in none of its cells but close to one.
#[track_caller]
pub(super) fn check_access(address: usize) {
    let is_stray = with_record(|record| record.is_stray(address..address + 1));
    assert!(
        is_stray != Some(true),
        "the set-up uses a cell that is freed or out of bounds"
    );
}

/// Called when a node is freed outside a thread. Its memory stays, but holds no cell from now on.
#[track_caller]
pub(super) fn note_freed_node(node: Range<usize>) {
    if !node.is_empty() && size_of_block(ptr::without_provenance_mut(node.start)).is_some() {
        check_access(node.start);
        with_record(|record| {
            record
                .blocks
                .get_mut(&node.start)
                .map(|block| block.size = 0)
        });
    }
}
