//! Allocations that must be freed by the end of each execution.

use crate::rt::{self, Kind, Tracked};
pub use std::alloc::Layout;

/// Allocates as `std::alloc::alloc` does. The test fails unless [`dealloc`] frees the memory.
///
/// # Safety
///
/// As for [`std::alloc::alloc`].
#[track_caller]
pub unsafe fn alloc(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise.
    track(unsafe { std::alloc::alloc(layout) })
}

/// Like [`alloc`], and fills the memory with zeros.
///
/// # Safety
///
/// As for [`std::alloc::alloc_zeroed`].
#[track_caller]
pub unsafe fn alloc_zeroed(layout: Layout) -> *mut u8 {
    // SAFETY: the caller's promise.
    track(unsafe { std::alloc::alloc_zeroed(layout) })
}

/// Frees what [`alloc`] or [`alloc_zeroed`] gave, and panics on any other pointer.
///
/// # Safety
///
/// As for [`std::alloc::dealloc`].
#[track_caller]
pub unsafe fn dealloc(ptr: *mut u8, layout: Layout) {
    let tracked = rt::with_state(|state| state.allocations.remove(&ptr.addr()));
    assert!(
        tracked.is_some(),
        "pointer not tracked: {ptr:p} was freed already, or did not come from `alloc`"
    );
    // SAFETY: the caller's promise.
    unsafe { std::alloc::dealloc(ptr, layout) }
}

#[track_caller]
fn track(pointer: *mut u8) -> *mut u8 {
    if !pointer.is_null() {
        let tracked = Tracked::new(Kind::Allocation);
        let earlier = rt::with_state(|state| state.allocations.insert(pointer.addr(), tracked));
        // Memory that was freed in some other way counts as leaked.
        std::mem::forget(earlier);
    }
    pointer
}

/// A value that must be dropped by the end of each execution.
#[derive(Debug)]
pub struct Track<T> {
    value: T,
    _tracked: Tracked,
}

impl<T> Track<T> {
    #[track_caller]
    pub fn new(value: T) -> Self {
        let _tracked = Tracked::new(Kind::Allocation);
        Self { value, _tracked }
    }

    pub fn get_ref(&self) -> &T {
        &self.value
    }

    pub fn get_mut(&mut self) -> &mut T {
        &mut self.value
    }

    /// Ends the tracking.
    pub fn into_inner(self) -> T {
        self.value
    }
}
