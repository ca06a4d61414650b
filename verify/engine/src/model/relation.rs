//! Binary relations on the numbers under some size, as bit matrices.

use std::ops::{BitOr, Mul};

/// `|` is union and `*` is composition.
#[derive(Clone)]
pub(super) struct Relation {
    size: usize,
    /// The words in one row.
    width: usize,
    bits: Vec<u64>,
}

impl Relation {
    pub fn empty(size: usize) -> Self {
        let width = size.div_ceil(64);
        Self {
            size,
            width,
            bits: vec![0; size * width],
        }
    }

    pub fn insert(&mut self, from: usize, to: usize) {
        self.bits[from * self.width + to / 64] |= 1 << (to % 64);
    }

    pub fn contains(&self, from: usize, to: usize) -> bool {
        self.bits[from * self.width + to / 64] >> (to % 64) & 1 == 1
    }

    fn row(&self, from: usize) -> &[u64] {
        &self.bits[from * self.width..][..self.width]
    }

    fn successors(&self, from: usize) -> impl Iterator<Item = usize> {
        self.row(from).iter().enumerate().flat_map(|(at, &word)| {
            let lowest_cleared = |&rest: &u64| Some(rest & rest.wrapping_sub(1));
            let rests =
                std::iter::successors(Some(word), lowest_cleared).take_while(|&rest| rest != 0);
            rests.map(move |rest| 64 * at + rest.trailing_zeros() as usize)
        })
    }

    /// Keeps the pairs that pass `test`.
    pub fn filter(&self, test: impl Fn(usize, usize) -> bool) -> Self {
        let mut kept = Self::empty(self.size);
        for from in 0..self.size {
            for to in self.successors(from).filter(|&to| test(from, to)) {
                kept.insert(from, to);
            }
        }
        kept
    }

    pub fn or_equal(&self) -> Self {
        let mut reflexive = self.clone();
        (0..self.size).for_each(|member| reflexive.insert(member, member));
        reflexive
    }

    pub fn transitive(&self) -> Self {
        let mut closure = self.clone();
        let mut onward = vec![0; self.width];
        for middle in 0..self.size {
            onward.copy_from_slice(closure.row(middle));
            if onward.iter().all(|&word| word == 0) {
                continue;
            }
            for row in closure.bits.chunks_exact_mut(self.width) {
                if row[middle / 64] >> (middle % 64) & 1 == 1 {
                    add(row, &onward);
                }
            }
        }
        closure
    }

    /// Any number of steps, or none.
    pub fn repeated(&self) -> Self {
        self.transitive().or_equal()
    }

    pub fn is_acyclic(&self) -> bool {
        let closure = self.transitive();
        (0..self.size).all(|member| !closure.contains(member, member))
    }
}

fn add(row: &mut [u64], other: &[u64]) {
    row.iter_mut()
        .zip(other)
        .for_each(|(word, other)| *word |= other);
}

impl BitOr<&Relation> for Relation {
    type Output = Relation;

    fn bitor(mut self, other: &Relation) -> Relation {
        add(&mut self.bits, &other.bits);
        self
    }
}

impl Mul for &Relation {
    type Output = Relation;

    fn mul(self, other: &Relation) -> Relation {
        let mut product = Relation::empty(self.size);
        for from in 0..self.size {
            let row = &mut product.bits[from * self.width..][..self.width];
            self.successors(from)
                .for_each(|middle| add(row, other.row(middle)));
        }
        product
    }
}
