//! The default locks, and musl's mutex.

mod barrier;
mod condition_wait;
mod condvar;
mod glibc;
mod inherited;
mod mutex;
mod parent;
mod rwlock;
mod semaphore;
mod spinlock;

use vsyncer::command::Target;

pub fn targets() -> Vec<Target> {
    vec![
        mutex::adaptive(),
        rwlock::target(),
        condvar::target(),
        condition_wait::target(),
        semaphore::target(),
        barrier::target(),
        spinlock::target(),
        mutex::musl(),
    ]
}
