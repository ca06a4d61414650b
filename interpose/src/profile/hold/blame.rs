//! Charges a hold, as it ends, with the waiting that went on during it.

use super::list::{Hold, Removed, Start};
use crate::profile::thread::Thread;
use crate::profile::wait::{URGENT, record_key};
use crate::profile::{clock, process};
use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use vsync_profile_format::v2::{Origin, Priority, Run};

/// Blame of this many nanoseconds is recorded before the unlock, after which the process may exit.
const RECORD_AT_ONCE: u64 = 100_000;
/// A hold is timed by the kernel's ticks if it spans more than the longest tick.
const LONGEST_TICK: u64 = 10_000_000;

/// What is left to do once the lock is free.
pub enum AfterUnlock {
    Nothing,
    Record(Removed, Blame),
    /// The thread did not hold the lock with this address.
    NoteOwnerless(usize),
}

#[derive(Clone, Copy)]
pub struct Blame {
    origin: u64,
    caused: u64,
    held: Option<u64>,
}

impl Blame {
    fn of(hold: &mut Hold, run: &Run) -> Option<Self> {
        let (reading, details) = (hold.gauge.read(), *hold.details());
        let is_unchanged = reading == hold.reading;
        if is_unchanged && reading.waiters() == 0 {
            return None;
        }
        // Holds that span a tick stand for the others, as in a sampling profiler.
        let ticks = match details.start {
            Start::Tick(tick) => Some(clock::last_tick().saturating_sub(tick)),
            _ => None,
        };
        if is_unchanged && ticks == Some(0) || hold.gauge.lock.load(Relaxed) != details.lock.key {
            return None;
        }
        let now = clock::now();
        let (start, is_timed) = match (details.start, ticks) {
            (Start::Exact(start), _) => (start, true),
            (_, Some(ticks)) => (now.saturating_sub(ticks), ticks > LONGEST_TICK),
            // The hold is at least as old as the waits.
            _ => (hold.gauge.contended_since.load(Relaxed), true),
        };
        let held = now.saturating_sub(start);
        let mut caused = reading.waiting_since(now, hold.reading, start);
        let counted = run.counted(start.min(now), now)?;
        if counted < held {
            caused = (caused as f64 * counted as f64 / held as f64) as u64;
        }
        (caused > 0).then_some(Self {
            origin: hold.gauge.origin.load(Relaxed),
            caused,
            held: is_timed.then_some(held),
        })
    }
}

impl Thread {
    /// Ends the hold of the lock at `address`. If true, call [`Self::after_unlock`] next.
    pub fn remove_hold(&mut self, address: usize) -> bool {
        let list = &mut self.holds.list;
        let is_it = |hold: &Hold| hold.address == address;
        let Some(index) = list.held().iter().rposition(is_it) else {
            match list.forgotten.checked_sub(1) {
                Some(fewer) => list.forgotten = fewer,
                None => self.holds.after_unlock = AfterUnlock::NoteOwnerless(address),
            }
            return true;
        };
        // The outermost hold of a recursive lock takes all the blame.
        let mut blame = None;
        if !list.held()[..index].iter().any(is_it) {
            let hold = &mut list.held()[index];
            blame = Blame::of(hold, &self.profile.run);
            hold.gauge.forget_sighting(self.id);
        }
        let removed = list.remove(index);
        match blame {
            Some(blame) if blame.caused >= RECORD_AT_ONCE => self.record(removed, blame),
            Some(blame) => self.holds.after_unlock = AfterUnlock::Record(removed, blame),
            None => {}
        }
        blame.is_some()
    }

    #[inline(never)]
    pub fn after_unlock(&mut self, unlocked: bool) {
        match mem::replace(&mut self.holds.after_unlock, AfterUnlock::Nothing) {
            AfterUnlock::Record(removed, blame) => self.record(removed, blame),
            AfterUnlock::NoteOwnerless(address) if unlocked => {
                let key = process::private_key(address);
                self.profile.gauges.of(key).ownerless.store(key, Relaxed);
            }
            _ => {}
        }
    }

    #[inline(never)]
    fn record(&mut self, removed: Removed, blame: Blame) {
        let hold = self.holds.list.removed(removed);
        let details = *hold.details();
        let priority = match blame.caused {
            URGENT.. => Priority::Urgent,
            _ => Priority::Normal,
        };
        let stack = match details.stack {
            0 => hold.snapshot.trace().intern(self.profile, priority),
            known => known,
        };
        let key = record_key(details.lock, blame.origin, stack);
        let found = self.profile.holds.claim(key, priority, |record| {
            let origin = Origin::from_word(blame.origin);
            record.subject.describe(origin, details.lock.access, stack);
        });
        let Some((_, record)) = found else { return };
        record.caused.fetch_add(blame.caused, Relaxed);
        if let Some(held) = blame.held {
            record.timed.fetch_add(1, Relaxed);
            record.held.fetch_add(held, Relaxed);
            if held > record.longest.load(Relaxed) {
                record.longest.fetch_max(held, Relaxed);
            }
        }
    }
}
