//! Cells whose accesses are checked for data races.

use crate::rt::{Borrow, Plain};
use std::cmp::Ordering;

/// A `std::cell::UnsafeCell` that fails the test when two accesses race or overlap.
#[derive(Debug)]
pub struct UnsafeCell<T: ?Sized> {
    plain: Plain,
    value: std::cell::UnsafeCell<T>,
}

/// A pointer into an [`UnsafeCell`], which counts as being read while this lives.
#[derive(Debug)]
pub struct ConstPtr<T: ?Sized> {
    _borrow: Borrow,
    pointer: *const T,
}

/// A pointer into an [`UnsafeCell`], which counts as being written while this lives.
#[derive(Debug)]
pub struct MutPtr<T: ?Sized> {
    _borrow: Borrow,
    pointer: *mut T,
}

impl<T> UnsafeCell<T> {
    #[track_caller]
    pub fn new(data: T) -> Self {
        Self {
            plain: Plain::new(),
            value: std::cell::UnsafeCell::new(data),
        }
    }

    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> UnsafeCell<T> {
    /// Reads the cell for as long as `f` runs.
    #[track_caller]
    pub fn with<F, R>(&self, f: F) -> R
    where
        F: FnOnce(*const T) -> R,
    {
        let _borrow = self.plain.read();
        f(self.value.get())
    }

    /// Writes the cell for as long as `f` runs.
    #[track_caller]
    pub fn with_mut<F, R>(&self, f: F) -> R
    where
        F: FnOnce(*mut T) -> R,
    {
        let _borrow = self.plain.write();
        f(self.value.get())
    }

    #[track_caller]
    pub fn get(&self) -> ConstPtr<T> {
        ConstPtr {
            _borrow: self.plain.read(),
            pointer: self.value.get(),
        }
    }

    #[track_caller]
    pub fn get_mut(&self) -> MutPtr<T> {
        MutPtr {
            _borrow: self.plain.write(),
            pointer: self.value.get(),
        }
    }
}

impl<T: Default> Default for UnsafeCell<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for UnsafeCell<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized> ConstPtr<T> {
    /// # Safety
    ///
    /// The cell has been neither moved nor dropped.
    pub unsafe fn deref(&self) -> &T {
        // SAFETY: the cell is there by the caller's promise, and the borrow excludes writers.
        unsafe { &*self.pointer }
    }

    pub fn with<F, R>(&self, f: F) -> R
    where
        F: FnOnce(*const T) -> R,
    {
        f(self.pointer)
    }
}

impl<T: ?Sized> MutPtr<T> {
    /// # Safety
    ///
    /// The cell has been neither moved nor dropped, and no earlier result of this is still in use.
    #[allow(clippy::mut_from_ref, reason = "loom's signature")]
    pub unsafe fn deref(&self) -> &mut T {
        // SAFETY: the caller's promise, and the borrow excludes all other accesses.
        unsafe { &mut *self.pointer }
    }

    pub fn with<F, R>(&self, f: F) -> R
    where
        F: FnOnce(*mut T) -> R,
    {
        f(self.pointer)
    }
}

/// A `std::cell::Cell` that fails the test when two accesses race.
#[derive(Debug)]
pub struct Cell<T> {
    cell: UnsafeCell<T>,
}

impl<T> Cell<T> {
    #[track_caller]
    pub fn new(v: T) -> Self {
        Self {
            cell: UnsafeCell::new(v),
        }
    }

    #[track_caller]
    pub fn set(&self, val: T) {
        drop(self.replace(val));
    }

    #[track_caller]
    pub fn swap(&self, other: &Self) {
        if !std::ptr::eq(self, other) {
            let (first, second) = (self.cell.get_mut(), other.cell.get_mut());
            // SAFETY: both cells are borrowed, and a cell lends out no references.
            unsafe { std::ptr::swap(first.pointer, second.pointer) }
        }
    }

    #[track_caller]
    pub fn replace(&self, val: T) -> T {
        // SAFETY: a cell lends out no references.
        self.cell.with_mut(|value| unsafe { value.replace(val) })
    }

    #[track_caller]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        // SAFETY: a cell lends out no references.
        self.cell.with(|value| unsafe { *value })
    }

    #[track_caller]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    pub fn into_inner(self) -> T {
        self.cell.into_inner()
    }
}

impl<T: Default> Default for Cell<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Copy> Clone for Cell<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl<T> From<T> for Cell<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: PartialEq + Copy> PartialEq for Cell<T> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl<T: Eq + Copy> Eq for Cell<T> {}

impl<T: PartialOrd + Copy> PartialOrd for Cell<T> {
    #[track_caller]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.get().partial_cmp(&other.get())
    }
}

impl<T: Ord + Copy> Ord for Cell<T> {
    #[track_caller]
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().cmp(&other.get())
    }
}
