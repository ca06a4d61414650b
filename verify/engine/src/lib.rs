//! A stateless model checker for Rust code that is generic over [`vsync_locks::Platform`].
//!
//! It explores every execution graph of a [`Program`] that a memory [`Model`] allows, each once,
//! and knows nothing of locks. Other languages and libraries reach it through [`front_end`].
//!
//! ```
//! use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
//! use vsync_locks::{Atomic, Platform};
//! use vsyncer_engine::{Checked, Checker, Options, Program, Verdict};
//!
//! let program = Program::new(|| [const { Atomic::<Checked, u32>::new(0) }; 2])
//!     .thread(|[data, ready]| {
//!         data.store(42, Relaxed);
//!         ready.store(1, Release);
//!     })
//!     .thread(|[data, ready]| {
//!         Checked::await_until(|| (ready.load(Acquire) == 1).then_some(()));
//!         assert_eq!(data.load(Relaxed), 42);
//!     })
//!     .build();
//! let outcome = Checker::new(program).run(&Options::default());
//! assert!(matches!(outcome.verdict, Verdict::Verified));
//! ```

mod checker;
mod execution;
mod explore;
pub mod front_end;
mod graph;
mod hash;
mod model;
mod options;
mod outcome;
mod pool;
mod program;
mod rust;
mod shard;
mod site;
mod supervisor;
mod thread;

pub use checker::Checker;
pub use execution::{End, Execution, Location, Role, Step, StepId, StepKind, ThreadTrace};
pub use explore::Witness;
pub use options::{DependencyModel, Model, Options, Overrides, Progress};
pub use outcome::{Bug, BugKind, Counts, Outcome, Statistics, Unsupported, Verdict};
pub use program::{MAX_STEPS, MAX_THREADS, Placement, Program};
pub use rust::{
    Builder, Checked, Timeout, assume, choose, observe, retire, untracked, with_site,
    without_retries, without_timeouts,
};
pub use shard::Shard;
pub use site::{Mode, Orderings, Position, Site, SiteKind};
