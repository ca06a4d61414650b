//! The locks that a thread holds, and the blame for the waiting that they cause.
//!
//! Every acquisition passes here, and whether it will matter is known only at the unlock. Reading
//! the clock and walking the stack each time would cost more than the lock. So a thread does that
//! only as often as its [`Budget`] allows, which for all but the busiest is always. For the other
//! holds it copies the top of its stack, to be unwound if someone turns out to have waited.

use super::origin::Object;
use super::thread::Thread;
use super::unwind::trace::{Snapshot, Trace};
use super::wait::{URGENT, record_key};
use super::{clock, process};
use core::hint::cold_path;
use core::mem::MaybeUninit;
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use vsync_profile_format::v2::{FRAMES, Gauge, Origin, Priority, Reading};
use vsync_profile_format::v2::{Retention, Role, StackId, Ticket};

/// How many holds a thread's list has room for. Beyond that it forgets the second oldest.
const DEPTH: usize = 16;
/// Blame of this many nanoseconds is recorded before the unlock, after which the process may exit.
const RECORD_AT_ONCE: u64 = 100_000;
/// A hold is timed by the kernel's ticks if it spans more than the longest tick.
const LONGEST_TICK: u64 = 10_000_000;

#[derive(Clone, Copy)]
enum Start {
    /// Nobody was waiting, so the time made no difference.
    Unknown,
    Tick(u64),
    Exact(u64),
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Hold {
    lock: Object,
    /// The lock's gauge, and what it read at the start.
    gauge: &'static Gauge,
    reading: Reading,
    start: Start,
    /// Zero while only `snapshot` tells.
    stack: StackId,
    ticket: Option<Ticket<'static>>,
    snapshot: Snapshot,
}

/// What is left to do once the lock is free.
enum AfterUnlock {
    Nothing,
    Record(Blame),
    /// The thread did not hold the lock with this address.
    NoteOwnerless(usize),
}

#[derive(Clone, Copy)]
struct Blame {
    /// Where the list has the hold, just beyond its end.
    index: usize,
    origin: u64,
    caused: u64,
    held: Option<u64>,
}

/// Allows a thread 64 timed holds at once, and then one every 100 µs.
struct Budget {
    spent_until: u64,
    /// Holds to let pass before looking at the clock again.
    untimed: u32,
}

impl Budget {
    const INTERVAL: u64 = 100_000;
    const BURST: u64 = 64;
    const PAUSE: u32 = 2047;

    fn spend(&mut self, now: u64) {
        let saved_since = now.saturating_sub(Self::BURST * Self::INTERVAL);
        self.spent_until = self.spent_until.max(saved_since) + Self::INTERVAL;
        if self.spent_until > now {
            (self.spent_until, self.untimed) = (now, Self::PAUSE);
        }
    }
}

pub struct Holds {
    depth: usize,
    /// Holds that the list had no room for.
    forgotten: usize,
    budget: Budget,
    /// Addresses that a walk has shown to be this thread's stack.
    stack: Range<usize>,
    after_unlock: AfterUnlock,
    /// The first `depth` are initialised, oldest first.
    list: [MaybeUninit<Hold>; DEPTH],
}

impl Holds {
    /// # Safety
    /// `holds` may be written.
    pub unsafe fn initialise(holds: *mut Self) {
        let budget = Budget {
            spent_until: 0,
            untimed: 0,
        };
        // SAFETY: as the caller says. The list needs no value.
        unsafe {
            (&raw mut (*holds).depth).write(0);
            (&raw mut (*holds).forgotten).write(0);
            (&raw mut (*holds).budget).write(budget);
            (&raw mut (*holds).stack).write(0..0);
            (&raw mut (*holds).after_unlock).write(AfterUnlock::Nothing);
        }
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    #[inline(always)]
    fn held(&mut self) -> &mut [Hold] {
        // SAFETY: the first `depth` holds exist and are initialised.
        unsafe { self.list.get_unchecked_mut(..self.depth).assume_init_mut() }
    }

    /// Adds a hold whose snapshot is empty.
    #[inline(always)]
    fn push(&mut self, lock: Object, gauge: &'static Gauge) -> &mut Hold {
        if self.depth >= DEPTH {
            self.forget_one();
        }
        let hold = self.list[self.depth % DEPTH].as_mut_ptr();
        self.depth += 1;
        // SAFETY: the pointer is to an element of the list, and every field is written.
        unsafe {
            (&raw mut (*hold).lock).write(lock);
            (&raw mut (*hold).gauge).write(gauge);
            (&raw mut (*hold).reading).write(gauge.read());
            (&raw mut (*hold).start).write(Start::Unknown);
            (&raw mut (*hold).stack).write(0);
            (&raw mut (*hold).ticket).write(None);
            Snapshot::initialise(&raw mut (*hold).snapshot);
            &mut *hold
        }
    }

    /// Keeps the oldest, which is the outermost and so the likeliest to matter.
    #[cold]
    fn forget_one(&mut self) {
        self.remove(1);
        self.forgotten += 1;
    }

    /// Leaves the hold just beyond the end of the list.
    fn remove(&mut self, index: usize) {
        let held = self.held();
        held[index].ticket.take().map(Ticket::withdraw);
        for index in index + 1..held.len() {
            held.swap(index - 1, index);
        }
        self.depth -= 1;
    }
}

impl Thread {
    #[inline(always)]
    pub fn add_hold(&mut self, lock: Object) {
        let holds = &mut self.holds;
        if holds.budget.untimed == 0 || !Snapshot::fits(&holds.stack) {
            cold_path();
            return self.add_walked_hold(lock);
        }
        holds.budget.untimed -= 1;
        let hold = holds.push(lock, self.profile.gauges.of(lock.key));
        // SAFETY: it fits.
        unsafe { hold.snapshot.take() };
        if hold.reading.waiters() != 0 {
            hold.start = Start::Tick(clock::last_tick());
        }
    }

