//! A reference count that the checker sees.

use crate::rt::{self, Count};
use std::borrow::Borrow;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::{fmt, ops, sync};

/// A `std::sync::Arc` whose last owner may be any thread, and which must not be leaked.
pub struct Arc<T: ?Sized> {
    count: Count,
    shared: sync::Arc<T>,
}

impl<T> Arc<T> {
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::from_std(sync::Arc::new(value))
    }

    #[track_caller]
    pub fn pin(data: T) -> Pin<Self> {
        // SAFETY: the value stays where it is until the last owner drops it.
        unsafe { Pin::new_unchecked(Self::new(data)) }
    }

    #[track_caller]
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        if !this.count.is_unique() {
            return Err(this);
        }
        this.count.decrement();
        let value = sync::Arc::into_inner(Self::into_std(this));
        Ok(value.expect("the only owner"))
    }
}

impl<T: ?Sized> Arc<T> {
    /// Takes over std's `Arc`, which is the way to an unsized `T`. Panics if it has been cloned.
    #[track_caller]
    pub fn from_std(mut std: sync::Arc<T>) -> Self {
        let unique = sync::Arc::get_mut(&mut std).is_some();
        assert!(unique, "Arc provided to `from_std` is not unique");
        let count = Count::new(rt::Kind::Arc);
        let address = sync::Arc::as_ptr(&std).addr();
        rt::with_state(|state| state.arcs.insert(address, count));
        Self { count, shared: std }
    }

    #[track_caller]
    pub fn strong_count(this: &Self) -> usize {
        this.count.get()
    }

    /// # Safety
    ///
    /// As for [`std::sync::Arc::increment_strong_count`].
    #[track_caller]
    pub unsafe fn increment_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise; the reference is only borrowed.
        let borrowed = ManuallyDrop::new(unsafe { Self::from_raw(ptr) });
        std::mem::forget(Self::clone(&borrowed));
    }

    /// # Safety
    ///
    /// As for [`std::sync::Arc::decrement_strong_count`].
    #[track_caller]
    pub unsafe fn decrement_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise.
        drop(unsafe { Self::from_raw(ptr) });
    }

    #[track_caller]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        match this.count.is_unique() {
            true => sync::Arc::get_mut(&mut this.shared),
            false => None,
        }
    }

    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        sync::Arc::ptr_eq(&this.shared, &other.shared)
    }

    pub fn into_raw(this: Self) -> *const T {
        sync::Arc::into_raw(Self::into_std(this))
    }

    pub fn as_ptr(this: &Self) -> *const T {
        sync::Arc::as_ptr(&this.shared)
    }

    /// # Safety
    ///
    /// As for [`std::sync::Arc::from_raw`].
    #[track_caller]
    pub unsafe fn from_raw(ptr: *const T) -> Self {
        let count = rt::with_state(|state| state.arcs.get(&ptr.addr()).copied());
        let count = count.filter(|count| count.is_live());
        Self {
            count: count.expect("`Arc::from_raw` was given a pointer to no live `Arc`"),
            // SAFETY: the caller's promise.
            shared: unsafe { sync::Arc::from_raw(ptr) },
        }
    }

    /// Gives up `this` and leaves the checker's count as it is.
    fn into_std(this: Self) -> sync::Arc<T> {
        let this = ManuallyDrop::new(this);
        // SAFETY: `this` is neither used nor dropped afterwards.
        unsafe { std::ptr::read(&this.shared) }
    }
}

impl<T: ?Sized> Clone for Arc<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        self.count.increment();
        Self {
            count: self.count,
            shared: self.shared.clone(),
        }
    }
}

impl<T: ?Sized> Drop for Arc<T> {
    /// No other thread runs between this and the drop of `shared`, unless this is the last owner.
    /// So both counts agree on who that is.
    fn drop(&mut self) {
        self.count.decrement();
    }
}

impl<T: ?Sized> ops::Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.shared
    }
}

impl<T: Default> Default for Arc<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Arc<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized> AsRef<T> for Arc<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> Borrow<T> for Arc<T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Arc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shared.fmt(f)
    }
}
