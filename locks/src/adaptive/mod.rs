//! The default locks. Each is a small protocol, which is model-checked, and heuristics that only
//! decide how long a thread waits before its next step.

mod barrier;
mod condvar;
pub(crate) mod heuristics;
pub(crate) mod mutex;
mod rwlock;
mod semaphore;
mod spinlock;

pub use barrier::AdaptiveBarrier;
pub use condvar::{Condvar, Ticket};
pub use mutex::AdaptiveMutex;
pub use rwlock::AdaptiveRwLock;
pub use semaphore::AdaptiveSemaphore;
pub use spinlock::AdaptiveSpinlock;
