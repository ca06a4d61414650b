//! What is dropped with a program: the closures of its threads, and then its state.
//!
//! A closure counts because it may hold the last `Arc` of what the threads share. The
//! [audit](super::audit) checks these destructors in processes of their own.

use super::panics;
use std::mem;
use std::sync::{Arc, OnceLock};

/// What to do when the program is really dropped. The cells then have their first values, and a
/// thread that was cut off has leaked its `Arc`s.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Disposal {
    Drop,
    /// The destructors have been checked, and a panic now would mean nothing.
    IgnorePanic,
    /// They would crash or never end.
    Leak,
}

#[derive(Default)]
pub(super) struct Destructor {
    parts: Vec<Arc<dyn Send + Sync>>,
    /// Unset until a reason is found not to simply drop them.
    pub disposal: OnceLock<Disposal>,
}

impl Destructor {
    pub fn add<T: Send + Sync + 'static>(&mut self, part: &Arc<T>) {
        if mem::needs_drop::<T>() {
            self.parts.push(part.clone());
        }
    }

    pub fn is_trivial(&self) -> bool {
        self.parts.is_empty()
    }

    /// # Safety
    /// The process does not use or drop the parts again.
    pub unsafe fn run(&self) {
        for part in &self.parts {
            // SAFETY: the caller vouches for it.
            unsafe { Arc::as_ptr(part).cast_mut().drop_in_place() }
        }
    }
}

impl Drop for Destructor {
    fn drop(&mut self) {
        let parts = mem::take(&mut self.parts);
        match self.disposal.get() {
            None | Some(Disposal::Drop) => drop(parts),
            Some(Disposal::IgnorePanic) => panics::ignore(|| drop(parts)),
            Some(Disposal::Leak) => mem::forget(parts),
        }
    }
}
