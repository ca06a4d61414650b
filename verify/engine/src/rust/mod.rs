//! The front end for Rust code that is generic over [`vsync_locks::Platform`].
//!
//! [`platform`] runs inside a thread and turns its calls into requests. [`threads`] keeps each
//! thread on a coroutine.

mod arena;
mod builder;
mod context;
mod journal;
mod platform;
mod threads;

pub use builder::Builder;
pub use platform::{Checked, Timeout, assume, choose, observe, retire, with_site, without_retries};
