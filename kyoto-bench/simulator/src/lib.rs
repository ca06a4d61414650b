//! A deterministic, discrete-event model of a machine with many cores, on which the locks' own
//! source runs. `kyoto-bench simulate` is its command, and docs/simulator.md its manual.
//!
//! Each simulated thread is a coroutine with a clock of its own, and the one whose clock is earliest
//! runs. Values live in ordinary memory, so they are sequentially consistent: the model decides only
//! *when* each access happens.
//!
//! | Module | Job |
//! | --- | --- |
//! | `machine`, `probe` | What a machine is like, and measuring that of this one |
//! | `cache` | Who holds each cache line, and how long it takes to move |
//! | `scheduler` | Who runs on each core |
//! | `world`, `events` | The state of a run, and whose turn is next |
//! | `processor`, `futex` | What a thread does: accesses, waits and system calls |
//! | `platform` | Those as the locks' `Platform` |
//! | `glibc` | The baseline |
//! | `benchmark` | The workload, and its figures |

mod benchmark;
mod cache;
mod events;
mod futex;
mod glibc;
mod machine;
mod platform;
pub mod probe;
mod processor;
mod scheduler;
mod world;

pub use benchmark::{Experiment, Lock, Outcome, simulate};
pub use machine::{Costs, Machine, Transfers};

/// Picoseconds: a moment since the run began, or a length of time.
type Time = u64;

const NANOSECOND: Time = 1000;
const MICROSECOND: Time = 1000 * NANOSECOND;
const NEVER: Time = Time::MAX;

fn from_nanoseconds(nanoseconds: f64) -> Time {
    (nanoseconds * NANOSECOND as f64) as Time
}
