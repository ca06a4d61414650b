//! The layouts of a `VSYNC_PROFILE` file, which is one structure in the machine's byte order.
//!
//! The library writes [`v2::Profile`]. Version 1, which `vsync report` also reads, is [`Profile`].
//!
//! Every recording process maps the file and updates it in place, so it is readable at any moment
//! and outlives a process that is killed. All-zero tables are empty. Any change to a layout needs
//! a new version; the [`Header`] never moves.
#![no_std]

pub mod histogram;
mod table;
pub mod v2;

pub use table::{Slot, Table, mix};

use core::sync::atomic::{AtomicU8, AtomicU64};

pub const MAGIC: [u8; 8] = *b"VSYNCPRF";
/// The version of [`Profile`].
pub const VERSION: u64 = 1;
/// The size of a file of version 1.
pub const SIZE: usize = size_of::<Profile>();
/// How many of its innermost callers tell one wait from another.
pub const FRAMES: usize = 12;

#[repr(C)]
pub struct Profile {
    pub header: Header,
    /// Processes that began to record, counting each `fork` and each `exec`.
    pub processes: AtomicU64,
    /// Waits that found no room in either table.
    pub dropped: AtomicU64,
    pub modules: Table<Module, 512>,
    /// A record for each combination of process, lock, access and call stack.
    pub by_lock: Table<Record, 4096>,
    /// Waits that found no room in `by_lock`, with all locks taken together.
    pub overflow: Table<Record, 1024>,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Header {
    pub magic: [u8; 8],
    pub version: u64,
    /// The process that began the file.
    pub first_pid: u64,
}

impl Header {
    pub const fn new(first_pid: u32) -> Self {
        Self {
            magic: MAGIC,
            version: VERSION,
            first_pid: first_pid as u64,
        }
    }

    pub fn to_bytes(self) -> [u8; size_of::<Self>()] {
        // SAFETY: the header is integers without padding.
        unsafe { core::mem::transmute(self) }
    }

    pub fn from_bytes(bytes: [u8; size_of::<Self>()]) -> Self {
        // SAFETY: any bytes are valid integers.
        unsafe { core::mem::transmute(bytes) }
    }
}

/// An executable or a shared library.
#[repr(C)]
pub struct Module {
    /// The [`stamp`] of the file, or zero if it could not be found.
    pub stamp: AtomicU64,
    /// Absolute, and padded with zeros.
    pub path: [AtomicU8; 1000],
}

/// Tells whether a file has changed, from its size and its time of modification in seconds.
pub const fn stamp(size: u64, modified: i64) -> u64 {
    mix(mix(0, size), modified as u64)
}

/// What a waiter asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Mutex = 1,
    Read = 2,
    Write = 3,
}

impl Access {
    pub fn from_word(word: u64) -> Option<Self> {
        [Self::Mutex, Self::Read, Self::Write]
            .into_iter()
            .find(|&access| access as u64 == word)
    }
}

/// Waits that have process, lock, access and call stack in common. Times are in nanoseconds.
#[repr(C)]
pub struct Record {
    pub pid: AtomicU64,
    /// A number that differs between processes with the same `pid`, and across `exec`.
    pub process: AtomicU64,
    /// The [`Place`] at which the executable begins.
    pub program: AtomicU64,
    pub access: AtomicU64,
    /// The lock's address, or zero in `overflow`.
    pub lock: AtomicU64,
    /// The lock's [`Place`], if it is a static variable.
    pub variable: AtomicU64,
    /// The [`Place`]s of the return addresses, innermost first, padded with zeros.
    pub frames: [AtomicU64; FRAMES],
    /// Waits that began. The others below count those that ended.
    pub started: AtomicU64,
    pub total: AtomicU64,
    pub longest: AtomicU64,
    pub histogram: [AtomicU64; histogram::BUCKETS],
}

/// An address as a module's file knows it, whatever address the module was loaded at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    /// An index into `modules`, unless that was full or the address lies in none.
    pub module: Option<usize>,
    pub address: u64,
}

impl Place {
    const ADDRESS_BITS: u32 = 48;

    pub fn to_word(self) -> u64 {
        let module = self.module.map_or(0, |index| index as u64 + 1);
        module << Self::ADDRESS_BITS | self.address & ((1 << Self::ADDRESS_BITS) - 1)
    }

    /// Zero is no place.
    pub fn from_word(word: u64) -> Option<Self> {
        (word != 0).then(|| Self {
            module: ((word >> Self::ADDRESS_BITS) as usize).checked_sub(1),
            address: word & ((1 << Self::ADDRESS_BITS) - 1),
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_layout_changes_only_with_the_version() {
        assert_eq!((super::VERSION, super::SIZE), (1, 5_972_008));
    }
}
