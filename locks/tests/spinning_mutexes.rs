//! Every mutex of the table with parking off, which is a setting of the whole process.

#[path = "mutexes/harness.rs"]
mod harness;

use vsync_locks::MutexKind;
use vsync_locks::platform::native::set_parking;
use vsync_locks::{Native, RawMutex, with_mutex};

#[test]
fn spinning_waiters_exclude_each_other() {
    harness::begin();
    set_parking(false);
    // Few rounds: without a core for each thread, a fair hand-over takes a time slice.
    for &kind in MutexKind::ALL {
        with_mutex!(kind, Native, |Shipped, Bare| {
            let mutex = Shipped::UNLOCKED;
            harness::stress(&mutex, 3, 10);
            harness::stress_bare::<Bare>(3, 10);
        });
    }
}
