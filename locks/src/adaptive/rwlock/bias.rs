//! The reader-writer lock's bias towards readers.
//!
//! After a run of reads the lock becomes *biased*: readers then mark an entry of their own in a
//! [table](slots) and only read the lock's cache line. A writer ends the bias and *collects*
//! the entries into the word's count, and from then on waits on the word alone.
//!
//! The read locks held are the count plus the entries, and it does not matter which one an unlock
//! takes away. A thread that finds no entry of its own lowers the count, below zero if need be. So
//! any thread may release a read lock.
//!
//! A fork may lose the collecting thread at any step. So it first marks the entries as *taken*, then
//! counts them all at once, and only then empties them: from the table and the word, a thread of the
//! child can tell what is left to do.

use super::{AdaptiveRwLock, BIASED, COLLECTING, COUNTED, MARKS, READER, has_readers, slots};
use crate::platform::Platform;
use crate::raw::Admission;
use core::sync::atomic::Ordering::*;

/// Why a reader did not get in through the table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Miss {
    EntryTaken,
    /// Its entry counts as a read lock, which it must give back.
    BiasEnded,
}

impl<P: Platform> AdaptiveRwLock<P> {
    #[inline(always)]
    fn key(&self, id: u32) -> u64 {
        slots::key(id, core::ptr::from_ref(self).addr())
    }

    /// Enters through the table, given that the lock was biased a moment ago.
    #[inline(always)]
    pub(super) fn enter_biased(&self) -> Result<(), Miss> {
        let key = self.key(self.id.load(Relaxed));
        // SeqCst, here and on the load, pairs with `end_bias`: it sees the entry, or we see no bias.
        let marking = slots::own::<P>(key).compare_exchange(0, key, SeqCst, Relaxed);
        if marking.is_err() {
            return Err(Miss::EntryTaken);
        }
        match self.state.load(SeqCst) & BIASED {
            0 => Err(Miss::BiasEnded),
            _ => Ok(()),
        }
    }

    /// Takes a read lock through the count, after the table would not do.
    #[cold]
    #[inline(never)]
    pub(super) fn read_after(
        &self,
        miss: Miss,
        admission: Admission,
        deadline: Option<&P::Deadline>,
    ) -> bool {
        if miss == Miss::BiasEnded {
            self.back_out();
        }
        self.try_read_by_count(admission) || self.read_contended(admission, deadline)
    }

    /// Empties this thread's entry, if it holds `key`.
    #[inline(always)]
    fn clear_entry(key: u64) -> bool {
        let entry = slots::own::<P>(key);
        // Release pairs with `collect`. The acquires pair with this release in a thread that took
        // our entry for its own: our release of the count then stands for its section too.
        entry.load(Acquire) == key && entry.compare_exchange(key, 0, Release, Acquire).is_ok()
    }

    /// Gives back an entry that was made too late.
    pub(super) fn back_out(&self) {
        if !Self::clear_entry(self.key(self.id.load(Relaxed))) {
            self.release(READER);
        }
    }

    /// Releases a read lock, wherever it is recorded.
    #[inline(always)]
    pub(super) fn leave(&self) {
        let id = self.id.load(Relaxed);
        if id != 0 {
            if Self::clear_entry(self.key(id)) {
                return;
            }
            if (self.state.load(Relaxed) as i32) < READER as i32 {
                return self.unlock_uncounted();
            }
        }
        self.release(READER);
    }

    /// Releases a read lock that is in another thread's entry. Collecting first leaves no entry
    /// behind, so the idle lock can be moved.
    #[cold]
    #[inline(never)]
    fn unlock_uncounted(&self) {
        // No reader is known only if the lock was moved while held, or was not held at all.
        if has_readers(self.unbiased_state()) {
            self.release(READER);
        }
    }

    /// Counts a read that went through the word, and biases the lock after a run of them.
    #[inline(always)]
    pub(super) fn count_read(&self) {
        if P::hint(|| self.turns.count_read()) {
            self.bias();
        }
    }

    /// Biases the lock, unless someone waits for it or one thread has it to itself, for whom the
    /// count is quicker. The caller holds a read lock.
    #[cold]
    #[inline(never)]
    fn bias(&self) {
        let declines = P::hint(|| {
            let is_alone = !self.history.changes_reader() && self.state.load(Relaxed) == READER;
            is_alone || !P::tricks().may_spin()
        });
        if declines {
            return;
        }
        if self.id.load(Relaxed) == 0 {
            let id = slots::fresh_id::<P>();
            let _ = self.id.compare_exchange(0, id, Relaxed, Relaxed);
        }
        let state = self.state.load(Relaxed);
        if state & (MARKS | BIASED | COLLECTING) == 0 {
            let biased = state | BIASED;
            // Release pairs with the loads in `read` and `try_read`, and with `end_bias`:
            // they need the id.
            let _ = self.state.compare_exchange(state, biased, Release, Relaxed);
        }
    }

    /// The state, after ending the bias if there is one.
    #[inline]
    pub(super) fn unbiased_state(&self) -> u32 {
        let state = self.state.load(Relaxed);
        if state & (BIASED | COLLECTING) == 0 {
            return state;
        }
        self.forget_parent();
        P::retry(|| match self.state.load(Relaxed) {
            state if state & BIASED != 0 => self.end_bias(state),
            state => Some(state),
        })
    }

    /// Forgets the writers of a parent process, and finishes a collection that one of them began.
    /// Every thread calls this before it ends the bias or sleeps as a writer.
    pub(super) fn forget_parent(&self) {
        let Some(inherited) = self.writers.inherited() else {
            return;
        };
        let state = self.state.load(Relaxed);
        // If we are the first, no thread of this process had begun to collect.
        if self.writers.reset(inherited) && state & COLLECTING != 0 {
            self.collect(state & COUNTED != 0);
        }
    }

    /// Ends the bias, if `state` is still current. Returns the state that this leaves.
    #[cold]
    #[inline(never)]
    pub(super) fn end_bias(&self, state: u32) -> Option<u32> {
        let new = state ^ (BIASED | COLLECTING);
        // SeqCst, here and on the loads of entries in `collect`, pairs with `enter_biased`.
        let ending = self.state.compare_exchange(state, new, SeqCst, Relaxed);
        ending.ok().map(|_| self.collect(false))
    }

    /// Moves the lock's entries into the count, and returns the state that this leaves.
    fn collect(&self, is_counted: bool) -> u32 {
        let key = self.key(self.id.load(Relaxed));
        let taken = !key;
        if !is_counted {
            let mut readers = 0;
            for entry in slots::column::<P>(key) {
                // A read that finds the entry gone acquires from the release in `clear_entry`.
                let seen = entry.load(SeqCst);
                let take = || entry.compare_exchange(key, taken, Relaxed, Acquire).is_ok();
                readers += u32::from(seen == taken || seen == key && take());
            }
            if readers == 0 {
                return self.release(COLLECTING);
            }
            // Release, here and below, keeps the three steps in order for a child to see.
            self.state.fetch_add(readers * READER + COUNTED, Release);
        }
        for entry in slots::column::<P>(key) {
            if entry.load(Relaxed) == taken {
                entry.swap(0, Release);
            }
        }
        self.release(COLLECTING + COUNTED)
    }
}
