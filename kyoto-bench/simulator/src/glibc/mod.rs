//! glibc's default mutex and reader-writer lock, written from descriptions of their protocols.
//!
//! They make the accesses and futex calls that glibc's make without attributes or time-outs.

mod mutex;
mod rwlock;

pub use mutex::Mutex;
pub use rwlock::RwLock;

type Word = vsync_locks::Atomic<crate::platform::Simulated, u32>;
