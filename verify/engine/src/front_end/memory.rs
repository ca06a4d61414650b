//! What a complete execution leaves in memory.

use super::Cell;
use std::mem::MaybeUninit;
use std::ops::Range;

/// The memory after an execution, as the changes that lead to it.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Memory<'a> {
    /// Where two overlap, the later one holds.
    pub changes: Vec<Change<'a>>,
    /// What has been freed, and not been allocated again.
    pub freed: Vec<Range<usize>>,
}

#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    /// An allocation at this address began with these [bytes](super::Contents::Bytes).
    Contents(usize, &'a [MaybeUninit<u8>]),
    /// The last write to this cell has this value.
    Value(Cell, u64),
}