    #[inline(never)]
    fn add_walked_hold(&mut self, lock: Object) {
        let trace = Trace::here(FRAMES);
        let (known, walked) = (&self.holds.stack, trace.extent.clone());
        self.holds.stack = if known.start <= walked.end && walked.start <= known.end {
            known.start.min(walked.start)..known.end.max(walked.end)
        } else {
            walked
        };
        let stack = trace.intern(self.profile, Priority::Optional);
        let now = clock::now();
        self.holds.budget.spend(now);
        self.note_alive(now);
        self.add_timed_hold(lock, stack, now);
    }

    pub fn add_timed_hold(&mut self, lock: Object, stack: StackId, now: u64) {
        // A thread that is stuck in a hold makes no more calls, so it must say now where it is.
        let ticket = self.publish(lock, stack, now, Retention::Low);
        let hold = self.holds.push(lock, self.profile.gauges.of(lock.key));
        (hold.start, hold.stack, hold.ticket) = (Start::Exact(now), stack, ticket);
        if stack == 0 && Snapshot::fits(&(0..0)) {
            // SAFETY: it fits.
            unsafe { hold.snapshot.take() };
        }
    }

    fn publish(
        &self,
        lock: Object,
        stack: StackId,
        since: u64,
        retention: Retention,
    ) -> Option<Ticket<'static>> {
        // The report takes the origin from those who wait for the lock.
        let activity = self.activity(Role::Hold, lock, Origin::Taken(0), stack, since);
        (self.profile.activities).publish(&activity, retention, &self.profile.run)
    }

    /// Puts every hold in the profile, for a thread that may never run again.
    pub fn publish_holds(&mut self, retention: Retention) {
        for index in 0..self.holds.depth {
            let hold = &mut self.holds.held()[index];
            if hold.ticket.as_mut().is_some_and(|it| it.retain(retention)) {
                continue;
            }
            if hold.stack == 0 {
                let trace = hold.snapshot.trace();
                hold.stack = trace.intern(self.profile, Priority::Normal);
            }
            let since = match hold.start {
                Start::Exact(time) | Start::Tick(time) => time,
                Start::Unknown => clock::now(),
            };
            let (lock, stack) = (hold.lock, hold.stack);
            self.holds.held()[index].ticket = self.publish(lock, stack, since, retention);
        }
    }

    /// The thread runs again, so its holds are no part of a deadlock.
    pub fn relax_holds(&mut self) {
        for hold in self.holds.held() {
            hold.ticket.take_if(|it| !it.retain(Retention::Low));
        }
    }

