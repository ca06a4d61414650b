//! Tells whether a closure has changed its thread's own state: a `Cell` among the locals, or one
//! behind a `Box` or an `Rc`.
//!
//! It compares bytes: those of the frames that called the closure, and of the heap blocks that
//! they lead to.

use super::access::ADDRESS_BITS;
use super::heap::Blocks;
use crate::hash::Fingerprint;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::{ptr, slice};

type Bytes = [MaybeUninit<u8>];

/// Copies of the state, one for each attempt that is under way, end to end.
#[derive(Default)]
pub(super) struct Copies {
    bytes: Vec<MaybeUninit<u8>>,
    parts: Vec<Range<usize>>,
}

/// Where one copy begins.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    byte: usize,
    part: usize,
}

impl Copies {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.parts.clear();
    }

    /// # Safety
    /// `frames` are part of the running stack.
    pub unsafe fn take(&mut self, frames: Range<usize>, blocks: &Blocks) -> Mark {
        let mark = Mark {
            byte: self.bytes.len(),
            part: self.parts.len(),
        };
        self.parts.push(frames);
        let mut next = mark.part;
        while let Some(part) = self.parts.get(next) {
            // SAFETY: it is the frames, or a live block.
            let bytes = unsafe { memory(part) };
            self.bytes.extend_from_slice(bytes);
            if !blocks.is_empty() {
                // A pointer may carry a tag, or point just past its block.
                let addresses = words(bytes).map(|word| word & ADDRESS_BITS as usize);
                let find = |address: usize| {
                    blocks
                        .find(address)
                        .or_else(|| blocks.find(address.wrapping_sub(1)))
                };
                for block in addresses.filter_map(find) {
                    if !self.parts[mark.part..].contains(&block) {
                        self.parts.push(block);
                    }
                }
            }
            next += 1;
        }
        mark
    }

    /// Whether the state differs from the last copy, which begins at `mark`.
    ///
    /// # Safety
    /// The frames of that copy are still there.
    pub unsafe fn differs(&self, mark: Mark, blocks: &Blocks) -> bool {
        let mut copy = &self.bytes[mark.byte..];
        let mut parts = self.parts[mark.part..].iter().enumerate();
        parts.any(|(index, part)| {
            if index > 0 && blocks.find(part.start).as_ref() != Some(part) {
                return true;
            }
            let old;
            (old, copy) = copy.split_at(part.len());
            // SAFETY: it is the frames, or a block that is still live, and as long as `old`.
            unsafe {
                libc::memcmp(memory(part).as_ptr().cast(), old.as_ptr().cast(), old.len()) != 0
            }
        })
    }

    /// A hash of the present state. Any copies are lost.
    ///
    /// # Safety
    /// As for [`take`](Self::take).
    pub unsafe fn fingerprint(&mut self, frames: Range<usize>, blocks: &Blocks) -> u128 {
        self.clear();
        // SAFETY: the caller's promise is the same.
        unsafe { self.take(frames, blocks) };
        let padded = self.bytes.len().next_multiple_of(size_of::<usize>());
        self.bytes.resize(padded, MaybeUninit::new(0));
        let mut hash = Fingerprint::default();
        (self.parts.iter()).for_each(|part| hash.add(part.start as u64, part.end as u64));
        words(&self.bytes).for_each(|word| hash.add(word as u64, 0));
        hash.finish()
    }

    /// Forgets the copy at `mark`, and any later one that a panic has left.
    pub fn discard(&mut self, mark: Mark) {
        self.bytes.truncate(mark.byte);
        self.parts.truncate(mark.part);
    }
}

/// # Safety
/// The range is readable, and does not change while the result is used.
pub(super) unsafe fn memory<'a>(range: &Range<usize>) -> &'a Bytes {
    // SAFETY: the caller's promise is the same.
    unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(range.start), range.len()) }
}

/// The words of `bytes`. Those that were never written are whatever the memory holds.
pub(super) fn words(bytes: &Bytes) -> impl Iterator<Item = usize> {
    let words = black_box(bytes)
        .as_chunks::<{ size_of::<usize>() }>()
        .0
        .iter();
    // SAFETY: the chunk has a word's bytes, and the compiler cannot know what they are.
    words.map(|word| unsafe { word.as_ptr().cast::<usize>().read_unaligned() })
}

/// The value of up to 8 `bytes`.
pub(super) fn word(bytes: &Bytes) -> u64 {
    let mut word = [MaybeUninit::new(0); 8];
    word[..bytes.len()].copy_from_slice(bytes);
    words(&word).sum::<usize>() as u64
}

/// Zeroes the stack below the caller.
///
/// A value's padding is copied from whatever the stack held. Without this, storing the same value
/// twice could look like a change, and differently so in each run.
#[inline(never)]
pub(super) fn wipe<const BYTES: usize>() {
    black_box(&mut [0u8; BYTES]);
}
