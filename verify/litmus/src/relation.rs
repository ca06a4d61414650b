//! Sets of events and relations on them, as bit vectors and bit matrices.

use crate::limits::EVENTS;

const WORDS: usize = EVENTS / 64;

fn ones(words: &[u64]) -> impl Iterator<Item = usize> {
    let (mut index, mut word) = (0, words.first().copied().unwrap_or(0));
    std::iter::from_fn(move || {
        while word == 0 {
            index += 1;
            word = *words.get(index)?;
        }
        let bit = word.trailing_zeros() as usize;
        word &= word - 1;
        Some(index * 64 + bit)
    })
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EventSet([u64; WORDS]);

impl EventSet {
    pub const ALL: Self = Self([u64::MAX; WORDS]);

    pub fn insert(&mut self, event: usize) {
        self.0[event / 64] |= 1 << (event % 64);
    }

    pub fn contains(&self, event: usize) -> bool {
        self.0[event / 64] >> (event % 64) & 1 == 1
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        ones(&self.0)
    }

    /// Combines two sets bit by bit.
    pub fn zip(&self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|i| combine(self.0[i], other.0[i])))
    }

    pub fn union(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a | b)
    }
}

impl FromIterator<usize> for EventSet {
    fn from_iter<I: IntoIterator<Item = usize>>(events: I) -> Self {
        let mut set = Self::default();
        events.into_iter().for_each(|event| set.insert(event));
        set
    }
}

/// A relation on the events `0..size`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Relation {
    size: usize,
    /// Words in a row.
    width: usize,
    bits: Vec<u64>,
}

impl Relation {
    pub fn empty(size: usize) -> Self {
        let width = size.div_ceil(64).max(1);
        Self {
            size,
            width,
            bits: vec![0; size * width],
        }
    }

    pub fn from_pairs(size: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut relation = Self::empty(size);
        for (from, to) in pairs {
            relation.insert(from, to);
        }
        relation
    }

    pub fn from_fn(size: usize, related: impl Fn(usize, usize) -> bool) -> Self {
        let pairs = (0..size).flat_map(|from| (0..size).map(move |to| (from, to)));
        Self::from_pairs(size, pairs.filter(|&(from, to)| related(from, to)))
    }

    pub fn product(size: usize, domain: &EventSet, range: &EventSet) -> Self {
        let mut product = Self::empty(size);
        let width = product.width;
        for from in domain.iter() {
            product.bits[from * width..][..width].copy_from_slice(&range.0[..width]);
        }
        product
    }

    fn row(&self, from: usize) -> &[u64] {
        &self.bits[from * self.width..][..self.width]
    }

    pub fn insert(&mut self, from: usize, to: usize) {
        self.bits[from * self.width + to / 64] |= 1 << (to % 64);
    }

    pub fn contains(&self, from: usize, to: usize) -> bool {
        self.bits[from * self.width + to / 64] >> (to % 64) & 1 == 1
    }

    pub fn is_empty(&self) -> bool {
        self.bits.iter().all(|&word| word == 0)
    }

    pub fn is_irreflexive(&self) -> bool {
        (0..self.size).all(|event| !self.contains(event, event))
    }

