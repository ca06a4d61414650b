//! Version 2, which adds holders, classes of locks, whole stacks and what threads are doing now.
//!
//! Waits and holds are added up by stack and by the [`Origin`] of the lock, and not by process or
//! address. So the tables grow with the size of the program, however long it runs and however many
//! locks and processes it makes. Times are nanoseconds of `CLOCK_MONOTONIC`.

mod activity;
mod gauge;
mod storage;

pub use activity::{Activities, Activity, Description, Retention, Role, Ticket};
pub use gauge::{Gauge, Gauges, Reading};
pub use storage::{Priority, RationedTable, Words};

use crate::{Header, MAGIC, Place, histogram};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub const VERSION: u64 = 2;
/// The size of a profile file.
pub const SIZE: usize = size_of::<Profile>();
/// How many of its innermost frames a stack keeps.
pub const FRAMES: usize = 64;

#[repr(C)]
pub struct Profile {
    pub header: Header,
    pub run: Run,
    pub modules: RationedTable<Module, 4096>,
    pub stacks: RationedTable<Stack, 32768>,
    pub waits: RationedTable<Waits, 12288>,
    pub holds: RationedTable<Holds, 16384>,
    pub activities: Activities,
    pub gauges: Gauges,
    pub words: Words,
}

pub const fn header(first_pid: u32) -> Header {
    Header {
        magic: MAGIC,
        version: VERSION,
        first_pid: first_pid as u64,
    }
}

/// What concerns the whole recording.
#[repr(C)]
pub struct Run {
    /// When the first process began to record.
    pub began: AtomicU64,
    /// When a process last exited, or `vsync profile` saw its command end.
    pub ended: AtomicU64,
    /// The command of `vsync profile`, which lasted until `ended` even if it was killed.
    pub command_pid: AtomicU64,
    /// The [`fingerprint`] of the command line of the process that began the file.
    pub command_line: AtomicU64,
    /// How many seccomp filters that process had.
    pub filters: AtomicU64,
    /// Time before this is not counted.
    pub window_start: AtomicU64,
    /// Nor is time after this, unless it is zero.
    pub window_end: AtomicU64,
    /// Processes that began to record, counting each `fork` and each `exec`.
    pub processes: AtomicU64,
    /// The lifetimes of the threads that have ended. The others are in `activities`.
    pub thread_time: AtomicU64,
    /// Waits that found no room.
    pub dropped: AtomicU64,
}

impl Run {
    /// How much of the time from `start` to `end` counts. None if it lies outside the window.
    pub fn counted(&self, start: u64, end: u64) -> Option<u64> {
        let last = match self.window_end.load(Relaxed) {
            0 => u64::MAX,
            last => last,
        };
        let start = start.max(self.window_start.load(Relaxed));
        end.min(last).checked_sub(start)
    }

    pub fn add_thread_time(&self, start: u64, end: u64) {
        let time = self.counted(start, end).unwrap_or(0);
        self.thread_time.fetch_add(time, Relaxed);
    }
}

/// An executable or a shared library.
#[repr(C)]
pub struct Module {
    /// A span of [`Words`]: the absolute path, padded with zeros.
    pub path: AtomicU64,
    /// The [`fingerprint`] of its build id, or zero if it has none.
    pub build: AtomicU64,
    /// When it was first seen, in seconds of the calendar's clock.
    pub seen: AtomicU64,
    /// For an executable, those of [`STARTED`], [`LOCKED`] and [`WAITED`] that it has done.
    pub usage: AtomicU64,
}

/// It ran with the library loaded.
pub const STARTED: u64 = 1;
/// A lock call of its reached the library.
pub const LOCKED: u64 = 2;
/// One of its threads had to wait.
pub const WAITED: u64 = 4;

/// A hash of `bytes` that is never zero.
pub fn fingerprint(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    let rest = rest.iter().map(|&byte| u64::from(byte));
    words.chain(rest).fold(0, crate::mix).max(1)
}

