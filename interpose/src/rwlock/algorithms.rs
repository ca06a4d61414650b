//! glibc's reader-writer lock behaviour over any algorithm.

use super::{Operations, RwLock, holds};
use crate::process::process;
use crate::timeout::Timeout;
use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use libc::{EBUSY, EDEADLK, ETIMEDOUT, c_int};
use vsync_locks::platform::native::Deadline;
use vsync_locks::raw::Admission;
use vsync_locks::{Platform, RawRwLock};

pub struct Served<Lock> {
    /// Whether a thread that holds no read lock waits behind writers, whatever the attributes say.
    prefers_writers: bool,
    lock: PhantomData<Lock>,
}

impl<Lock> Served<Lock> {
    pub const LIKE_GLIBC: Self = Self {
        prefers_writers: false,
        lock: PhantomData,
    };
    pub const PREFERRING_WRITERS: Self = Self {
        prefers_writers: true,
        lock: PhantomData,
    };

    #[inline(always)]
    fn admit(&self, rwlock: &RwLock, enter: impl FnOnce(Admission) -> bool) -> bool {
        if !self.prefers_writers {
            return enter(rwlock.admission());
        }
        // Noted first, so that a signal handler never finds a read lock held but not noted.
        let nested = holds::note(rwlock);
        let entered = enter(if nested {
            rwlock.admission()
        } else {
            Admission::BehindWriters
        });
        if !entered {
            holds::forget(rwlock);
        }
        entered
    }
}

impl<Lock: RawRwLock<Platform: Platform<Deadline = Deadline>>> Operations for Served<Lock> {
    fn read(&self, rwlock: &RwLock, timeout: Timeout) -> c_int {
        wait(rwlock, timeout, |deadline| {
            self.admit(rwlock, |admission| {
                rwlock.state::<Lock>().read(admission, deadline)
            })
        })
    }

    #[inline(always)]
    fn try_read(&self, rwlock: &RwLock) -> c_int {
        let entered = self.admit(rwlock, |admission| {
            rwlock.state::<Lock>().try_read(admission)
        });
        if entered { 0 } else { EBUSY }
    }

    fn write(&self, rwlock: &RwLock, timeout: Timeout) -> c_int {
        match wait(rwlock, timeout, |deadline| {
            rwlock
                .state::<Lock>()
                .write_among(rwlock.admission(), deadline)
        }) {
            0 => own(rwlock),
            error => error,
        }
    }

    #[inline(always)]
    fn try_write(&self, rwlock: &RwLock) -> c_int {
        if rwlock.state::<Lock>().try_write() {
            own(rwlock)
        } else {
            EBUSY
        }
    }

    /// While a read lock is held there is no writer, so `writer` tells which lock the caller has.
    #[inline(always)]
    fn unlock(&self, rwlock: &RwLock) -> c_int {
        if rwlock.writer.load(Relaxed) == 0 {
            // SAFETY: by unlocking, the program says that a reader's critical section is over.
            unsafe { rwlock.state::<Lock>().unlock_read() };
            if self.prefers_writers {
                holds::forget(rwlock);
            }
        } else {
            rwlock.writer.store(0, Relaxed);
            // SAFETY: by unlocking, the program says that the writer's critical section is over.
            unsafe { rwlock.state::<Lock>().unlock_write() };
        }
        0
    }
}

/// Unlike a mutex, this rejects a bad time even if the lock is free.
#[inline(always)]
fn wait(rwlock: &RwLock, timeout: Timeout, enter: impl FnOnce(Option<&Deadline>) -> bool) -> c_int {
    match timeout.deadline() {
        Err(error) => error,
        Ok(_) if rwlock.writer.load(Relaxed) == process().thread_id() => EDEADLK,
        Ok(deadline) if enter(deadline.as_ref()) => 0,
        Ok(_) => ETIMEDOUT,
    }
}

#[inline(always)]
fn own(rwlock: &RwLock) -> c_int {
    rwlock.writer.store(process().thread_id(), Relaxed);
    0
}
