//! Where the state of a lock too large for a mutex comes from.
//!
//! Each such algorithm has a pool: a list of chunks of blocks, the first chunk static and the rest
//! mapped on demand and kept. A block is unlocked whenever it is free, so it is never cleared. No
//! step waits for another thread, so a `fork` at any point leaves the child a working pool, short
//! of the blocks that were in use.

use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use crate::platform::native::{Restriction, is_restricted, syscall};
use core::ptr::null;
use core::sync::atomic::Ordering::*;

/// Blocks in a shipped chunk.
pub const BLOCKS: usize = 16;

/// A pool, or the rest of one: `N` blocks, and a link to more.
#[repr(C)]
pub struct Pool<A: Algorithm, const N: usize = BLOCKS> {
    next: Atomic<A::Platform, *const Self>,
    blocks: [Block<A>; N],
}

#[repr(C)]
struct Block<A: Algorithm> {
    taken: Atomic<A::Platform, bool>,
    lock: A,
}

// SAFETY: holds only cells and locks.
unsafe impl<A: Algorithm, const N: usize> Shared for Pool<A, N> {}

/// The memory into which a pool of type `C` grows.
///
/// # Safety
/// `map` returns null, or an empty chunk that nobody else has and that stays until it is unmapped.
pub unsafe trait Memory<C> {
    fn map(&self) -> *const C;

    /// # Safety
    /// `chunk` came from `map`, and no other thread has seen it.
    unsafe fn unmap(&self, chunk: *const C);
}

/// Anonymous mappings: `malloc` may itself be waiting for a mutex.
pub(in crate::mutex) struct Pages;

// SAFETY: new pages are private and zero, which is an empty chunk.
unsafe impl<A: Algorithm> Memory<Pool<A>> for Pages {
    fn map(&self) -> *const Pool<A> {
        // A sandbox that the program has built for itself may kill it for mapping memory.
        if is_restricted(Restriction::SANDBOXED) {
            return null();
        }
        let access = (libc::PROT_READ | libc::PROT_WRITE) as usize;
        let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as usize;
        let arguments = [0, size_of::<Pool<A>>(), access, flags, usize::MAX, 0];
        // The raw call, because allocators and profilers that take locks wrap the C library's.
        // SAFETY: a new mapping at an address of the kernel's choice disturbs nothing.
        let address = unsafe { syscall(libc::SYS_mmap, arguments) };
        address.map_or(null(), core::ptr::with_exposed_provenance)
    }

    unsafe fn unmap(&self, chunk: *const Pool<A>) {
        // SAFETY: nobody uses the mapping.
        let _ = unsafe { syscall(libc::SYS_munmap, [chunk.addr(), size_of::<Pool<A>>()]) };
    }
}

impl<A: Algorithm, const N: usize> Default for Pool<A, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<A: Algorithm, const N: usize> Pool<A, N> {
    pub const fn new() -> Self {
        Self {
            next: Atomic::new(null()),
            blocks: [const {
                Block {
                    taken: Atomic::new(false),
                    lock: A::UNLOCKED,
                }
            }; N],
        }
    }

    /// Takes a free block and returns its number, unless memory has run out.
    pub(in crate::mutex) fn take(&self, memory: &impl Memory<Self>) -> Option<usize> {
        // A thread tends to get the same block again, which is still in its cache.
        let start = A::Platform::thread_slot() as usize % N;
        let (mut chunk, mut first) = (self, 0);
        loop {
            for index in (start..N).chain(0..start) {
                // Pairs with `give_back`.
                if !chunk.blocks[index].taken.swap(true, Acquire) {
                    return Some(first + index);
                }
            }
            chunk = chunk.next().or_else(|| chunk.grow(memory))?;
            first += N;
        }
    }

    /// The lock in a block that has been taken.
    pub(in crate::mutex) fn lock(&self, number: usize) -> &A {
        &self.block(number).lock
    }

    /// Frees a block whose lock nobody uses any more.
    pub(in crate::mutex) fn give_back(&self, number: usize) {
        // Pairs with `take`.
        self.block(number).taken.store(false, Release);
    }

    fn block(&self, number: usize) -> &Block<A> {
        let chunk = (0..number / N).fold(self, |chunk, _| {
            chunk.next().expect("a block that was taken has a chunk")
        });
        &chunk.blocks[number % N]
    }

    fn next(&self) -> Option<&Self> {
        // Pairs with `grow`.
        // SAFETY: a linked chunk is never unmapped.
        unsafe { self.next.load(Acquire).as_ref() }
    }

    /// Links a new chunk behind this one, unless another thread is quicker.
    #[cold]
    fn grow(&self, memory: &impl Memory<Self>) -> Option<&Self> {
        let new = memory.map();
        if new.is_null() {
            return None;
        }
        // Publishes the chunk to `next`.
        let linked = self.next.compare_exchange(null(), new, Release, Relaxed);
        if linked.is_err() {
            // SAFETY: it was never linked.
            unsafe { memory.unmap(new) };
        }
        self.next()
    }
}

/// An algorithm that has a pool.
pub trait Pooled: Algorithm + 'static {
    fn pool() -> &'static Pool<Self>;
}

/// Gives an algorithm its pool.
macro_rules! pooled {
    ($Lock:ident) => {
        impl<P: Platform> $crate::mutex::support::pool::Pooled for $Lock<P> {
            fn pool() -> &'static $crate::mutex::support::pool::Pool<Self> {
                use $crate::mutex::support::pool::Pool;
                // A static cannot be generic, so all platforms share this one.
                static POOL: Pool<$Lock<crate::Native>> = Pool::new();
                // SAFETY: every type in a pool has a C layout, to which the platform adds nothing.
                unsafe { &*(&raw const POOL).cast() }
            }
        }
    };
}
pub(in crate::mutex) use pooled;
