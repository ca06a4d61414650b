//! Shared memory cells whose every access goes through a [`Platform`].

use crate::platform::{Platform, Update};
use core::cell::UnsafeCell;
use core::fmt;
use core::marker::PhantomData;
use core::ops::Deref;
use core::sync::atomic::Ordering;

/// A value that fits one atomic access.
///
/// # Safety
/// The type has 1, 2, 4 or 8 bytes, no padding, and an alignment equal to its size. The
/// conversions keep its bits, and `to_bits` fills the rest with zeros.
pub unsafe trait Scalar: Copy + PartialEq {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

/// A scalar for which every bit pattern is valid, so that arithmetic on it is.
pub trait Integer: Scalar {}

macro_rules! integers {
    ($($type:ty as $unsigned:ty),*) => {$(
        // SAFETY: these integers have the required sizes, and the casts keep their bits.
        unsafe impl Scalar for $type {
            #[inline(always)]
            fn to_bits(self) -> u64 {
                self as $unsigned as u64
            }
            #[inline(always)]
            fn from_bits(bits: u64) -> Self {
                bits as Self
            }
        }
        impl Integer for $type {}
    )*};
}
integers!(u8 as u8, u16 as u16, u32 as u32, u64 as u64, usize as usize);
integers!(i8 as u8, i16 as u16, i32 as u32, i64 as u64, isize as usize);

// SAFETY: one byte, 0 or 1.
unsafe impl Scalar for bool {
    #[inline(always)]
    fn to_bits(self) -> u64 {
        self.into()
    }
    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
}

// SAFETY: a thin pointer is one word, and exposing its provenance lets it be rebuilt.
unsafe impl<T> Scalar for *const T {
    #[inline(always)]
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }
    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        core::ptr::with_exposed_provenance(bits as usize)
    }
}

// SAFETY: as for `*const T`.
unsafe impl<T> Scalar for *mut T {
    #[inline(always)]
    fn to_bits(self) -> u64 {
        self.cast_const().to_bits()
    }
    #[inline(always)]
    fn from_bits(bits: u64) -> Self {
        <*const T>::from_bits(bits).cast_mut()
    }
}

/// A type that one thread may create and hand to others by address.
///
/// # Safety
/// Its state is all in [`Atomic`] and [`Plain`] cells. The model checker keeps the contents of
/// those cells itself and puts nothing at the address, so it would misread any other field.
pub unsafe trait Shared: Sync {}

// SAFETY: a cell.
unsafe impl<P: Platform, T: Scalar> Shared for Atomic<P, T> {}
// SAFETY: a cell.
unsafe impl<P: Platform, T: Scalar> Shared for Plain<P, T> {}
// SAFETY: holds only `T`s.
unsafe impl<T: Shared, const N: usize> Shared for [T; N] {}
// SAFETY: holds only a `T`.
unsafe impl<T: Shared> Shared for Padded<T> {}
// SAFETY: holds nothing.
unsafe impl Shared for () {}

/// An atomic variable with the layout of `T`, and the methods of the standard atomics.
#[repr(transparent)]
pub struct Atomic<P, T>(UnsafeCell<T>, PhantomData<P>);

// SAFETY: every access is atomic, and a scalar owns nothing.
unsafe impl<P, T: Scalar> Sync for Atomic<P, T> {}
// SAFETY: a scalar owns nothing.
unsafe impl<P, T: Scalar> Send for Atomic<P, T> {}

impl<P: Platform, T: Scalar> Atomic<P, T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value), PhantomData)
    }

    pub const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }

    /// # Safety
    /// For all of `'a`, `cell` is live and aligned, and concurrent accesses to it are atomic and of
    /// the same size.
    pub const unsafe fn from_ptr<'a>(cell: *mut T) -> &'a Self {
        // SAFETY: the layouts are the same, and the caller vouches for the rest.
        unsafe { &*cell.cast() }
    }

    /// This is no access of the platform's, so the model checker allows it only in the set-up.
    pub const fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    /// This is no access of the platform's, so the model checker allows it only in the set-up.
    pub const fn into_inner(self) -> T {
        self.0.into_inner()
    }

    #[inline(always)]
    #[track_caller]
    pub fn load(&self, order: Ordering) -> T {
        // SAFETY: the cell is borrowed, and accessed only atomically.
        unsafe { P::load(self.as_ptr(), order) }
    }

    #[inline(always)]
    #[track_caller]
    pub fn store(&self, value: T, order: Ordering) {
        // SAFETY: the cell is borrowed, and accessed only atomically.
        unsafe { P::store(self.as_ptr(), value, order) }
    }

    #[inline(always)]
    #[track_caller]
    pub fn swap(&self, value: T, order: Ordering) -> T {
        // SAFETY: the cell is borrowed, and accessed only atomically; `value` is a valid `T`.
        unsafe { P::update(self.as_ptr(), Update::Swap, value, order) }
    }

    /// Replaces the value by what `change` makes of it, unless that is `None`, and returns the
    /// previous one. `change` is called again if another thread gets in between.
    #[inline]
    #[track_caller]
    pub fn try_update(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        mut change: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut old = self.load(fetch_order);
        while let Some(new) = change(old) {
            match self.compare_exchange_weak(old, new, set_order, fetch_order) {
                Ok(old) => return Ok(old),
                Err(now) => old = now,
            }
        }
        Err(old)
    }

    /// The older name of [`try_update`](Self::try_update).
    #[inline]
    #[track_caller]
    pub fn fetch_update(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        change: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        self.try_update(set_order, fetch_order, change)
    }

    /// [`try_update`](Self::try_update) with a change that always applies.
    #[inline]
    #[track_caller]
    pub fn update(
        &self,
        set_order: Ordering,
        fetch_order: Ordering,
        mut change: impl FnMut(T) -> T,
    ) -> T {
        let (Ok(old) | Err(old)) = self.try_update(set_order, fetch_order, |old| Some(change(old)));
        old
    }

    #[inline(always)]
    #[track_caller]
    fn modify(&self, order: Ordering, change: impl Fn(T) -> T) -> T {
        // SAFETY: the cell is borrowed, and accessed only atomically.
        unsafe { P::modify(self.as_ptr(), change, order) }
    }
}

