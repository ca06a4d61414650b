//! How the default locks wait.
//!
//! | File | Decides |
//! | --- | --- |
//! | `history` | how long to spin, from how earlier spins ended |
//! | `recent` | whether the thread has just woken, waits often, or waits in vain |
//! | `waiter` | what one thread does between two looks at a lock |
//! | `yielding` | the same at a condition variable, a semaphore or a barrier |
//! | `spinning` | what one thread does between two looks at a spinlock |
//! | `throughput` | whether threads that collide should stand back |
//! | `spinners` | which few waiters go on spinning on a large machine |
//! | `reservation` | when a free lock is left to one waiter |
//! | `draining` | whether a new reader keeps out for a waiting writer |
//! | `backoff` | whether yields and naps are still worth their risk |
//! | `delay_budget` | how much time such a risk may lose |
//!
//! All of this runs inside `advise`, `hint` or a `poll`'s pause, and every delay is bounded, so it
//! bears on speed and fairness only. Updates may overwrite each other. Times are rough nanoseconds.

mod backoff;
mod delay_budget;
mod draining;
mod history;
mod recent;
mod reservation;
mod spinners;
mod spinning;
mod throughput;
mod waiter;
mod yielding;

pub(super) use draining::let_readers_drain;
pub(crate) use history::History;
pub(crate) use recent::{is_passed_over, note_relocking};
pub(super) use reservation::{Reservation, STARVING, WRITER};
pub(super) use spinning::SpinningWaiter;
pub(crate) use throughput::TurnCounter;
pub(super) use waiter::LockWaiter;
pub(crate) use yielding::YieldingWaiter;

const MICROSECOND: u64 = 1_000;
const MILLISECOND: u64 = 1_000_000;

/// The longest spin before a sleep: about what sleeping and waking cost.
const LONGEST_SPIN: u64 = 32 * MICROSECOND;
/// The longest time between two looks at a lock while spinning.
const LONGEST_PAUSE: u64 = 3 * MICROSECOND;

/// So many processors cannot hold a crowd.
const FEW_CPUS: u32 = 4;

/// Spreads `value` over `2^bits` buckets.
fn hash(value: u64, bits: u32) -> usize {
    (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
}
