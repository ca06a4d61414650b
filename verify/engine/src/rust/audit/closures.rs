//! What a skipped closure sees while the audit runs it, and what becomes of one that crashes or never
//! ends.
//!
//! Real memory holds the cells' first values, which may not fit what the thread knows. So a closure's
//! load gets the value that its thread has last read or written, if there is one.

use super::monitor::{answer, monitor};
use crate::Position;
use crate::rust::context::Override;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::{mem, ptr};

const FAILS: &str = "the checker does not run the closures of `hint` and `advise`, or the pause of \
    `poll`, but tries them apart, where a cell may hold a value that cannot occur; load the value \
    before the closure, or make the closure safe for any value";

#[derive(Default)]
pub(super) struct Closures {
    /// Whether this path runs its closures, and keeps `seen` for them.
    pub are_run: Cell<bool>,
    seen: RefCell<BTreeMap<usize, u64>>,
    /// The one that is running.
    running: Cell<Option<Position>>,
    /// Whether it was already running at the timer's last tick.
    is_slow: Cell<bool>,
}

impl Closures {
    pub fn begin_path(&self) {
        self.are_run.set(false);
        self.seen.borrow_mut().clear();
    }

    pub fn note_value(&self, address: usize, value: u64) {
        self.seen.borrow_mut().insert(address, value);
    }

    pub fn value_at(&self, address: usize) -> Option<u64> {
        self.seen.borrow().get(&address).copied()
    }

    /// Ends the audit if a closure is running, as it does `what`.
    pub fn refuse_running(&self, what: &str) {
        if let Some(at) = self.running.get() {
            answer(&super::encode(at, &format!("this closure {what}; {FAILS}")));
        }
    }
}

/// Runs the skipped closure at `at`.
pub(in crate::rust) fn run_closure<T>(at: Position, closure: impl FnOnce() -> T) -> T {
    let closures = monitor().map(|monitor| &monitor.closures);
    let Some(closures) = closures.filter(|closures| closures.are_run.get()) else {
        return closure();
    };
    closures.is_slow.set(false);
    let _running = Override::new(&closures.running, Some(at));
    closure()
}

/// Makes a timer tick after each second of the process's own processor time.
pub(super) fn watch() {
    extern "C" fn on_tick(_: libc::c_int) {
        if let Some(monitor) = monitor().filter(|it| it.closures.is_slow.replace(true)) {
            monitor.closures.refuse_running("runs for over a second");
        }
    }
    // SAFETY: the handler has the right type, and zeros are a valid timer.
    unsafe {
        libc::signal(libc::SIGVTALRM, (on_tick as *const ()).expose_provenance());
        let mut timer: libc::itimerval = mem::zeroed();
        (timer.it_value.tv_sec, timer.it_interval.tv_sec) = (1, 1);
        libc::setitimer(libc::ITIMER_VIRTUAL, &timer, ptr::null_mut());
    }
}