    pub fn is_acyclic(&self) -> bool {
        match self.width {
            1 => has_no_cycle::<1>(&self.bits),
            2 => has_no_cycle::<2>(&self.bits),
            3 => has_no_cycle::<3>(&self.bits),
            _ => has_no_cycle::<WORDS>(&self.bits),
        }
    }

    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size).flat_map(|from| ones(self.row(from)).map(move |to| (from, to)))
    }

    /// Combines two relations bit by bit.
    pub fn zip(mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        for (word, &other) in self.bits.iter_mut().zip(&other.bits) {
            *word = combine(*word, other);
        }
        self
    }

    /// The events that are related to a member of `targets`.
    pub fn leading_to(&self, targets: &EventSet) -> EventSet {
        if targets.is_empty() {
            return *targets;
        }
        let mut sources = EventSet::default();
        for (from, row) in self.bits.chunks_exact(self.width).enumerate() {
            let leads = row.iter().zip(&targets.0).any(|(a, b)| a & b != 0);
            sources.0[from / 64] |= u64::from(leads) << (from % 64);
        }
        sources
    }

    /// Without the pairs that start in `sources`.
    pub fn without_rows(mut self, sources: &EventSet) -> Self {
        for (from, row) in self.bits.chunks_mut(self.width).enumerate() {
            if sources.contains(from) {
                row.fill(0);
            }
        }
        self
    }

    pub fn inverse(&self) -> Self {
        Self::from_pairs(self.size, self.pairs().map(|(from, to)| (to, from)))
    }

    pub fn reflexive(mut self) -> Self {
        (0..self.size).for_each(|event| self.insert(event, event));
        self
    }

    /// This relation followed by `next`.
    pub fn then(&self, next: &Self) -> Self {
        match self.width {
            1 => self.compose::<1>(next),
            2 => self.compose::<2>(next),
            3 => self.compose::<3>(next),
            _ => self.compose::<WORDS>(next),
        }
    }

    /// The transitive closure.
    pub fn closure(mut self) -> Self {
        match self.width {
            1 => close::<1>(&mut self.bits),
            2 => close::<2>(&mut self.bits),
            3 => close::<3>(&mut self.bits),
            _ => close::<WORDS>(&mut self.bits),
        }
        self
    }

    fn compose<const WIDTH: usize>(&self, next: &Self) -> Self {
        let mut composed = Self::empty(self.size);
        let (firsts, seconds) = (self.bits.as_chunks::<WIDTH>().0, next.bits.as_chunks().0);
        // Most rows of most relations are empty, or hold only the diagonal.
        let (mut loops, mut onward) = ([0_u64; WIDTH], [0_u64; WIDTH]);
        for (middle, row) in seconds.iter().enumerate() {
            let (word, bit, mut rest): (_, _, [u64; WIDTH]) = (middle / 64, middle % 64, *row);
            loops[word] |= rest[word] & 1 << bit;
            rest[word] &= !(1 << bit);
            onward[word] |= u64::from(rest != [0; WIDTH]) << bit;
        }
        for (row, first) in composed.bits.as_chunks_mut().0.iter_mut().zip(firsts) {
            for word in 0..WIDTH {
                let mut middles = first[word] & onward[word];
                while middles != 0 {
                    merge::<WIDTH>(row, &seconds[word * 64 + middles.trailing_zeros() as usize]);
                    middles &= middles - 1;
                }
                row[word] |= first[word] & loops[word];
            }
        }
        composed
    }

    /// Adds a pair to a transitive relation, and keeps it transitive.
    pub fn insert_transitively(&mut self, from: usize, to: usize) {
        let later = EventSet::from_iter(ones(self.row(to)).chain([to]));
        for earlier in 0..self.size {
            if earlier == from || self.contains(earlier, from) {
                let row = &mut self.bits[earlier * self.width..][..self.width];
                row.iter_mut().zip(later.0).for_each(|(a, b)| *a |= b);
            }
        }
    }
}

fn merge<const WIDTH: usize>(row: &mut [u64; WIDTH], other: &[u64; WIDTH]) {
    row.iter_mut().zip(other).for_each(|(a, b)| *a |= b);
}

/// Removes events without successors until none is left. Most edges lead to later events, so going
/// backwards takes few passes.
fn has_no_cycle<const WIDTH: usize>(bits: &[u64]) -> bool {
    let rows = bits.as_chunks::<WIDTH>().0;
    let mut removed = [0_u64; WIDTH];
    loop {
        let (before, mut is_empty) = (removed, true);
        for (event, row) in rows.iter().enumerate().rev() {
            let is_last = (0..WIDTH).all(|word| row[word] & !removed[word] == 0);
            removed[event / 64] |= u64::from(is_last) << (event % 64);
            is_empty &= is_last;
        }
        if is_empty || removed == before {
            return is_empty;
        }
    }
}

/// Warshall's algorithm.
fn close<const WIDTH: usize>(bits: &mut [u64]) {
    let rows = bits.as_chunks_mut::<WIDTH>().0;
    for middle in 0..rows.len() {
        let onward = rows[middle];
        if onward == [0; WIDTH] {
            continue;
        }
        for row in rows.iter_mut() {
            let reaches = (row[middle / 64] >> (middle % 64) & 1).wrapping_neg();
            merge(row, &onward.map(|word| word & reaches));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operations_match_their_definitions_at_every_row_width() {
        for size in [5, 64, 65, 130, EVENTS] {
            let next = Relation::from_fn(size, |a, b| a + 1 == b);
            let before = Relation::from_fn(size, |a, b| a < b);
            assert_eq!(next.then(&next), Relation::from_fn(size, |a, b| a + 2 == b));
            assert_eq!(next.clone().closure(), before);
            assert_eq!(before.inverse(), Relation::from_fn(size, |a, b| a > b));
            assert!(next.is_acyclic());

            let mut grown = Relation::empty(size);
            for parity in [0, 1] {
                let edges = next.pairs().filter(|(from, _)| from % 2 == parity);
                edges.for_each(|(from, to)| grown.insert_transitively(from, to));
            }
            assert_eq!(grown, before);

            let mut ring = next;
            ring.insert(size - 1, 0);
            assert!(ring.is_irreflexive() && !ring.is_acyclic());
        }
    }
}
