//! What threads are doing now: the waits and holds that have not ended, and the threads themselves.
//!
//! A process that is killed leaves its entries behind, which is how a deadlock outlives it. When
//! there is no free entry, the least valuable one nearby is taken over.

use super::{Access, Origin, Run, StackId, Subject};
use crate::mix;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const ENTRIES: usize = 8192;
const PROBES: usize = 48;
const FREE: u64 = 0;
const BEING_WRITTEN: u64 = 3;
/// The bits of a token that hold its [`Retention`].
const RETENTION: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Wait = 1,
    /// A wait with a deadline, which cannot be part of a deadlock.
    TimedWait,
    Hold,
    Thread,
    /// The process called `exit`, at `since`, while it had other threads.
    Exit,
    /// A hold by `thread` that a waiter saw at `since`. It counts while its gauge
    /// [`has_sighted`](super::Gauge::has_sighted) that thread.
    Sighting,
}

/// Entries with a lower value are taken over first.
#[derive(Clone, Copy)]
pub enum Retention {
    Low = 1,
    Medium,
    /// What a deadlock is made of.
    High,
}

#[derive(Clone, Copy)]
pub struct Description {
    pub role: Role,
    /// A number that differs between processes with the same `pid`, and across `exec`.
    pub process: u64,
    pub pid: u32,
    /// One more than the index of the executable in `modules`.
    pub program: u64,
    pub thread: u32,
    pub since: u64,
    /// The lock's address, and its key as in [`Gauges::of`](super::Gauges::of).
    pub address: u64,
    pub key: u64,
    pub origin: Origin,
    pub access: Access,
    pub stack: StackId,
}

#[repr(C, align(64))]
pub struct Activity {
    token: AtomicU64,
    role: AtomicU64,
    process: AtomicU64,
    pid: AtomicU64,
    program: AtomicU64,
    thread: AtomicU64,
    since: AtomicU64,
    /// The last time at which it is known to have been going on.
    pub seen: AtomicU64,
    address: AtomicU64,
    key: AtomicU64,
    subject: Subject,
}

impl Activity {
    /// None for an entry that is not in use.
    pub fn description(&self) -> Option<Description> {
        // Pairs with the store in `publish`.
        if matches!(self.token.load(Acquire), FREE | BEING_WRITTEN) {
            return None;
        }
        use Role::*;
        let mut roles = [Wait, TimedWait, Hold, Thread, Exit, Sighting].into_iter();
        Some(Description {
            role: roles.find(|&role| role as u64 == self.role.load(Relaxed))?,
            process: self.process.load(Relaxed),
            pid: self.pid.load(Relaxed) as u32,
            program: self.program.load(Relaxed),
            thread: self.thread.load(Relaxed) as u32,
            since: self.since.load(Relaxed),
            address: self.address.load(Relaxed),
            key: self.key.load(Relaxed),
            origin: Origin::from_word(self.subject.origin.load(Relaxed)),
            access: Access::from_word(self.subject.access.load(Relaxed))?,
            stack: self.subject.stack.load(Relaxed) as StackId,
        })
    }

    fn describe(&self, it: &Description) {
        self.role.store(it.role as u64, Relaxed);
        self.process.store(it.process, Relaxed);
        self.pid.store(it.pid.into(), Relaxed);
        self.program.store(it.program, Relaxed);
        self.thread.store(it.thread.into(), Relaxed);
        self.since.store(it.since, Relaxed);
        self.seen.store(it.since, Relaxed);
        self.address.store(it.address, Relaxed);
        self.key.store(it.key, Relaxed);
        self.subject.describe(it.origin, it.access, it.stack);
    }
}

#[repr(C)]
pub struct Activities(pub [Activity; ENTRIES]);

/// The right to an entry, which lapses if the entry is taken over.
#[derive(Clone, Copy)]
pub struct Ticket<'a> {
    entry: &'a Activity,
    token: u64,
}

impl Activities {
    pub fn publish(&self, it: &Description, retention: Retention, run: &Run) -> Option<Ticket<'_>> {
        // A thread comes back to the same entries, which stay in its cache.
        let home = mix(it.process, it.thread.into());
        let nearby = (0..PROBES).map(|probe| &self.0[(home as usize % ENTRIES + probe) % ENTRIES]);
        let take = |entry: &Activity, token| {
            // Pairs with the exchange in `withdraw`.
            let taken = (entry.token).compare_exchange(token, BEING_WRITTEN, Acquire, Relaxed);
            taken.is_ok()
        };
        let is_mine = |entry: &&Activity| entry.token.load(Relaxed) == FREE && take(entry, FREE);
        let entry = nearby.clone().find(is_mine).or_else(|| {
            // Other processes' entries go first, as they may be dead.
            let value = |&(entry, token): &(&Activity, u64)| {
                let is_own = entry.process.load(Relaxed) == it.process;
                let is_high = token & RETENTION == Retention::High as u64;
                (is_high, is_own, token & RETENTION, entry.seen.load(Relaxed))
            };
            let (entry, token) = nearby
                .map(|entry| (entry, entry.token.load(Relaxed)))
                .filter(|&(_, token)| token != BEING_WRITTEN)
                .min_by_key(value)?;
            if !take(entry, token) {
                return None;
            }
            if token != FREE && entry.role.load(Relaxed) == Role::Thread as u64 {
                run.add_thread_time(entry.since.load(Relaxed), entry.seen.load(Relaxed));
            }
            Some(entry)
        })?;
        entry.describe(it);
        let token = (mix(home, it.since) | 1 << 63) & !RETENTION | retention as u64;
        // Pairs with the load in `description`.
        entry.token.store(token, Release);
        Some(Ticket { entry, token })
    }
}

impl Ticket<'_> {
    /// Frees the entry. False if it had been taken over.
    pub fn withdraw(self) -> bool {
        self.exchange(FREE)
    }

    /// False if the entry has been taken over.
    pub fn retain(&mut self, retention: Retention) -> bool {
        let token = self.token & !RETENTION | retention as u64;
        let kept = self.exchange(token);
        self.token = token;
        kept
    }

    /// Notes that the activity still goes on. False if the entry has been taken over.
    pub fn renew(self, now: u64) -> bool {
        let kept = self.entry.token.load(Relaxed) == self.token;
        if kept {
            self.entry.seen.store(now, Relaxed);
        }
        kept
    }

    fn exchange(self, token: u64) -> bool {
        // Pairs with the exchange in `publish`.
        let exchanged = (self.entry.token).compare_exchange(self.token, token, Release, Relaxed);
        exchanged.is_ok()
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use super::*;
    use crate::v2::Profile;

    #[test]
    fn what_dead_processes_leave_displaces_no_deadlock_and_blocks_nothing() {
        // SAFETY: a profile consists of integers.
        let profile = unsafe { std::boxed::Box::<Profile>::new_zeroed().assume_init() };
        let publish = |process, retention| {
            let hold = Description {
                role: Role::Hold,
                process,
                pid: 1,
                program: 0,
                thread: 1,
                since: process,
                address: 0,
                key: 0,
                origin: Origin::Taken(0),
                access: Access::Mutex,
                stack: 0,
            };
            profile.activities.publish(&hold, retention, &profile.run)
        };
        let deadlocked = publish(1, Retention::High).unwrap();
        let stale = publish(2, Retention::Low).unwrap();
        for process in 3..3 * ENTRIES as u64 {
            assert!(publish(process, Retention::Medium).is_some());
        }
        assert!(publish(0, Retention::Low).is_some());
        assert_eq!((deadlocked.withdraw(), stale.withdraw()), (true, false));
    }
}
