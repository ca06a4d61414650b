//! Runs tests that were written for [loom](https://docs.rs/loom/0.7) on the vsyncer model checker.
//!
//! Change one line of the manifest, and test as before:
//!
//! ```toml
//! loom = { package = "vsyncer-loom", path = ".../verify/loom" }
//! ```
//!
//! [`model()`] runs a closure once for each execution that Rust's memory model allows. The closure
//! uses the types of this crate in place of std's.
//!
//! ```
//! # use vsyncer_loom as loom;
//! use loom::sync::Arc;
//! use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
//!
//! loom::model(|| {
//!     let counter = Arc::new(AtomicUsize::new(0));
//!     let other = counter.clone();
//!     let thread = loom::thread::spawn(move || other.fetch_add(1, Relaxed));
//!     counter.fetch_add(1, Relaxed);
//!     thread.join().unwrap();
//!     assert_eq!(counter.load(Relaxed), 2);
//! });
//! ```
//!
//! `docs/loom.md` in the repository says where the verdicts differ from loom's.

pub mod alloc;
pub mod cell;
pub mod future;
pub mod hint;
pub mod lazy_static;
pub mod model;
pub mod sync;
pub mod thread;

mod local;
mod rt;

pub use crate::model::model;

/// The most threads that one execution may start, counting the first.
pub const MAX_THREADS: usize = rt::THREADS;

/// In loom, ends a part of the test that is run in one order only. Here every part is explored.
pub fn explore() {}

/// In loom, begins a part of the test that is run in one order only. Here every part is explored.
pub fn stop_exploring() {}

/// In loom, runs the rest of this execution in one order only. Here every part is explored.
pub fn skip_branch() {}

/// Declares [`thread::LocalKey`]s: values of which each thread of each execution has its own.
#[macro_export]
macro_rules! thread_local {
    () => {};
    ($(#[$meta:meta])* $vis:vis static $name:ident: $type:ty = $first:expr $(; $($rest:tt)*)?) => {
        $(#[$meta])*
        $vis static $name: $crate::thread::LocalKey<$type> = {
            fn __first_value() -> $type {
                $first
            }
            $crate::thread::LocalKey::new(__first_value)
        };
        $($crate::thread_local!($($rest)*);)?
    };
}

/// Declares statics that are made on first use in each execution, and dropped at its end.
#[macro_export]
macro_rules! lazy_static {
    () => {};
    ($(#[$meta:meta])* $vis:vis static ref $name:ident: $type:ty = $first:expr; $($rest:tt)*) => {
        $(#[$meta])*
        #[allow(non_camel_case_types, dead_code, clippy::upper_case_acronyms)]
        #[allow(missing_copy_implementations, missing_debug_implementations)]
        $vis struct $name {
            _private: (),
        }

        $(#[$meta])*
        #[doc(hidden)]
        $vis static $name: $name = $name { _private: () };

        impl ::core::ops::Deref for $name {
            type Target = $type;

            #[track_caller]
            fn deref(&self) -> &$type {
                fn __first_value() -> $type {
                    $first
                }
                static __LAZY: $crate::lazy_static::Lazy<$type> =
                    $crate::lazy_static::Lazy::new(__first_value);
                __LAZY.get()
            }
        }

        $crate::lazy_static!($($rest)*);
    };
}
