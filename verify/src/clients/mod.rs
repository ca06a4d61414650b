//! Clients: small programs that put a lock through its paces.
//!
//! A check says nothing beyond its client, so a proof takes several. The ones here are generic over
//! the lock. Each guards a plain counter with it: two critical sections that overlap, or that the
//! lock does not order, are a data race.

mod client;
mod mutex;
mod roles;
mod rwlock;
mod sections;

pub use client::Client;
pub use mutex::{MutexOp, mutex, mutex_freed, mutex_handed_over, mutex_held, paper_mutex};
pub use rwlock::{RwOp, paper_rwlock, rwlock, rwlock_freed, rwlock_held};
pub use sections::{algorithm, paper, paper_algorithm, sections};
