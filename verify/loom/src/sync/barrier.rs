//! A barrier, made of a mutex and a condition variable.

use super::{Condvar, Mutex};

/// Stands for `std::sync::Barrier`.
#[derive(Debug)]
pub struct Barrier {
    parties: usize,
    /// How many waits have begun.
    arrivals: Mutex<usize>,
    opened: Condvar,
}

#[derive(Debug)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

impl Barrier {
    #[track_caller]
    pub fn new(n: usize) -> Self {
        Self {
            parties: n.max(1),
            arrivals: Mutex::new(0),
            opened: Condvar::new(),
        }
    }

    #[track_caller]
    pub fn wait(&self) -> BarrierWaitResult {
        let mut arrivals = self.arrivals.lock().expect("never poisoned");
        *arrivals += 1;
        let is_last = arrivals.is_multiple_of(self.parties);
        if is_last {
            self.opened.notify_all();
        } else {
            drop(self.opened.wait(arrivals));
        }
        BarrierWaitResult(is_last)
    }
}
