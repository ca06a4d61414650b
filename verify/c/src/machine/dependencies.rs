//! Which reads each address, stored value and branch is computed from.
//!
//! They are tracked only for the models that look at them, and by the text of the program:
//! `x - x` depends on `x`.

use super::Thread;
use rustc_hash::FxHashMap;
use vsyncer_engine::front_end::{Dependencies, Request};

/// A set of reads is a number: 0 if it is empty, and otherwise one more than an index into `sets`.
#[derive(Default)]
pub struct Tracker {
    /// Sorted numbers of requests.
    sets: Vec<Vec<u32>>,
    /// For the bytes of private memory that have any.
    bytes: FxHashMap<u64, u32>,
    /// For the branches since the last request.
    control: u32,
    /// For the address that the running instruction accesses.
    pub address: u32,
}

impl Tracker {
    fn members(&self, set: u32) -> &[u32] {
        set.checked_sub(1)
            .map_or(&[], |index| &self.sets[index as usize])
    }

    fn add(&mut self, members: Vec<u32>) -> u32 {
        self.sets.push(members);
        self.sets.len() as u32
    }

    #[inline]
    pub fn union(&mut self, one: u32, other: u32) -> u32 {
        if one == 0 || other == 0 || one == other {
            return one.max(other);
        }
        let mut members = [self.members(one), self.members(other)].concat();
        members.sort_unstable();
        members.dedup();
        let known = [one, other]
            .into_iter()
            .find(|&set| self.members(set).len() == members.len());
        known.unwrap_or_else(|| self.add(members))
    }

    pub fn branch_on(&mut self, sources: u32) {
        self.control = self.union(self.control, sources);
    }

    pub fn store(&mut self, address: u64, size: u8, sources: u32) {
        let sources = self.union(sources, self.address);
        if sources != 0 || !self.bytes.is_empty() {
            self.bytes
                .extend((address..address + u64::from(size)).map(|byte| (byte, sources)));
        }
    }

    pub fn load(&mut self, address: u64, size: u8) -> u32 {
        let bytes =
            (address..address + u64::from(size)).take(if self.bytes.is_empty() { 0 } else { 16 });
        bytes.fold(self.address, |sources, byte| {
            self.union(sources, self.bytes.get(&byte).copied().unwrap_or(0))
        })
    }
}

impl Thread<'_> {
    /// The set that holds just the read which was requested last.
    pub(super) fn last_read(&mut self) -> u32 {
        match self.run.tracks_dependencies {
            true => self.dependencies.add(vec![self.requests.count as u32 - 1]),
            false => 0,
        }
    }

    /// `data` is the sources of the value that `request` writes or compares.
    pub(super) fn with_dependencies(&mut self, request: Request, data: u32) -> Request {
        let tracker = &mut self.dependencies;
        let sets = [tracker.address, data, std::mem::take(&mut tracker.control)];
        if sets == [0; 3] {
            return request;
        }
        let [address, data, control] = sets.map(|set| tracker.members(set).to_vec());
        request.depending(Dependencies {
            address,
            data,
            control,
        })
    }
}
