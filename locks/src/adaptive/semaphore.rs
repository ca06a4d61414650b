//! The part of a semaphore wait that comes before glibc's: taking a token without going to sleep.
//!
//! glibc's waiter sleeps as soon as it finds no token, so the post that follows a microsecond later
//! costs a system call and a wake-up. This waiter polls first, and is not counted among the
//! sleepers meanwhile. Posting and sleeping stay glibc's.
//!
//! | Bits of the word | Meaning |
//! | --- | --- |
//! | 0 to 31 | The tokens |
//! | 32 to 63 | The threads that are asleep in glibc, or about to be |

use super::heuristics::{History, YieldingWaiter};
use crate::cell::{Atomic, Shared};
use crate::platform::Platform;
use core::sync::atomic::Ordering::*;

const fn has_token(word: u64) -> bool {
    word as u32 != 0
}

const fn has_sleepers(word: u64) -> bool {
    word >> 32 != 0
}

/// The first word of glibc's `sem_t`.
#[repr(transparent)]
pub struct AdaptiveSemaphore<P>(Atomic<P, u64>);

// SAFETY: holds only a cell.
unsafe impl<P: Platform> Shared for AdaptiveSemaphore<P> {}

impl<P: Platform> AdaptiveSemaphore<P> {
    /// Views the word of a semaphore that glibc's functions use too.
    pub const fn from_word(word: &Atomic<P, u64>) -> &Self {
        // SAFETY: the type is transparent.
        unsafe { &*core::ptr::from_ref(word).cast() }
    }

    /// Takes a token, unless there is none or another thread changes the word meanwhile.
    #[inline(always)]
    pub fn try_take(&self) -> bool {
        let word = self.0.load(Relaxed);
        // Acquire pairs with glibc's post.
        has_token(word) && (self.0.compare_exchange(word, word - 1, Acquire, Relaxed)).is_ok()
    }

    /// Waits briefly for a token. If it returns false, the caller goes on to glibc's wait.
    ///
    /// It gives up once other threads sleep, since it would take the tokens that wake them.
    pub fn poll(&self) -> bool {
        // A semaphore's spare bytes are not initialised, so only the thread learns.
        let history = History::<P>::new();
        let waiter = YieldingWaiter::new(&history, |state| &state.semaphore);
        let attempt = || match has_sleepers(self.0.load(Relaxed)) {
            true => Some(false),
            false => self.try_take().then_some(true),
        };
        let taken = P::poll(|| waiter.pause(), attempt) == Some(true);
        if taken {
            P::advise(|| waiter.succeeded());
        }
        taken
    }
}