/// The number of seccomp filters, from the text of `/proc/self/status`.
pub fn filters(status: &[u8]) -> u64 {
    let mut lines = status.split(|&byte| byte == b'\n');
    let count = lines.find_map(|line| line.strip_prefix(b"Seccomp_filters:"));
    let count = count.and_then(|count| str::from_utf8(count).ok()?.trim().parse().ok());
    count.unwrap_or(0)
}

#[repr(C)]
pub struct Stack {
    /// A span of [`Words`]: the [`Place`]s of the return addresses, innermost first.
    pub frames: AtomicU64,
    /// How many static locks have [`Waits`] of their own with this stack.
    pub variables: AtomicU64,
}

/// One more than an index into `stacks`, or zero for a stack that is not known.
pub type StackId = u16;

/// What a thread waited for or held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
#[repr(u8)]
pub enum Access {
    Mutex = 1,
    Read,
    Write,
    Spin,
    Condition,
    Semaphore,
    Barrier,
    /// A mutex that is robust, shared between processes or has a priority protocol.
    GlibcMutex,
}

impl Access {
    pub fn from_word(word: u64) -> Option<Self> {
        use Access::*;
        let locks = [Mutex, Read, Write, Spin, GlibcMutex];
        let mut all = locks.into_iter().chain([Condition, Semaphore, Barrier]);
        all.find(|&access| access as u64 == word)
    }

    /// Whether the object has holders.
    pub fn is_lock(self) -> bool {
        !matches!(self, Self::Condition | Self::Semaphore | Self::Barrier)
    }
}

/// Where a lock comes from. Locks with the same origin are counted together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    /// It is static.
    Variable(Place),
    /// This stack initialised it.
    Made(StackId),
    /// No call initialised it, and this stack was the first to wait for it.
    Taken(StackId),
}

impl Origin {
    const MADE: u64 = 1 << 63;
    const TAKEN: u64 = 1 << 62;

    pub fn to_word(self) -> u64 {
        match self {
            Self::Variable(place) => place.to_word(),
            Self::Made(stack) => Self::MADE | u64::from(stack),
            Self::Taken(stack) => Self::TAKEN | u64::from(stack),
        }
    }

    pub fn from_word(word: u64) -> Self {
        match Place::from_word(word) {
            _ if word & Self::MADE != 0 => Self::Made(word as StackId),
            Some(place) if word & Self::TAKEN == 0 => Self::Variable(place),
            _ => Self::Taken(word as StackId),
        }
    }
}

/// What a record is about.
#[repr(C)]
pub struct Subject {
    pub origin: AtomicU64,
    pub access: AtomicU64,
    pub stack: AtomicU64,
}

impl Subject {
    pub fn describe(&self, origin: Origin, access: Access, stack: StackId) {
        self.origin.store(origin.to_word(), Relaxed);
        self.access.store(access as u64, Relaxed);
        self.stack.store(stack.into(), Relaxed);
    }
}

/// Waits that have ended.
#[repr(C)]
pub struct Waits {
    pub subject: Subject,
    /// The process of the first wait, one more than the index of its executable, and the lock.
    pub pid: AtomicU64,
    pub program: AtomicU64,
    pub address: AtomicU64,
    /// Locks whose first wait was one of these.
    pub instances: AtomicU64,
    pub total: AtomicU64,
    pub longest: AtomicU64,
    pub histogram: [AtomicU64; histogram::BUCKETS],
}

/// Holds during which other threads waited. The stack is the one that took the lock.
#[repr(C)]
pub struct Holds {
    pub subject: Subject,
    /// The waiting that went on during them, summed over the waiters.
    pub caused: AtomicU64,
    /// How many of them were timed, and their total and greatest length.
    pub timed: AtomicU64,
    pub held: AtomicU64,
    pub longest: AtomicU64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_layout_changes_only_with_the_version() {
        assert_eq!((VERSION, SIZE), (2, 20_611_328));
    }

    #[test]
    fn origins_survive_as_words() {
        let place = Place {
            module: Some(4095),
            address: 0x4040,
        };
        for origin in [Origin::Variable(place), Origin::Made(7), Origin::Taken(0)] {
            assert_eq!(Origin::from_word(origin.to_word()), origin);
        }
    }
}
