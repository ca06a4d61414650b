//! The addresses that the checked program sees.
//!
//! Every object has a slot of its own, with unused space on both sides, so that an address tells
//! its object even when it is somewhat out of bounds. The top 17 bits are zero, as on Linux, which
//! leaves them to the program's tags.

const STATIC_SHIFT: u32 = 27;
const DYNAMIC_SHIFT: u32 = 18;
const SERIAL_BITS: u32 = 10;
const CLASS_BITS: u32 = 14;
const DYNAMIC: u64 = 1 << 46;

/// Slots below this stay empty, so that null and small numbers lead nowhere.
const FIRST_SLOT: u64 = 64;

/// Set in the address of a cell that the library keeps for an object, outside the program's memory.
pub const GHOST: u64 = 1 << 47;

pub const MAX_STATIC_SIZE: u64 = 1 << (STATIC_SHIFT - 1);
pub const MAX_DYNAMIC_SIZE: u64 = 1 << (DYNAMIC_SHIFT - 1);
pub const MAX_STATIC_OBJECTS: u32 = ((DYNAMIC >> STATIC_SHIFT) - FIRST_SLOT - 1) as u32;
pub const MAX_CLASSES: u32 = 1 << CLASS_BITS;
pub const MAX_SERIALS: u32 = 1 << SERIAL_BITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum ObjectId {
    /// A function, a global, or something that `main` made before it started a thread.
    Static(u32),
    /// Made later. `serial` counts the objects of the class that the thread has made.
    Dynamic { thread: u8, class: u32, serial: u32 },
}

impl ObjectId {
    /// This many low bits are zero in every object's address.
    pub const SLOT_BITS: u32 = DYNAMIC_SHIFT;

    pub fn address(self) -> u64 {
        match self {
            Self::Static(index) => (FIRST_SLOT + u64::from(index)) << STATIC_SHIFT,
            Self::Dynamic {
                thread,
                class,
                serial,
            } => {
                let group = u64::from(thread) << CLASS_BITS | u64::from(class);
                DYNAMIC | (group << SERIAL_BITS | u64::from(serial)) << DYNAMIC_SHIFT
            }
        }
    }

    /// The slot that `address` is in, and its distance from the object's start.
    pub fn locate(address: u64) -> Option<(Self, i64)> {
        let rounded = address
            .checked_add(MAX_DYNAMIC_SIZE)
            .filter(|&rounded| rounded < GHOST)?;
        let object = if rounded >= DYNAMIC {
            let slot = (rounded - DYNAMIC) >> DYNAMIC_SHIFT;
            Self::Dynamic {
                thread: (slot >> (SERIAL_BITS + CLASS_BITS)) as u8,
                class: (slot >> SERIAL_BITS) as u32 % MAX_CLASSES,
                serial: slot as u32 % MAX_SERIALS,
            }
        } else {
            let slot = (address + MAX_STATIC_SIZE) >> STATIC_SHIFT;
            Self::Static(slot.checked_sub(FIRST_SLOT)? as u32)
        };
        Some((object, address.wrapping_sub(object.address()) as i64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_tells_its_object_from_either_side() {
        let last = ObjectId::Dynamic {
            thread: 15,
            class: MAX_CLASSES - 1,
            serial: MAX_SERIALS - 1,
        };
        let first = ObjectId::Dynamic {
            thread: 0,
            class: 0,
            serial: 0,
        };
        for object in [
            ObjectId::Static(0),
            ObjectId::Static(MAX_STATIC_OBJECTS - 1),
            first,
            last,
        ] {
            for offset in [-8, 0, 4096] {
                let address = object.address().wrapping_add_signed(offset);
                assert_eq!(ObjectId::locate(address), Some((object, offset)));
            }
        }
        for wild in [0, 8, u64::MAX, GHOST] {
            assert_eq!(ObjectId::locate(wild), None);
        }
    }
}
