//! Finds a cell that a skipped closure writes and a thread reads.
//!
//! The search does not run the closures of `hint` and `advise`, or the pause of `poll`, so it never
//! offers a thread what they write.

use crate::Position;
use std::collections::BTreeMap;

/// The cells that the audited paths have used, by address.
#[derive(Default)]
pub(super) struct SkippedWrites {
    pub written: BTreeMap<usize, Position>,
    pub read: BTreeMap<usize, Position>,
}

impl SkippedWrites {
    /// The child's answer, if a thread reads a cell that a skipped closure writes.
    pub fn refusal(&self) -> Option<String> {
        let mut written = self.written.iter();
        let (write, read) =
            written.find_map(|(address, write)| Some((write, self.read.get(address)?)))?;
        let message = format!(
            "this writes to a cell that is read at {read}, but the checker does not run the \
             closures of `hint` and `advise`, or the pause of `poll`; move the write out of the \
             closure, or the read into one"
        );
        Some(super::encode(*write, &message))
    }
}
