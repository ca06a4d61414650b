//! What the platform tells the audit of a thread's cells and nodes. Outside an audit it does nothing.
//!
//! In the audit, real memory is used only by a skipped closure or by the state's destructor.

use super::allocator::block_size;
use super::destruction::with_run;
use super::monitor::{Monitor, answer, monitor};
use crate::Position;
use crate::front_end;
use crate::rust::arena;
use crate::rust::context::{Context, Source, current};
use crate::rust::history::Rehearsal;
use crate::rust::panics::Panic;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::Range;

/// The monitor, if the caller is a skipped closure.
fn skipping() -> Option<&'static Monitor> {
    monitor().filter(|monitor| current().is_none() && !monitor.is_destroying.get())
}

/// Called whenever a thread calls the platform.
#[inline]
pub(in crate::rust) fn note_call(context: &Context) {
    if let Some(monitor) = monitor() {
        monitor.refuse_if_initialising(context);
    }
}

/// Called when a thread reads or writes a cell.
#[inline]
pub(in crate::rust) fn note_access(address: usize) {
    if let Some(monitor) = monitor() {
        monitor.lifetimes.borrow_mut().note_access(address);
    }
}

/// Called when a thread reads a cell.
#[inline]
pub(in crate::rust) fn note_read(context: &Context, at: Position, cell: front_end::Cell) {
    if let Some(monitor) = monitor().filter(|_| !context.untracked.get()) {
        let read = &mut monitor.skipped.borrow_mut().read;
        context.as_checker(|| _ = read.entry(cell.address).or_insert((at, cell.size)));
    }
}

/// Called with each value that a thread reads from a cell or writes to one.
#[inline]
pub(in crate::rust) fn note_value(context: &Context, address: usize, value: u64) {
    if let Some(monitor) = monitor().filter(|monitor| monitor.closures.are_run.get()) {
        context.as_checker(|| monitor.closures.note_value(address, value));
    }
}

/// What a skipped closure is to load from a cell, if not what real memory holds.
pub(in crate::rust) fn value_for_closure(address: usize) -> Option<u64> {
    skipping()?.closures.value_at(address)
}

/// Called when a thread writes to a cell.
#[inline]
pub(in crate::rust) fn note_store(
    context: &Context,
    at: Position,
    cell: front_end::Cell,
    value: u64,
) {
    note_value(context, cell.address, value);
    monitor().inspect(|monitor| monitor.lifetimes.borrow_mut().note_store(cell.address));
    if let Some(monitor) = monitor().filter(|_| arena::owner(cell.address).is_none()) {
        context.as_checker(|| monitor.stores.borrow_mut().note(at, cell, value));
    }
}

/// Called when a thread makes a node with these `bytes`.
#[inline]
pub(in crate::rust) fn note_node(
    context: &Context,
    at: Position,
    address: usize,
    bytes: &[MaybeUninit<u8>],
) {
    if let (Some(monitor), Source::Rehearsal(script, outcome)) = (monitor(), context.source) {
        let node = address..address + bytes.len();
        if context.steps.get() >= script.end_of_repetitions() {
            let so_far = outcome.get();
            let contents = monitor
                .skipped
                .borrow()
                .hash_cells(so_far.contents, address, bytes);
            outcome.set(Rehearsal {
                contents,
                node: Some(at),
                ..so_far
            });
        }
        monitor.lifetimes.borrow_mut().note_node(&node);
        let nodes = &mut monitor.skipped.borrow_mut().nodes;
        nodes.insert((node.start, node.end, at));
    }
}

/// Called when a thread ends the life of an object.
pub(in crate::rust) fn note_free(context: &Context, object: Range<usize>, is_from_allocate: bool) {
    if let Some(monitor) = monitor() {
        if is_from_allocate && arena::owner(object.start).is_none() {
            let mut freed = monitor.freed_nodes.borrow_mut();
            freed.insert((object.start, object.end));
        }
        let mut lifetimes = monitor.lifetimes.borrow_mut();
        lifetimes.note_free(object, context.is_finally());
    }
}

/// Called when a thread has run to its end.
pub(in crate::rust) fn note_finish() {
    if let Some(monitor) = monitor() {
        monitor.lifetimes.borrow().note_finish();
    }
}

/// Called when a cell's real memory is read or written.
#[track_caller]
pub(in crate::rust) fn note_real_access(address: usize, writes: bool) {
    let at = Position::caller();
    with_run(|run| run.note_access(address, at));
    if let Some(monitor) = skipping() {
        let mut lifetimes = monitor.lifetimes.borrow_mut();
        lifetimes.note_skipped_access(address, at);
        if writes {
            let written = &mut monitor.skipped.borrow_mut().written;
            written.entry(address).or_insert(at);
        }
    }
}

/// Called when a node is freed outside a thread.
#[track_caller]
pub(in crate::rust) fn note_real_free(node: Range<usize>) {
    refuse_if_skipped(
        "this frees memory, but the checker does not run the closures of `hint` and `advise`, or \
         the pause of `poll`, and would miss a later use; move it out of the closure",
    );
    let at = Position::caller();
    with_run(|run| run.note_freed_node(node, Some(at)));
}

/// Called in place of `free`.
///
/// # Safety
/// As for `free`.
pub(in crate::rust) unsafe fn note_freed_block(block: *mut c_void) {
    with_run(|run| {
        // SAFETY: the caller vouches for the block.
        let size = unsafe { block_size(block) };
        let memory = block.addr()..block.addr() + size;
        match arena::owner(memory.start) {
            Some(_) => run.note_freed_node(memory, None),
            None => run.note_freed_block(memory, None),
        }
    });
}

/// Called for a panic outside a thread.
pub(in crate::rust) fn note_panic(panic: Panic) {
    with_run(|run| run.note_panic(panic));
}

/// Ends the audit with a refusal, if this is one and the caller is a skipped closure.
#[track_caller]
pub(in crate::rust) fn refuse_if_skipped(message: &str) {
    if skipping().is_some() {
        answer(&super::encode(Position::caller(), message));
    }
}
