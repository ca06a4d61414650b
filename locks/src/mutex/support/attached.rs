//! A queue that is attached to its mutex only while threads wait.
//!
//! The mutex holds a count of the queue's users and the number of its block in the pool. The first
//! user takes a block and the last gives it back, so an idle mutex holds zero. No two mutexes ever
//! share a block, which could deadlock nested locks.

use super::gate::Queue;
use super::pool::{Memory, Pages, Pool, Pooled};
use super::wait::await_napping;
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::marker::PhantomData;
use core::sync::atomic::Ordering::*;

/// The lower half of the state counts users.
const USER: u64 = 1;
/// The upper half is the block's number plus one, or zero while the first user fetches it.
const BLOCK_SHIFT: u32 = 32;
/// In the upper half: the first user found no memory.
const NO_BLOCK: u64 = u32::MAX as u64;

/// The eight bytes in a mutex that stand for a pooled lock `A`.
#[repr(transparent)]
pub struct Attached<A: Algorithm> {
    state: Atomic<A::Platform, u64>,
    lock: PhantomData<fn() -> A>,
}

impl<A: Algorithm> Default for Attached<A> {
    fn default() -> Self {
        Self::new()
    }
}

impl<P: Platform, A: Algorithm<Platform = P>> Attached<A> {
    pub const fn new() -> Self {
        Self {
            state: Atomic::new(0),
            lock: PhantomData,
        }
    }

    /// Runs `body` with the lock that all concurrent callers get, or `None` if memory has run out.
    ///
    /// All callers pass the same pool, and leave the lock unlocked.
    #[inline]
    pub fn with<const N: usize>(
        &self,
        pool: &Pool<A, N>,
        memory: &impl Memory<Pool<A, N>>,
        body: impl FnOnce(Option<&A>),
    ) {
        let block = self.join(|| {
            pool.take(memory)
                .map_or(NO_BLOCK, |number| number as u64 + 1)
        });
        let number = (block != NO_BLOCK).then(|| block as usize - 1);
        body(number.map(|number| pool.lock(number)));
        if self.leave(block)
            && let Some(number) = number
        {
            pool.give_back(number);
        }
    }

    /// Counts this thread in, and returns the upper half of the state once it is set.
    #[inline]
    fn join(&self, fetch: impl FnOnce() -> u64) -> u64 {
        let block_of = |state: u64| Some(state >> BLOCK_SHIFT).filter(|&block| block != 0);
        // Pairs with the first user's `fetch_or`.
        let state = self.state.fetch_add(USER, Acquire);
        if state == 0 {
            let block = fetch();
            // Publishes the block to the other users.
            self.state.fetch_or(block << BLOCK_SHIFT, Release);
            return block;
        }
        // Pairs with the first user's `fetch_or`.
        let published = || block_of(self.state.load(Acquire));
        block_of(state).unwrap_or_else(|| await_napping::<P, _>(published))
    }

    /// Counts this thread out, and tells whether it has detached the block.
    #[inline]
    fn leave(&self, block: u64) -> bool {
        let unused = block << BLOCK_SHIFT;
        // Pairs with the exchange below, in the thread that detaches.
        let last = self.state.fetch_sub(USER, Release) == unused + USER;
        // Pairs with every user's `fetch_sub`. If it fails, a newcomer has kept the block.
        let detach = || self.state.compare_exchange(unused, 0, Acquire, Relaxed);
        last && detach().is_ok()
    }
}

// SAFETY: holds only a cell.
unsafe impl<A: Algorithm> Shared for Attached<A> {}

// SAFETY: the state is zero whenever it has no users.
unsafe impl<A: Pooled> Queue for Attached<A> {
    type Platform = A::Platform;

    const EMPTY: Self = Self::new();

    #[inline]
    fn is_empty(&self) -> bool {
        self.state.load(Relaxed) == 0
    }

    unsafe fn clear(&self) {
        self.state.store(0, Relaxed);
    }

    #[inline]
    unsafe fn pass(&self, at_head: impl FnOnce()) {
        self.with(A::pool(), &Pages, |lock| match lock {
            // SAFETY: the caller's promise is the same.
            Some(lock) => unsafe { lock.run(at_head) },
            // Without memory the waiters lose their order. The gate's word still excludes them.
            None => at_head(),
        });
    }
}
