//! The front end for Rust code that is generic over [`vsync_locks::Platform`].
//!
//! [`program`] is what the engine holds, and [`threads`] keeps each thread on a coroutine. Inside it,
//! [`platform`] hands each call to the thread's [`context`], which turns it into requests.
//!
//! The search trusts that a thread depends only on the replies that it has had. The other modules
//! see to that. [`awaits`], [`retries`] and [`spins`] stop a loop only where going on would show
//! nothing new, and [`audit`] finds state that is shared behind the checker's back.

mod access;
mod arena;
mod audit;
mod awaits;
mod builder;
mod context;
mod controls;
mod crashes;
mod delays;
mod destructor;
mod frames;
mod handover;
mod heap;
mod history;
mod imports;
mod locals;
mod machine;
mod mirror;
mod nodes;
mod panics;
mod platform;
mod printing;
mod program;
mod retries;
mod set_up;
mod spins;
mod states;
mod threads;
mod worker;

pub use builder::Builder;
pub use controls::{
    assume, choose, observe, retire, untracked, with_site, without_retries, without_timeouts,
};
pub use platform::{Checked, Timeout};
