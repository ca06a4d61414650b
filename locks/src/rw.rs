//! A writer-preferring reader-writer lock: a [`Semaphore`] behind a flag.
//!
//! A writer that has to wait raises the flag, which keeps new readers out until the writer has all
//! the permits. Pick it when writes must not be held up; a steady stream of writers starves
//! readers. A reader that may already hold the lock ([`Admission::Recursive`]) ignores the flag.
//!
//! Exclusion comes from the semaphore alone. The flag guards no data, so its accesses are relaxed.
//!
//! This is the "RW lock" of Oberhauser et al., "VSync: Push-Button Verification and Optimization
//! for Synchronization Primitives on Weak Memory Models" (ASPLOS 2021), Table 2.

use crate::blocking_word::{BlockingWord, SLEEPERS, retry_or_sleep};
use crate::cell::{Atomic, Shared};
use crate::platform::{Channel, Platform};
use crate::raw::{Admission, RawRwLock};
use crate::semaphore::{ONE, Semaphore};
use core::sync::atomic::Ordering::*;

/// The writer-preferring reader-writer lock.
#[repr(C)]
pub struct Rw<P> {
    permits: Semaphore<P>,
    /// | Bits | Meaning |
    /// | --- | --- |
    /// | 0 | a writer waits for the permits |
    /// | 1 to 30 | that writer's fork generation: a flag raised by a parent process is down |
    /// | 31 | [`SLEEPERS`] |
    flag: Atomic<P, u32>,
}

impl<P: Platform> Rw<P> {
    #[inline]
    fn raised() -> u32 {
        (P::fork_generation() << 1 | 1) & !SLEEPERS
    }

    /// Returns the flag's word if the flag is down.
    #[inline]
    fn pass_flag(&self) -> Result<u32, BlockingWord<'_, P>> {
        let word = &self.flag;
        let seen = word.load(Relaxed);
        if seen & !SLEEPERS == Self::raised() {
            return Err(BlockingWord { word, seen });
        }
        Ok(seen)
    }

    fn try_raise_flag(&self) -> Result<(), BlockingWord<'_, P>> {
        let (flag, raised) = (&self.flag, Self::raised());
        P::retry(|| match self.pass_flag() {
            Ok(down) => {
                let exchange = flag.compare_exchange(down, raised, Relaxed, Relaxed);
                exchange.is_ok().then_some(Ok(()))
            }
            Err(blocking) => Some(Err(blocking)),
        })
    }

    fn lower_flag(&self) {
        if self.flag.swap(0, Relaxed) & SLEEPERS != 0 {
            P::futex_wake_all(&self.flag, Channel::ANY);
        }
    }

    #[inline]
    fn try_enter(&self, admission: Admission) -> Result<(), BlockingWord<'_, P>> {
        if admission == Admission::BehindWriters {
            self.pass_flag()?;
        }
        self.permits.try_take(ONE)
    }

    #[cold]
    fn write_contended(&self, deadline: Option<&P::Deadline>) -> bool {
        if !retry_or_sleep(deadline, || self.try_raise_flag()) {
            return false;
        }
        let acquired = self.permits.write(deadline);
        self.lower_flag();
        acquired
    }
}

// SAFETY: its fields are cells.
unsafe impl<P: Platform> Shared for Rw<P> {}

// SAFETY: every holder holds the semaphore likewise, and unlocking touches nothing else. The flag
// is up only during a `write` call of this process.
unsafe impl<P: Platform> RawRwLock for Rw<P> {
    type Platform = P;

    const UNLOCKED: Self = Self {
        permits: Semaphore::UNLOCKED,
        flag: Atomic::new(0),
    };

    #[inline]
    fn read(&self, admission: Admission, deadline: Option<&P::Deadline>) -> bool {
        retry_or_sleep(deadline, || self.try_enter(admission))
    }

    #[inline]
    fn try_read(&self, admission: Admission) -> bool {
        self.try_enter(admission).is_ok()
    }

    #[inline]
    unsafe fn unlock_read(&self) {
        // SAFETY: a reader holds one permit.
        unsafe { self.permits.unlock_read() }
    }

    #[inline]
    fn write(&self, deadline: Option<&P::Deadline>) -> bool {
        self.try_write() || self.write_contended(deadline)
    }

    #[inline]
    fn try_write(&self) -> bool {
        self.permits.try_write()
    }

    #[inline]
    unsafe fn unlock_write(&self) {
        // SAFETY: a writer holds all the permits.
        unsafe { self.permits.unlock_write() }
    }
}
