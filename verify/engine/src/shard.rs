//! Splitting one search into parts that run apart.
//!
//! Every part walks the top of the search tree, down to a depth at which it has many branch points.
//! A hash of the way to each says whose it is. The depth is found by a survey that each part makes
//! for itself, with the same result.

use crate::hash::mix;
use std::fmt;

/// The most parts of one search.
const MAX_SHARDS: u32 = 1024;

/// The survey goes down until there are so many branch points for each part.
pub(crate) const BRANCHES_PER_SHARD: u64 = 2048;

/// One part of a search.
///
/// The parts of one program, under the same options, have no execution in common and leave none out,
/// whatever their jobs. That holds only if all end with the same
/// [`Outcome::symmetry`](crate::Outcome); if they do not, run them again without symmetry. A part may
/// be verified with no complete execution, so whoever merges them must see that there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: u32,
    count: u32,
}

impl Shard {
    pub(crate) const WHOLE: Self = Self { index: 1, count: 1 };

    /// Part `index` of `count`, counted from 1.
    pub fn new(index: u32, count: u32) -> Result<Self, String> {
        if !(1..=MAX_SHARDS).contains(&count) {
            return Err(format!("a search has 1 to {MAX_SHARDS} parts, not {count}"));
        }
        if !(1..=count).contains(&index) {
            return Err(format!("the parts are numbered 1 to {count}, not {index}"));
        }
        Ok(Self { index, count })
    }

    pub fn index(self) -> u32 {
        self.index
    }

    pub fn count(self) -> u32 {
        self.count
    }

    /// Whether what these alternatives lead to is this part's.
    pub(crate) fn owns(self, alternatives: impl Iterator<Item = u32>) -> bool {
        let hash = alternatives.fold(0, |hash, alternative| mix(hash, alternative.into()));
        hash % u64::from(self.count) == u64::from(self.index - 1)
    }
}

/// Prints `index/count`.
impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}
