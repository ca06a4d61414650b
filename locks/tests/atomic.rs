//! `Atomic` computes what the standard atomics do.

use std::sync::atomic::{self, Ordering::Relaxed};
use vsync_locks::{Atomic, Native};

/// Applies each method to both kinds of atomic, for every pair of `$values`.
macro_rules! agree {
    ($standard:ident, $values:expr, [$($method:ident),*]) => {
        for (first, operand) in $values.into_iter().flat_map(|a| $values.map(|b| (a, b))) {$(
            let standard = atomic::$standard::new(first);
            let cell = Atomic::<Native, _>::new(standard.load(Relaxed));
            assert_eq!(cell.$method(operand, Relaxed), standard.$method(operand, Relaxed));
            assert_eq!(cell.into_inner(), standard.into_inner(), stringify!($method));
        )*}
    };
}

#[test]
fn integers_agree_with_the_standard_atomics() {
    macro_rules! integers {
        ($($standard:ident: $type:ty),*) => {$(
            agree!(
                $standard,
                [<$type>::MIN, <$type>::MAX, 0, 5, !2],
                [swap, fetch_add, fetch_sub, fetch_and, fetch_or, fetch_xor, fetch_nand,
                 fetch_max, fetch_min]
            );
        )*};
    }
    integers!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
    integers!(AtomicI8: i8, AtomicI16: i16, AtomicI32: i32, AtomicI64: i64, AtomicIsize: isize);
}

#[test]
fn booleans_agree_with_the_standard_atomic() {
    agree!(
        AtomicBool,
        [false, true],
        [swap, fetch_and, fetch_or, fetch_xor, fetch_nand]
    );
}

#[test]
fn a_two_byte_cell_leaves_its_neighbour_alone() {
    let cells = [const { Atomic::<Native, i16>::new(-1) }; 4];
    assert_eq!(cells[0].compare_exchange(-1, 3, Relaxed, Relaxed), Ok(-1));
    assert_eq!(cells[0].update(Relaxed, Relaxed, |old| old * 2), 3);
    assert_eq!(cells[0].fetch_update(Relaxed, Relaxed, |_| None), Err(6));
    assert_eq!(format!("{cells:?}"), "[6, -1, -1, -1]");
}

#[test]
fn pointers_move_and_take_tags() {
    let mut array = [0u32; 4];
    let start = array.as_mut_ptr();
    let cell = Atomic::<Native, _>::from(start);
    cell.fetch_ptr_add(3, Relaxed);
    cell.fetch_byte_sub(4, Relaxed);
    cell.fetch_or(1, Relaxed);
    assert_eq!(cell.fetch_and(!1, Relaxed).addr(), start.addr() + 9);
    assert_eq!(cell.into_inner(), start.wrapping_add(2));
}