    /// The holds of the thread that forked are now the child's.
    pub fn inherit_holds(&mut self) {
        for hold in self.holds.held() {
            hold.lock.key = hold.lock.address as u64 ^ process::identity();
            hold.gauge = self.profile.gauges.of(hold.lock.key);
            (hold.reading, hold.start) = (hold.gauge.read(), Start::Unknown);
            (hold.stack, hold.ticket) = (0, None);
        }
    }

    /// The usual unlock: of the latest hold, which is not in the profile and delayed nobody.
    #[inline(always)]
    pub fn remove_harmless_hold(&mut self, address: usize) -> bool {
        let Some(hold) = self.holds.held().last() else {
            return false;
        };
        let harmless = hold.lock.address == address
            && hold.ticket.is_none()
            && hold.gauge.read() == hold.reading
            && match hold.start {
                Start::Unknown => true,
                // Holds that span a tick stand for the others, as in a sampling profiler.
                Start::Tick(tick) => tick == clock::last_tick(),
                Start::Exact(_) => false,
            };
        self.holds.depth -= usize::from(harmless);
        harmless
    }

    /// Ends the hold of the lock at `address`. Call [`Self::after_unlock`] next.
    #[inline(never)]
    pub fn remove_hold(&mut self, address: usize) {
        let is_it = |hold: &Hold| hold.lock.address == address;
        let Some(index) = self.holds.held().iter().rposition(is_it) else {
            match self.holds.forgotten.checked_sub(1) {
                Some(fewer) => self.holds.forgotten = fewer,
                None => self.holds.after_unlock = AfterUnlock::NoteOwnerless(address),
            }
            return;
        };
        // The outermost hold of a recursive lock takes all the blame.
        let is_nested = self.holds.held()[..index].iter().any(is_it);
        let blame = if is_nested { None } else { self.blame(index) };
        self.holds.remove(index);
        match blame {
            Some(blame) if blame.caused >= RECORD_AT_ONCE => self.record(blame),
            Some(blame) => self.holds.after_unlock = AfterUnlock::Record(blame),
            None => {}
        }
    }

    fn blame(&mut self, index: usize) -> Option<Blame> {
        let last = self.holds.depth - 1;
        let hold = &self.holds.held()[index];
        let reading = hold.gauge.read();
        if reading == hold.reading && reading.waiters() == 0
            || hold.gauge.lock.load(Relaxed) != hold.lock.key
        {
            return None;
        }
        let now = clock::now();
        let (start, is_timed) = match hold.start {
            Start::Exact(start) => (start, true),
            Start::Tick(tick) => {
                let ticks = clock::last_tick().saturating_sub(tick);
                (now.saturating_sub(ticks), ticks > LONGEST_TICK)
            }
            // The hold is at least as old as the waits.
            Start::Unknown => (hold.gauge.contended_since.load(Relaxed), true),
        };
        let held = now.saturating_sub(start);
        let mut caused = reading.waiting_since(now, hold.reading, start);
        let counted = self.profile.run.counted(start.min(now), now)?;
        if counted < held {
            caused = (caused as f64 * counted as f64 / held as f64) as u64;
        }
        (caused > 0).then_some(Blame {
            index: last,
            origin: hold.gauge.origin.load(Relaxed),
            caused,
            held: is_timed.then_some(held),
        })
    }

    #[inline(never)]
    pub fn after_unlock(&mut self, unlocked: bool) {
        match core::mem::replace(&mut self.holds.after_unlock, AfterUnlock::Nothing) {
            AfterUnlock::Record(blame) => self.record(blame),
            AfterUnlock::NoteOwnerless(address) if unlocked => {
                let key = address as u64 ^ process::identity();
                self.profile.gauges.of(key).ownerless.store(key, Relaxed);
            }
            _ => {}
        }
    }

    fn record(&mut self, blame: Blame) {
        // SAFETY: the element was in use, and stays initialised even if a signal handler reuses it.
        let hold = unsafe { self.holds.list[blame.index % DEPTH].assume_init_ref() };
        let priority = match blame.caused {
            URGENT.. => Priority::Urgent,
            _ => Priority::Normal,
        };
        let stack = match hold.stack {
            0 => hold.snapshot.trace().intern(self.profile, priority),
            known => known,
        };
        let key = record_key(hold.lock, blame.origin, stack);
        let found = self.profile.holds.claim(key, priority, |record| {
            let origin = Origin::from_word(blame.origin);
            record.subject.describe(origin, hold.lock.access, stack);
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
