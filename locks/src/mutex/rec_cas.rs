//! The recursive compare-and-swap lock: a CAS lock that knows its owner, and lets it in again.
//!
//! Unfair. From Table 2 of the VSync paper (ASPLOS 2021).
//!
//! Only the bare form admits its owner. A normal pthread mutex must refuse its owner's `trylock`,
//! and a Rust guard must be unique, so as a [`RawMutex`] it records the owner and never recurses.

use super::support::spinning::ParkingCas;
use crate::algorithm::Algorithm;
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use crate::raw::RawMutex;
use core::sync::atomic::Ordering::*;

const NOBODY: u32 = 0;

/// A CAS lock with its owner's token.
#[repr(C)]
pub struct OwnedCas<P> {
    lock: ParkingCas<P>,
    owner: Atomic<P, u32>,
}

impl<P: Platform> OwnedCas<P> {
    #[inline]
    fn own_if(&self, taken: bool) -> bool {
        if taken {
            self.owner.store(P::thread_token(), Relaxed);
        }
        taken
    }
}

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for OwnedCas<P> {}

// SAFETY: the inner lock decides who enters.
unsafe impl<P: Platform> RawMutex for OwnedCas<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        lock: ParkingCas::UNLOCKED,
        owner: Atomic::new(NOBODY),
    };

    #[inline]
    fn lock(&self) {
        self.lock.lock();
        self.own_if(true);
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.own_if(self.lock.try_lock())
    }

    fn lock_until(&self, deadline: &P::Deadline) -> bool {
        self.own_if(self.lock.lock_until(deadline))
    }

    #[inline]
    unsafe fn unlock(&self) {
        self.owner.store(NOBODY, Relaxed);
        // SAFETY: the caller's promise is the same.
        unsafe { self.lock.unlock() }
    }

    fn is_locked(&self) -> bool {
        self.lock.is_locked()
    }
}

/// The recursive lock. Its depth is the nesting of the calls, so it needs no counter.
#[repr(transparent)]
pub struct RecCas<P>(OwnedCas<P>);

// SAFETY: holds only cells.
unsafe impl<P: Platform> Shared for RecCas<P> {}

// SAFETY: a thread reads its own token only between its own two stores, so only as the holder.
unsafe impl<P: Platform> Algorithm for RecCas<P> {
    type Platform = P;

    const UNLOCKED: Self = Self(OwnedCas::UNLOCKED);

    #[inline]
    unsafe fn run<R>(&self, critical: impl FnOnce() -> R) -> R {
        if self.0.owner.load(Relaxed) == P::thread_token() {
            return critical();
        }
        self.0.lock();
        let result = critical();
        // SAFETY: the outermost critical section is over.
        unsafe { self.0.unlock() };
        result
    }
}
