//! Locks that fit inside a pthread object and put up with what programs do to one.
//!
//! For both traits: all-zero bytes are the unlocked state; an idle lock may be moved, and owns no
//! other memory; any thread may unlock; after the access that releases the lock only a futex wake
//! follows, so the next owner may unmap it; and a forked child ignores its parent's waiters.

use crate::cell::Shared;
use crate::platform::Platform;

/// The deadline type of a lock's platform.
pub type Deadline<P> = <P as Platform>::Deadline;

/// A mutex of at most 16 bytes, aligned to at most 8.
///
/// # Safety
/// It gives mutual exclusion, each unlock happens before the next lock returns, and it keeps the
/// promises of this module.
pub unsafe trait RawMutex: Shared + Send + Sized {
    type Platform: Platform;

    const UNLOCKED: Self;

    fn lock(&self);

    /// Succeeds whenever the mutex is free and nobody waits for it.
    fn try_lock(&self) -> bool;

    /// Returns false if the deadline passed first.
    fn lock_until(&self, deadline: &Deadline<Self::Platform>) -> bool;

    /// Unlocking a free mutex leaves it free.
    ///
    /// # Safety
    /// The critical section, if there is one, is over.
    unsafe fn unlock(&self);

    /// A snapshot, for `pthread_mutex_destroy`.
    fn is_locked(&self) -> bool;
}

/// Whether a new reader may pass waiting writers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    /// It must get in whenever readers hold the lock: it may be one of them.
    Recursive,
    /// It holds no read lock here, so it may be made to wait behind a writer.
    BehindWriters,
}

/// A reader-writer lock of at most 24 bytes, aligned to at most 8.
///
/// # Safety
/// A writer excludes everyone else, each unlock happens before the next conflicting lock returns,
/// and it keeps the promises of this module.
pub unsafe trait RawRwLock: Shared + Send + Sized {
    type Platform: Platform;

    const UNLOCKED: Self;

    /// Returns false if the deadline passed first.
    fn read(&self, admission: Admission, deadline: Option<&Deadline<Self::Platform>>) -> bool;

    fn try_read(&self, admission: Admission) -> bool;

    /// # Safety
    /// A read lock is held, by any thread, and its critical section is over.
    unsafe fn unlock_read(&self);

    /// Returns false if the deadline passed first.
    fn write(&self, deadline: Option<&Deadline<Self::Platform>>) -> bool;

    /// [`write`](Self::write), for a lock whose readers are admitted as `readers` says. Those that
    /// stay behind writers then do so from the first moment of this one's wait.
    #[inline(always)]
    fn write_among(&self, readers: Admission, deadline: Option<&Deadline<Self::Platform>>) -> bool {
        let _ = readers;
        self.write(deadline)
    }

    fn try_write(&self) -> bool;

    /// # Safety
    /// The write lock is held, and its critical section is over.
    unsafe fn unlock_write(&self);
}
