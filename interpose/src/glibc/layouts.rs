//! Whether this build of glibc lays out the objects that we share with it as we expect.

use super::Next;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use vsync_locks::{AdaptiveSpinlock, Native};

/// Memory for any of the objects, in which glibc is asked to make one.
#[derive(Default)]
#[repr(C, align(8))]
struct Probe([AtomicU32; 8]);

fn initialises_to(init: impl FnOnce(&Probe) -> i32, expected: &[u32]) -> bool {
    let probe = Probe::default();
    let outcome = init(&probe);
    let words = probe.0.iter().map(|word| word.load(Relaxed));
    outcome == 0 && words.take(expected.len()).eq(expected.iter().copied())
}

pub fn knows_semaphore(next: &Next) -> bool {
    initialises_to(|probe| next.sem_init(probe, 0, 5), &[5, 0, 0])
        && !initialises_to(|probe| next.sem_init(probe, 1, 5), &[5, 0, 0])
}

pub fn knows_barrier(next: &Next) -> bool {
    let init = |probe: &Probe| next.pthread_barrier_init(probe, None, 5);
    initialises_to(init, &[0, 0, 5, 0, 0, 0, 0, 0])
}

pub fn knows_spinlock(next: &Next) -> bool {
    let init = |probe: &Probe| next.pthread_spin_init(probe, 0);
    initialises_to(init, &[AdaptiveSpinlock::<Native>::FREE])
}
