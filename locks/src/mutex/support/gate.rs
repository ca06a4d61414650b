//! The gate, which makes a queue lock fit what programs do to a pthread mutex.
//!
//! Programs unlock from other threads, move idle mutexes and fork, and none of that works while a
//! holder owns a node. So ownership is one word, and the algorithm only orders the waiters. While
//! anyone waits, newcomers must queue. The head of the queue waits for the word, takes it and
//! releases the algorithm, all before `lock` returns. Timed waiters cannot leave a queue from its
//! middle, so they compete with the head for the word instead.

use super::fork::Generation;
use super::spinning::ParkingTtas;
use crate::algorithm::Algorithm;
use crate::cell::Shared;
use crate::platform::Platform;
use crate::raw::{Deadline, RawMutex};
use core::sync::atomic::Ordering::*;

/// At most 8 bytes that order a gate's waiters.
///
/// # Safety
/// All-zero bytes are `EMPTY`. While no thread is in `pass`, it may be moved and owns no memory.
pub unsafe trait Queue: Shared + Send {
    type Platform: Platform;

    const EMPTY: Self;

    /// A snapshot of whether no thread is in [`pass`](Self::pass).
    fn is_empty(&self) -> bool;

    /// Forgets the waiters of a parent process.
    ///
    /// # Safety
    /// No thread of this process is in [`pass`](Self::pass).
    unsafe fn clear(&self);

    /// Waits to be the head of the queue, runs `at_head`, and leaves.
    ///
    /// # Safety
    /// `at_head` returns.
    unsafe fn pass(&self, at_head: impl FnOnce());
}

/// An algorithm of at most 8 bytes, which lies in the mutex itself.
pub trait Compact: Algorithm {
    /// A snapshot of whether nobody holds the lock or waits for it.
    fn is_idle(&self) -> bool;

    /// Returns to the unlocked state.
    ///
    /// # Safety
    /// No thread of this process holds the lock or waits for it.
    unsafe fn reset(&self);
}

// SAFETY: an algorithm is zero when unlocked, and its nodes live in its calls.
unsafe impl<A: Compact> Queue for A {
    type Platform = A::Platform;

    const EMPTY: Self = A::UNLOCKED;

    #[inline]
    fn is_empty(&self) -> bool {
        self.is_idle()
    }

    unsafe fn clear(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.reset() }
    }

    #[inline]
    unsafe fn pass(&self, at_head: impl FnOnce()) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.run(at_head) }
    }
}

/// A mutex whose waiters enter in the order of `Q`.
#[repr(C)]
pub struct Gate<Q: Queue> {
    word: ParkingTtas<Q::Platform>,
    generation: Generation<Q::Platform>,
    queue: Q,
}

impl<Q: Queue> Gate<Q> {
    #[cold]
    fn lock_contended(&self) {
        // The queue's writes must not overtake the fast path's read of the word (load buffering).
        Q::Platform::fence(Acquire);
        // SAFETY: threads of this process queue only after `refresh` has returned.
        self.generation.refresh(|| unsafe { self.queue.clear() });
        let at_head = || {
            // Nor may taking the word overtake the queue's reads. With this fence, algorithms need
            // no stronger orderings here than they do bare.
            Q::Platform::fence(Acquire);
            self.word.lock();
        };
        // SAFETY: the closure returns.
        unsafe { self.queue.pass(at_head) }
    }
}

// SAFETY: holds only cells and a queue.
unsafe impl<Q: Queue> Shared for Gate<Q> {}

// SAFETY: the word alone decides who enters, and the queue is used only inside `lock`.
unsafe impl<Q: Queue> RawMutex for Gate<Q> {
    type Platform = Q::Platform;

    const UNLOCKED: Self = Self {
        word: ParkingTtas::UNLOCKED,
        generation: Generation::new(),
        queue: Q::EMPTY,
    };

    #[inline]
    fn lock(&self) {
        if !(self.queue.is_empty() && self.word.try_lock()) {
            self.lock_contended();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        (self.queue.is_empty() || self.generation.is_stale()) && self.word.try_lock()
    }

    fn lock_until(&self, deadline: &Deadline<Q::Platform>) -> bool {
        self.word.lock_until(deadline)
    }

    #[inline]
    unsafe fn unlock(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.word.unlock() }
    }

    fn is_locked(&self) -> bool {
        self.word.is_locked()
    }
}
