//! What a thread holds in `Box`es, `Vec`s and the like.
//!
//! Such memory is the thread's own, like its stack: the checker runs each thread alone and many
//! times, so a block cannot be shared. Knowing the blocks lets it refuse a program that tries to,
//! and see what a failed attempt leaves in them.

use super::audit::{self, Offence};
use super::context::current;
use super::imports::Import;
use super::set_up::{self, with_red_zone};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static MALLOC: Import = Import::new(c"malloc");
static CALLOC: Import = Import::new(c"calloc");
static REALLOC: Import = Import::new(c"realloc");
static MEMALIGN: Import = Import::new(c"posix_memalign");
static FREE: Import = Import::new(c"free");

static WATCHED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Cleared by `malloc`, to see whether a `Box` comes from there.
    static PROBING: Cell<bool> = const { Cell::new(false) };
}

/// The blocks that one run of a thread has allocated: their ends, by their starts.
#[derive(Default)]
pub(super) struct Blocks {
    live: BTreeMap<usize, usize>,
    freed: BTreeMap<usize, usize>,
    /// Blocks that the run has freed but not allocated, as `finally` may. They stay in memory.
    released: BTreeMap<usize, usize>,
}

impl Blocks {
    pub fn is_empty(&self) -> bool {
        self.live.is_empty()
    }

    /// The live block around `address`.
    pub fn find(&self, address: usize) -> Option<Range<usize>> {
        around(&self.live, address)
    }

    /// Whether `address` is, or was, in one of them.
    pub fn contains(&self, address: usize) -> bool {
        self.find(address).is_some() || around(&self.freed, address).is_some()
    }

    #[inline]
    pub fn has_released(&self, address: usize) -> bool {
        !self.released.is_empty() && around(&self.released, address).is_some()
    }

    fn remove(&mut self, block: *mut c_void) -> bool {
        let end = self.live.remove(&block.addr());
        self.freed.extend(end.map(|end| (block.addr(), end)));
        end.is_some()
    }
}

fn around(blocks: &BTreeMap<usize, usize>, address: usize) -> Option<Range<usize>> {
    let (&start, &end) = blocks.range(..=address).next_back()?;
    (address < end).then_some(start..end)
}

/// # Safety
/// No other redirection is under way.
pub(super) unsafe fn watch() {
    // SAFETY: each has the type of the function that it replaces, and passes the call on.
    unsafe {
        FREE.redirect(free as _);
        REALLOC.redirect(realloc as _);
        MEMALIGN.redirect(posix_memalign as _);
        CALLOC.redirect(calloc as _);
        MALLOC.redirect(malloc as _);
    }
    PROBING.set(true);
    drop(black_box(Box::new(0u8)));
    WATCHED.store(!PROBING.replace(false), Relaxed);
}

/// False if the program is linked statically, or its global allocator does not call `malloc`.
pub(super) fn is_watched() -> bool {
    WATCHED.load(Relaxed)
}

/// Calls `change` if the caller is a thread's own code, and not the checker's.
fn with_blocks<T>(change: impl FnOnce(&mut Blocks) -> T) -> Option<T> {
    let context = current().filter(|context| context.in_program.get())?;
    Some(context.as_checker(|| change(&mut context.blocks.borrow_mut())))
}

fn note(block: *mut c_void, size: usize) -> *mut c_void {
    if !block.is_null() {
        let start = block.expose_provenance();
        with_blocks(|blocks| blocks.live.insert(start, start + size));
        set_up::note_block(start, size);
    }
    block
}

unsafe extern "C" fn malloc(size: usize) -> *mut c_void {
    type Malloc = unsafe extern "C" fn(usize) -> *mut c_void;
    if PROBING.get() {
        PROBING.set(false);
    }
    // SAFETY: the caller's promises are the same.
    let original = || unsafe { MALLOC.original::<Malloc>()(with_red_zone(size)) };
    note(audit::allocate(size, 1).unwrap_or_else(original), size)
}

unsafe extern "C" fn calloc(count: usize, each: usize) -> *mut c_void {
    type Calloc = unsafe extern "C" fn(usize, usize) -> *mut c_void;
    let size = count.saturating_mul(each);
    // SAFETY: the caller's promises are the same.
    let original = || unsafe { CALLOC.original::<Calloc>()(with_red_zone(size), 1) };
    note(audit::allocate(size, 1).unwrap_or_else(original), size)
}

unsafe extern "C" fn posix_memalign(block: *mut *mut c_void, align: usize, size: usize) -> c_int {
    type Memalign = unsafe extern "C" fn(*mut *mut c_void, usize, usize) -> c_int;
    // SAFETY: the caller's promises are the same.
    unsafe {
        let error = match audit::allocate(size, align) {
            Some(new) if new.is_null() => libc::ENOMEM,
            Some(new) => {
                block.write(new);
                0
            }
            None => MEMALIGN.original::<Memalign>()(block, align, with_red_zone(size)),
        };
        if error == 0 {
            note(block.read(), size);
        }
        error
    }
}

unsafe extern "C" fn realloc(old: *mut c_void, size: usize) -> *mut c_void {
    type Realloc = unsafe extern "C" fn(*mut c_void, usize) -> *mut c_void;
    if old.is_null() {
        // SAFETY: it has no preconditions.
        return unsafe { malloc(size) };
    }
    if let Some(old_size) = set_up::size_of_block(old) {
        // SAFETY: both blocks have so many bytes, and the caller gives up the old one.
        unsafe {
            let new = malloc(size);
            if !new.is_null() {
                new.copy_from_nonoverlapping(old, old_size.min(size));
                free(old);
            }
            return new;
        }
    }
    // SAFETY: the caller's promises are the same.
    let new = unsafe {
        audit::reallocate(old, size).unwrap_or_else(|| REALLOC.original::<Realloc>()(old, size))
    };
    // A block that was not the thread's, such as the buffer of standard output, stays so.
    if !new.is_null() && with_blocks(|blocks| blocks.remove(old)) == Some(true) {
        note(new, size);
    }
    new
}

unsafe extern "C" fn free(block: *mut c_void) {
    let is_foreign = !block.is_null() && with_blocks(|blocks| blocks.remove(block)) == Some(false);
    if let Some(context) = current().filter(|context| is_foreign && !context.untracked.get()) {
        // The thread will run again, and free it again.
        audit::report(Offence::Free);
        if context.is_finally() {
            // SAFETY: the caller's promises are the same.
            let (start, size) = (block.addr(), unsafe { audit::block_size(block) });
            if with_blocks(|blocks| blocks.released.insert(start, start + size).is_some())
                == Some(true)
            {
                let at = context.last_position();
                context.fail_after_free(at, "frees a `Box` or the like again after");
            }
        }
    } else if audit::is_running() {
        // SAFETY: the caller's promises are the same.
        unsafe { audit::note_freed_block(block) }
    } else if !set_up::holds_back(block) {
        // SAFETY: the caller's promises are the same.
        unsafe { FREE.original::<unsafe extern "C" fn(*mut c_void)>()(block) }
    }
}
