//! What an execution leaves in memory, in words that the audit's process can be sent.

use crate::front_end::{Cell, Change, Memory};
use crate::rust::{arena, locals, nodes};
use std::ops::Range;
use std::ptr;

/// The size of an entry that stands for a freed node. Its value is the node's end.
const FREED: u64 = 0;

/// Each entry is an address, a size and the value of so many bytes.
pub(super) struct Snapshot(pub Vec<[u64; 3]>);

impl Snapshot {
    pub fn of(memory: &Memory) -> Self {
        // What `retire` has ended is still the state's to drop.
        let freed = memory.freed.iter().filter(|it| nodes::is_node(it));
        let entry = |node: &Range<usize>| [node.start as u64, FREED, node.end as u64];
        let mut entries = Vec::from_iter(freed.clone().map(entry));
        let mut add = |address: usize, size: usize, value: u64| {
            let is_freed = freed.clone().any(|node| node.contains(&address));
            if !is_freed && !arena::is_spare(address) {
                entries.push([address as u64, size as u64, value]);
            }
        };
        for &change in &memory.changes {
            match change {
                Change::Value(Cell { address, size }, value) => add(address, size.into(), value),
                Change::Contents(start, bytes) => {
                    for (address, part) in (start..).step_by(8).zip(bytes.chunks(8)) {
                        add(address, part.len(), locals::word(part));
                    }
                }
            }
        }
        Self(entries)
    }

    pub fn freed(&self) -> impl Iterator<Item = Range<usize>> {
        let freed = self.0.iter().filter(|[_, size, _]| *size == FREED);
        freed.map(|&[start, _, end]| start as usize..end as usize)
    }

    pub fn written(&self) -> impl Iterator<Item = Range<usize>> {
        (self.0.iter()).map(|&[start, size, _]| start as usize..(start + size) as usize)
    }

    /// Puts the values into real memory.
    ///
    /// # Safety
    /// Their addresses can be written, and nothing else uses them meanwhile.
    pub unsafe fn restore(&self) {
        for &[address, size, value] in &self.0 {
            let memory = ptr::with_exposed_provenance_mut::<u8>(address as usize);
            // SAFETY: the caller vouches for the memory. Both processors are little-endian.
            unsafe { memory.copy_from_nonoverlapping(value.to_le_bytes().as_ptr(), size as usize) };
        }
    }
}