impl<P: Platform, T: Scalar + Default> Default for Atomic<P, T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<P: Platform, T: Scalar> From<T> for Atomic<P, T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<P: Platform, T: Scalar + fmt::Debug> fmt::Debug for Atomic<P, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load(Ordering::Relaxed).fmt(f)
    }
}

macro_rules! exchanges {
    ($($name:ident: $weak:literal),*) => {
        impl<P: Platform, T: Scalar> Atomic<P, T> {$(
            #[inline(always)]
            #[track_caller]
            pub fn $name(
                &self,
                expected: T,
                new: T,
                success: Ordering,
                failure: Ordering,
            ) -> Result<T, T> {
                // SAFETY: the cell is borrowed, and accessed only atomically.
                unsafe { P::compare_exchange(self.as_ptr(), expected, new, $weak, success, failure) }
            }
        )*}
    };
}
exchanges!(compare_exchange: false, compare_exchange_weak: true);

/// Read-modify-writes that are an [`Update`] of the platform's.
macro_rules! updates {
    ($type:ty { $($name:ident: $update:ident),* }) => {$(
        #[inline(always)]
        #[track_caller]
        pub fn $name(&self, operand: $type, order: Ordering) -> $type {
            // SAFETY: the cell is borrowed, and accessed only atomically. Any result is a valid
            // integer, and "and" and "or" keep a `bool` 0 or 1.
            unsafe { P::update(self.as_ptr(), Update::$update, operand, order) }
        }
    )*};
}

/// The other read-modify-writes, each given by its new value.
macro_rules! modifications {
    ($type:ty { $($name:ident: |$old:ident, $operand:ident: $of:ty| $new:expr),* $(,)? }) => {$(
        #[inline(always)]
        #[track_caller]
        pub fn $name(&self, $operand: $of, order: Ordering) -> $type {
            self.modify(order, |$old| $new)
        }
    )*};
}

impl<P: Platform, T: Integer> Atomic<P, T> {
    updates!(T {
        fetch_add: Add,
        fetch_sub: Sub,
        fetch_and: And,
        fetch_or: Or
    });
    modifications!(T {
        fetch_xor: |old, operand: T| T::from_bits(old.to_bits() ^ operand.to_bits()),
        fetch_nand: |old, operand: T| T::from_bits(!(old.to_bits() & operand.to_bits())),
    });
}

impl<P: Platform, T: Integer + Ord> Atomic<P, T> {
    modifications!(T {
        fetch_max: |old, operand: T| old.max(operand),
        fetch_min: |old, operand: T| old.min(operand),
    });
}

impl<P: Platform> Atomic<P, bool> {
    updates!(bool {
        fetch_and: And,
        fetch_or: Or
    });
    modifications!(bool {
        fetch_xor: |old, operand: bool| old ^ operand,
        fetch_nand: |old, operand: bool| !(old & operand),
    });

    #[inline(always)]
    #[track_caller]
    pub fn fetch_not(&self, order: Ordering) -> bool {
        self.fetch_xor(true, order)
    }
}

impl<P: Platform, T> Atomic<P, *mut T> {
    modifications!(*mut T {
        fetch_ptr_add: |old, count: usize| old.wrapping_add(count),
        fetch_ptr_sub: |old, count: usize| old.wrapping_sub(count),
        fetch_byte_add: |old, count: usize| old.wrapping_byte_add(count),
        fetch_byte_sub: |old, count: usize| old.wrapping_byte_sub(count),
        fetch_and: |old, bits: usize| old.map_addr(|address| address & bits),
        fetch_or: |old, bits: usize| old.map_addr(|address| address | bits),
        fetch_xor: |old, bits: usize| old.map_addr(|address| address ^ bits),
    });
}

/// A non-atomic variable. The model checker reports every data race on one.
#[repr(transparent)]
pub struct Plain<P, T>(UnsafeCell<T>, PhantomData<P>);

// SAFETY: the accessors make their callers rule out races, and a scalar owns nothing.
unsafe impl<P, T: Scalar> Sync for Plain<P, T> {}
// SAFETY: a scalar owns nothing.
unsafe impl<P, T: Scalar> Send for Plain<P, T> {}

impl<P: Platform, T: Scalar> Plain<P, T> {
    pub const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value), PhantomData)
    }

    pub const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }

    /// # Safety
    /// No write races with this read.
    #[inline(always)]
    #[track_caller]
    pub unsafe fn read(&self) -> T {
        // SAFETY: the cell is borrowed, and the caller rules out races.
        unsafe { P::read_plain(self.as_ptr()) }
    }

    /// # Safety
    /// No access races with this write.
    #[inline(always)]
    #[track_caller]
    pub unsafe fn write(&self, value: T) {
        // SAFETY: the cell is borrowed, and the caller rules out races.
        unsafe { P::write_plain(self.as_ptr(), value) }
    }
}

/// Keeps `T` on cache lines of its own. Processors fetch 64-byte lines in pairs.
#[repr(C, align(128))]
pub struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}
