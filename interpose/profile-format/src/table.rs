//! A hash table that only grows, and in which no thread or process ever waits for another.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// How many slots a key may try before the table counts as full.
const PROBES: usize = 32;

/// Folds `word` into `hash`.
pub const fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash ^ word ^ 0x5bd1_e995_7c15_f39d) as u128 * 0x9e37_79b9_7f4a_7c15;
    (product >> 64) as u64 ^ product as u64
}

#[repr(C)]
pub struct Table<T, const SLOTS: usize>(pub [Slot<T>; SLOTS]);

#[repr(C)]
pub struct Slot<T> {
    /// Zero while the slot is free. Things with the same 64-bit hash count as the same.
    key: AtomicU64,
    described: AtomicU64,
    pub value: T,
}

impl<T> Slot<T> {
    /// False for a free slot, and for one whose first user was killed before describing it.
    pub fn is_described(&self) -> bool {
        // Pairs with the store in `claim`.
        self.described.load(Acquire) != 0
    }
}

impl<T, const SLOTS: usize> Table<T, SLOTS> {
    /// The index and value for `hash`, if it has been claimed.
    pub fn find(&self, hash: u64) -> Option<(usize, &T)> {
        let key = hash.max(1);
        for probe in 0..PROBES {
            let index = (key as usize % SLOTS + probe) % SLOTS;
            match self.0[index].key.load(Relaxed) {
                0 => return None,
                owner if owner == key => return Some((index, &self.0[index].value)),
                _ => {}
            }
        }
        None
    }

    /// The index and value for `hash`, unless there is no room.
    ///
    /// The first caller for a hash runs `describe`. Others may use the value meanwhile.
    pub fn claim(&self, hash: u64, describe: impl FnOnce(&T)) -> Option<(usize, &T)> {
        let key = hash.max(1);
        for probe in 0..PROBES {
            let index = (key as usize % SLOTS + probe) % SLOTS;
            let slot = &self.0[index];
            let owner = match slot.key.load(Relaxed) {
                0 => slot.key.compare_exchange(0, key, Relaxed, Relaxed).err(),
                owner => Some(owner),
            };
            match owner {
                None => {
                    describe(&slot.value);
                    // Pairs with the load in `is_described`.
                    slot.described.store(1, Release);
                }
                Some(owner) if owner != key => continue,
                Some(_) => {}
            }
            return Some((index, &slot.value));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colliding_keys_keep_their_own_slots_until_the_table_is_full() {
        let table = Table::<AtomicU64, 4>(core::array::from_fn(|_| Slot {
            key: 0.into(),
            described: 0.into(),
            value: 0.into(),
        }));
        for key in [3, 7, 11, 15] {
            table.claim(key, |value| value.store(key, Relaxed)).unwrap();
        }
        assert!(table.claim(19, |_| panic!("there is no room")).is_none());
        for key in [3, 7, 11, 15] {
            let (index, value) = table.claim(key, |_| panic!("described twice")).unwrap();
            assert_eq!(value.load(Relaxed), key);
            assert!(table.0[index].is_described());
        }
    }
}
