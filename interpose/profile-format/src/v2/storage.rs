//! Room in the file, rationed so that trifles cannot crowd out a later problem.

use crate::Table;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How full a table may be for something still to be added, in percent.
#[derive(Clone, Copy, PartialEq)]
pub enum Priority {
    /// It may never matter, like the stack of a hold for which nobody waits.
    Optional = 25,
    Normal = 60,
    /// A long wait, or its cause.
    Urgent = 100,
}

impl Priority {
    fn allows(self, used: &AtomicU64, capacity: usize) -> bool {
        used.load(Relaxed) < capacity as u64 * self as u64 / 100
    }
}

#[repr(C)]
pub struct RationedTable<T, const SLOTS: usize> {
    pub used: AtomicU64,
    pub table: Table<T, SLOTS>,
}

impl<T, const SLOTS: usize> RationedTable<T, SLOTS> {
    /// Like [`Table::claim`], but adds nothing to a table that is too full for `priority`.
    pub fn claim(
        &self,
        hash: u64,
        priority: Priority,
        describe: impl FnOnce(&T),
    ) -> Option<(usize, &T)> {
        if let Some(found) = self.table.find(hash) {
            return Some(found);
        }
        if !priority.allows(&self.used, SLOTS) {
            return None;
        }
        self.table.claim(hash, |value| {
            self.used.fetch_add(1, Relaxed);
            describe(value);
        })
    }

    /// The values that are complete, with their indices.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        let slots = self.table.0.iter().enumerate();
        slots.filter_map(|(index, slot)| slot.is_described().then_some((index, &slot.value)))
    }
}

const WORDS: usize = 1 << 19;

/// Paths and stacks. A span is a word with the index of the first word above the 16-bit length.
#[repr(C)]
pub struct Words {
    used: AtomicU64,
    words: [AtomicU64; WORDS],
}

impl Words {
    pub fn has_room(&self, priority: Priority) -> bool {
        priority.allows(&self.used, WORDS)
    }

    /// Stores `words` and returns their span, which is empty if there is no room.
    pub fn add(&self, words: impl ExactSizeIterator<Item = u64>) -> u64 {
        let length = u64::from(words.len() as u16);
        let span = self.used.fetch_add(length, Relaxed) << 16 | length;
        for (place, word) in self.get(span).iter().zip(words) {
            place.store(word, Relaxed);
        }
        span
    }

    pub fn get(&self, span: u64) -> &[AtomicU64] {
        let (start, length) = ((span >> 16) as usize, usize::from(span as u16));
        self.words.get(start..start + length).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_kept_for_what_is_urgent() {
        // SAFETY: the table consists of integers.
        let table: RationedTable<AtomicU64, 20> = unsafe { core::mem::zeroed() };
        let claim = |key, priority| table.claim(key, priority, |_| ()).is_some();
        let kept = [Priority::Optional, Priority::Normal, Priority::Urgent]
            .map(|priority| (1..100).filter(|&key| claim(key, priority)).count());
        assert_eq!(kept, [5, 12, 20]);
    }
}
