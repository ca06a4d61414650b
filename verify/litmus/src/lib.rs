//! Litmus tests in herd7's C11 and Linux kernel dialects, and memory models written in cat.
//!
//! ```
//! let store_buffering = r"
//!     C SB
//!     {}
//!     P0(int *x, int *y) { WRITE_ONCE(*x, 1); smp_mb(); int r0 = READ_ONCE(*y); }
//!     P1(int *x, int *y) { WRITE_ONCE(*y, 1); smp_mb(); int r0 = READ_ONCE(*x); }
//!     exists (0:r0=0 /\ 1:r0=0)";
//! let report = vsyncer_litmus::Model::built_in("lkmm")?.run("SB.litmus", store_buffering)?;
//! assert_eq!(report.observation(), "Never");
//! # Ok::<(), vsyncer_litmus::Error>(())
//! ```
//!
//! `parser` parses a file into `code`. Either `engine` runs that code on the model checker, or
//! `candidates` enumerates its executions for a model in `cat` to judge. Both fill in a `report`.

mod candidates;
mod cat;
mod code;
mod command;
mod configuration;
mod engine;
mod error;
mod limits;
mod model;
mod parser;
mod relation;
mod report;
mod settings;
mod source;
mod tokens;
mod value;

pub use command::{Args, main, run};
pub use configuration::ModelFiles;
pub use error::Error;
pub use model::Model;
pub use report::Report;
pub use settings::Speedcheck;
