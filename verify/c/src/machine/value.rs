//! What a register holds.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Value {
    /// Zero in the bytes that are unwritten.
    pub bits: u128,
    /// A bit for each byte that comes from memory which was never written. If all of the value's
    /// bytes do, all 16 bits are set.
    pub unwritten: u16,
    /// It is computed from a reading of the clock.
    pub is_time: bool,
    /// The reads that it is computed from; see [`super::dependencies`].
    pub sources: u32,
}

/// A bit for each of `size` bytes.
pub fn byte_mask(size: u8) -> u16 {
    ((1u32 << size) - 1) as u16
}

impl Value {
    pub const UNWRITTEN: Self = Self {
        bits: 0,
        unwritten: u16::MAX,
        is_time: false,
        sources: 0,
    };

    pub fn of(bits: u128) -> Self {
        Self {
            bits,
            ..Self::default()
        }
    }

    pub fn is_unwritten(self) -> bool {
        self.unwritten == u16::MAX
    }

    /// `size` of its bytes, from `offset` on.
    pub fn part(self, offset: u8, size: u8) -> Self {
        let unwritten = self.unwritten >> offset & byte_mask(size);
        Self {
            bits: crate::arithmetic::truncate(self.bits >> (8 * offset), 8 * u32::from(size)),
            unwritten: if unwritten == byte_mask(size) {
                u16::MAX
            } else {
                unwritten
            },
            ..self
        }
    }

    /// With `part` in place of `size` of its bytes, from `offset` on.
    pub fn with_part(self, offset: u8, size: u8, part: Self) -> Self {
        let bits = crate::arithmetic::truncate(u128::MAX, 8 * u32::from(size)) << (8 * offset);
        let bytes = byte_mask(size) << offset;
        Self {
            bits: self.bits & !bits | part.bits << (8 * offset) & bits,
            unwritten: self.unwritten & !bytes | part.unwritten << offset & bytes,
            is_time: self.is_time || part.is_time,
            ..self
        }
    }

    /// With zeros for the bytes that are unwritten.
    pub fn filled(self) -> Self {
        Self {
            unwritten: 0,
            ..self
        }
    }
}

impl From<u64> for Value {
    fn from(bits: u64) -> Self {
        Self::of(bits.into())
    }
}
