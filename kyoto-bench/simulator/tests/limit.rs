//! The simulator as a library. The command's tests cover the rest.

use std::time::Duration;
use vsync_simulator::{Experiment, Lock, Machine, simulate};

#[test]
fn a_run_ends_after_its_most_operations() {
    let experiment = Experiment {
        lock: Lock::GlibcRwLock,
        parks: true,
        threads: 4,
        inside: 20,
        outside: 20,
        writes: 0,
        duration: Duration::from_millis(10),
        most_operations: 1000,
        time_every: 1,
        seed: 1,
    };
    let outcome = simulate(&Machine::built_in()[0], &experiment).unwrap();
    let operations: u64 = outcome.operations.iter().sum();
    assert!((1000..1004).contains(&operations), "{operations}");
    assert!(outcome.seconds < 0.001, "{}", outcome.seconds);
}
