//! The list of the locks that a thread holds.

use crate::profile::origin::Object;
use crate::profile::process;
use crate::profile::unwind::trace::Snapshot;
use core::mem::MaybeUninit;
use vsync_profile_format::v2::{Access, Gauge, Reading, StackId, Ticket};

/// How many holds the list has room for. Beyond that it forgets the second oldest.
const DEPTH: usize = 16;

#[derive(Clone, Copy)]
pub enum Start {
    /// Nobody was waiting, so the time made no difference.
    Unknown,
    Tick(u64),
    Exact(u64),
}

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Hold {
    pub address: usize,
    /// The lock's gauge, and what it read at the start.
    pub gauge: &'static Gauge,
    pub reading: Reading,
    /// The last tick before the start if there were waiters, or else zero.
    pub tick: u64,
    access: Access,
    /// Whether `details` is initialised. Most holds end without, which saves writing them.
    has_details: bool,
    pub snapshot: Snapshot,
    details: MaybeUninit<Details>,
}

#[derive(Clone, Copy)]
pub struct Details {
    pub lock: Object,
    pub start: Start,
    /// Zero while only the snapshot tells.
    pub stack: StackId,
    /// Its entry in the profile.
    pub ticket: Option<Ticket<'static>>,
}

impl Details {
    pub fn new(lock: Object, start: Start) -> Self {
        Self {
            lock,
            start,
            stack: 0,
            ticket: None,
        }
    }
}

impl Hold {
    /// Whether it is a plain hold of the lock at `address`, to which no waiter has come or gone.
    #[inline(always)]
    pub fn is_unchanged(&self, address: usize) -> bool {
        self.address == address && !self.has_details && self.gauge.read() == self.reading
    }

    pub fn set_details(&mut self, details: Details) -> &mut Details {
        self.has_details = true;
        self.details.write(details)
    }

    pub fn details(&mut self) -> &mut Details {
        if !self.has_details {
            let lock = Object {
                address: self.address,
                key: process::private_key(self.address),
                access: self.access,
            };
            let start = match self.tick {
                0 => Start::Unknown,
                tick => Start::Tick(tick),
            };
            return self.set_details(Details::new(lock, start));
        }
        // SAFETY: the flag says so.
        unsafe { self.details.assume_init_mut() }
    }
}

#[repr(C)]
pub struct HoldList {
    depth: usize,
    /// Holds that there was no room for.
    pub forgotten: usize,
    /// The first `depth` are initialised, oldest first.
    holds: [MaybeUninit<Hold>; DEPTH],
}

impl HoldList {
    /// # Safety
    /// `list` may be written.
    pub unsafe fn initialise(list: *mut Self) {
        // SAFETY: as the caller says. The holds need no value.
        unsafe {
            (&raw mut (*list).depth).write(0);
            (&raw mut (*list).forgotten).write(0);
        }
    }

    /// A copy of another thread's oldest hold of the lock at `address`.
    ///
    /// That thread may be changing the list, so the copy may be stale or torn.
    ///
    /// # Safety
    /// `list` lies in the pool, all of whose bytes can always be read.
    pub unsafe fn peek(list: *const Self, address: usize) -> Option<(Access, Snapshot)> {
        // SAFETY: as the caller says. Only integers are read, each from memory and without a
        // reference, and no value of theirs is trusted.
        unsafe {
            let depth = (&raw const (*list).depth).read_volatile().min(DEPTH);
            let first = (&raw const (*list).holds).cast::<Hold>();
            let mut holds = (0..depth).map(|index| first.add(index));
            let hold = holds.find(|&it| (&raw const (*it).address).read_volatile() == address)?;
            let access = (&raw const (*hold).access).cast::<u8>().read_volatile();
            let snapshot = (&raw const (*hold).snapshot).read_volatile();
            Some((Access::from_word(access.into())?, snapshot))
        }
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.depth >= DEPTH
    }

    #[inline(always)]
    pub fn held(&mut self) -> &mut [Hold] {
        // SAFETY: the first `depth` holds exist and are initialised.
        unsafe { self.holds.get_unchecked_mut(..self.depth).assume_init_mut() }
    }

    /// Adds a hold with no details and an empty snapshot.
    #[inline(always)]
    pub fn push(&mut self, address: usize, access: Access, gauge: &'static Gauge) -> &mut Hold {
        if self.is_full() {
            self.forget_one();
        }
        let hold = self.holds[self.depth % DEPTH].as_mut_ptr();
        self.depth += 1;
        // SAFETY: the pointer is to an element of the list, and every field that needs a value
        // is written.
        unsafe {
            (&raw mut (*hold).address).write(address);
            (&raw mut (*hold).gauge).write(gauge);
            (&raw mut (*hold).reading).write(gauge.read());
            (&raw mut (*hold).tick).write(0);
            (&raw mut (*hold).access).write(access);
            (&raw mut (*hold).has_details).write(false);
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

    /// Drops the latest hold, which must have no entry in the profile.
    #[inline(always)]
    pub fn pop(&mut self) {
        self.depth = self.depth.saturating_sub(1);
    }

    /// The hold can still be read through [`Self::removed`], with the number that this returns.
    pub fn remove(&mut self, index: usize) -> Removed {
        let held = self.held();
        held[index].details().ticket.take().map(Ticket::withdraw);
        for index in index + 1..held.len() {
            held.swap(index - 1, index);
        }
        self.depth -= 1;
        Removed(self.depth)
    }

    pub fn removed(&mut self, removed: Removed) -> &mut Hold {
        // SAFETY: the element was in use, and stays initialised even if a signal handler reuses it.
        unsafe { self.holds[removed.0].assume_init_mut() }
    }
}

#[derive(Clone, Copy)]
pub struct Removed(usize);
