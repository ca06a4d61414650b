//! What POSIX and glibc add to a bare lock: mutex types, owners, error numbers, and a condition
//! wait that can be cancelled.
//!
//! libvsync.so is built on this. It lies here, generic over the platform, so that the model checker
//! reaches it too. It is no part of this crate's stable interface.

mod condition_wait;
mod mutex;

pub use crate::adaptive::mutex::MutexParts;
pub use condition_wait::{Cancelled, WaitingThread, condition_wait};
pub use mutex::{ERROR_CHECKING, PosixMutex, RECURSIVE, TYPE};
