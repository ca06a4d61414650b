//! Hashes that are the same for every worker, on every machine.

/// Adds a word to a hash.
pub(crate) fn mix(hash: u64, word: u64) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let scramble = |bits: u64| (bits ^ bits >> 32).wrapping_mul(ODD);
    let bits = scramble(scramble(hash.wrapping_add(ODD) ^ word));
    bits ^ bits >> 32
}

/// A hash so wide that two graphs, or two memories, never share one.
#[derive(Default)]
pub(crate) struct Fingerprint(u64, u64);

impl Fingerprint {
    pub fn add(&mut self, word: u64, value: u64) {
        self.0 = mix(mix(self.0, word), value);
        self.1 = mix(mix(!self.1, value), word);
    }

    pub fn finish(self) -> u128 {
        u128::from(self.1) << 64 | u128::from(self.0)
    }
}
