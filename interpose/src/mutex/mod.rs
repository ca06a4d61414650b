//! `pthread_mutex_t`: its layout, and which code serves each one.

mod calls;
mod ours;
mod theirs;

use crate::settings::{Barriers, Choice};
use crate::startup::process;
use crate::timeout::Timeout;
use core::cell::UnsafeCell;
use core::hint::cold_path;
use core::ptr;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use libc::{c_int, pthread_mutex_t, pthread_mutexattr_t};
use ours::Ours;
use vsync_locks::MutexKind;
use vsync_locks::table::Fairness;
use vsync_locks::{Native, RawMutex, with_mutex};

// The values of `kind`, which are glibc's.
const TYPE: u32 = 3;
pub const RECURSIVE: u32 = 1;
const ERROR_CHECKING: u32 = 2;
/// Set by an explicit `PTHREAD_MUTEX_NORMAL`, and of no consequence here.
pub const NO_ELISION: u32 = 512;
/// Robust, a priority protocol, shared, elided, destroyed or invalid.
const FOR_GLIBC: u32 = 511 & !TYPE;
const DESTROYED: u32 = u32::MAX;
/// glibc ignores the bits from here up. They name the algorithm of `vsync_mutex_init`: zero for
/// none, or one more than its [`Choice::position`].
const CHOICE_SHIFT: u32 = 16;

const STATE_WORDS: usize = (size_of::<pthread_mutex_t>() - 24) / 8;

/// The fields that debuggers and programs read keep their places and meanings. A fresh mutex has
/// the same bytes as in glibc, so static initializers work and glibc can initialise any.
#[repr(C)]
pub struct Mutex {
    glibc_word: AtomicU32,
    /// How many times the owner of a recursive mutex holds it.
    depth: AtomicU32,
    owner: AtomicU32,
    /// Threads in a condition wait with this mutex. glibc counts the holder too.
    users: AtomicU32,
    kind: AtomicU32,
    glibc_spins: AtomicU32,
    /// The algorithm's state, where glibc links robust mutexes.
    state: UnsafeCell<[u64; STATE_WORDS]>,
}

const _: () = assert!(size_of::<Mutex>() == size_of::<pthread_mutex_t>());

// SAFETY: `state` is accessed only as a lock, which is `Sync`.
unsafe impl Sync for Mutex {}

/// One way to serve a mutex. `caller` is the thread's id, and the result zero or an error number.
pub trait Operations: Sync {
    fn lock(&self, mutex: &Mutex, caller: u32, timeout: Timeout) -> c_int;
    fn try_lock(&self, mutex: &Mutex, caller: u32) -> c_int;
    fn unlock(&self, mutex: &Mutex, caller: u32) -> c_int;
    fn destroy(&self, mutex: &Mutex) -> c_int;
}

pub fn operations(choice: Choice<MutexKind>, barriers: Barriers) -> &'static dyn Operations {
    macro_rules! ours {
        ($kind:expr, $platform:ty) => {
            with_mutex!($kind, $platform, |Lock| match queues($kind) {
                true => &Ours::<Lock>::QUEUEING,
                false => &Ours::<Lock>::ONE_WORD,
            })
        };
    }
    match (choice, barriers) {
        (Choice::Glibc, _) => &theirs::Theirs,
        (Choice::Ours(kind), Barriers::Optimized) => ours!(kind, Native<false>),
        (Choice::Ours(kind), Barriers::SeqCst) => ours!(kind, Native<true>),
    }
}

/// Only a lock that puts its waiters in no order does without a queue.
fn queues(kind: MutexKind) -> bool {
    let info = kind.info();
    info.numa_aware || !matches!(info.fairness, Fairness::Unfair | Fairness::Eventual)
}

impl Mutex {
    pub const fn new(kind: u32) -> Self {
        Self {
            glibc_word: AtomicU32::new(0),
            depth: AtomicU32::new(0),
            owner: AtomicU32::new(0),
            users: AtomicU32::new(0),
            kind: AtomicU32::new(kind),
            glibc_spins: AtomicU32::new(0),
            state: UnsafeCell::new([0; STATE_WORDS]),
        }
    }

    #[inline(always)]
    pub fn reset(&self, kind: u32) {
        // SAFETY: every field is a cell, and nobody uses a mutex while it is initialised.
        unsafe { ptr::from_ref(self).cast_mut().write(Self::new(kind)) }
    }

    #[inline(always)]
    pub fn init(&self, attributes: Option<&pthread_mutexattr_t>) -> c_int {
        let Some(attributes) = attributes else {
            self.reset(0);
            return 0;
        };
        cold_path();
        // SAFETY: the attributes begin with a word, which is the kind if it names only a type.
        let kind = unsafe { *ptr::from_ref(attributes).cast::<u32>() };
        if !is_only_a_type(kind) {
            return self.init_in_glibc(attributes);
        }
        self.reset(kind);
        0
    }

    #[cold]
    #[inline(never)]
    fn init_in_glibc(&self, attributes: &pthread_mutexattr_t) -> c_int {
        (process().glibc.mutex_init)(self, Some(attributes))
    }

    /// Fixes the algorithm of a fresh mutex. Fails if its attributes leave it to glibc.
    pub fn choose(&self, choice: Choice<MutexKind>) -> bool {
        let kind = self.kind.load(Relaxed);
        if kind & FOR_GLIBC != 0 {
            return choice == Choice::Glibc;
        }
        self.kind.store(
            kind | (choice.position() as u32 + 1) << CHOICE_SHIFT,
            Relaxed,
        );
        true
    }

    pub fn choice(&self) -> Choice<MutexKind> {
        let kind = self.kind.load(Relaxed);
        if kind & FOR_GLIBC != 0 {
            return Choice::Glibc;
        }
        let position = (kind >> CHOICE_SHIFT).checked_sub(1);
        let chosen = position.and_then(|position| Choice::at(position as usize));
        chosen.unwrap_or(process().settings.lock)
    }

    #[inline(always)]
    fn operations(&self) -> &'static dyn Operations {
        if is_only_a_type(self.kind.load(Relaxed)) {
            process().mutex
        } else {
            self.unusual_operations()
        }
    }

    #[inline(never)]
    fn unusual_operations(&self) -> &'static dyn Operations {
        operations(self.choice(), process().settings.barriers)
    }

    #[inline(always)]
    fn state<Lock: RawMutex>(&self) -> &Lock {
        const { assert!(size_of::<Lock>() <= 16 && align_of::<Lock>() <= 8) };
        // SAFETY: it fits, it starts as zeros, and a mutex is served by one algorithm for life.
        unsafe { &*self.state.get().cast() }
    }

    /// Unlocks for a condition wait, during which the mutex cannot be destroyed.
    #[inline]
    pub fn lend(&self) -> Result<Lent<'_>, c_int> {
        // Only the owner may change the count. Others get an error, or misuse a plain mutex.
        let counted = self.owner.load(Relaxed) == process().glibc.thread_id();
        if counted {
            add(&self.users, 1);
        }
        match self.unlock() {
            0 => Ok(Lent {
                mutex: self,
                counted,
            }),
            error => Err(error),
        }
    }
}

/// A mutex that a condition wait has unlocked.
#[derive(Clone, Copy)]
pub struct Lent<'a> {
    mutex: &'a Mutex,
    counted: bool,
}

impl Lent<'_> {
    #[inline]
    pub fn retake(self) -> c_int {
        let outcome = self.mutex.lock();
        if self.counted && matches!(outcome, 0 | libc::EOWNERDEAD) {
            add(&self.mutex.users, -1);
        }
        outcome
    }
}

#[inline(always)]
fn is_only_a_type(kind: u32) -> bool {
    kind & !(TYPE | NO_ELISION) == 0
}

/// Changes a field that only the owner writes, and returns its new value.
#[inline(always)]
fn add(field: &AtomicU32, change: i32) -> u32 {
    let value = field.load(Relaxed).wrapping_add_signed(change);
    field.store(value, Relaxed);
    value
}
