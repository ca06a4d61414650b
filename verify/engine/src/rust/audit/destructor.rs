//! Runs the state's destructor, which cannot be a checked thread: it changes and frees real memory.
//!
//! Each run has a copy of the audit's process to itself. A *probe* tells whether the destructor uses
//! what threads have changed. If it does, the search is made again, and the destructor is run on
//! each different memory that an execution leaves.

use super::monitor::{self, Monitor};
use super::process::limit_processor_time;
use super::snapshot::Snapshot;
use super::{raw_reads, sandbox};
use crate::BugKind;
use crate::Position;
use crate::front_end::Failure;
use crate::rust::builder::Destructor;
use crate::rust::panics::{self, Panic};
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::{io, ptr, thread};

/// The processor time after which the destructor is taken to wait for ever.
const CPU_SECONDS: libc::time_t = 5;

/// A failure is sent as its index here, and its message.
const KINDS: [BugKind; 4] = [
    BugKind::Assertion,
    BugKind::UseAfterFree,
    BugKind::InvalidPointer,
    BugKind::Hang,
];

/// The answers to a probe. It is empty if the destructor does not depend on the threads.
pub(super) const USES_CELLS: &str = "uses cells";
pub(super) const FAILS_AT_FIRST: &str = "fails on the first values";

/// What a run tells the audit's process, in memory that they share.
struct Report {
    uses_cells: bool,
    has_ended: bool,
    length: usize,
    failure: [u8; 4000],
}

/// The run of this process.
pub(super) struct Run {
    report: *mut Report,
    /// The ends of freed nodes and blocks, by their starts.
    freed: BTreeMap<usize, usize>,
    panic: Option<Panic>,
    /// A path that was cut off while it unwound has left the process so.
    was_panicking: bool,
}

impl Run {
    pub fn note_use(&mut self) {
        // SAFETY: the mapping is never unmapped here, and the other process waits for this one.
        unsafe { (*self.report).uses_cells = true };
    }

    pub fn note_access(&mut self, address: usize, at: Position) {
        self.note_use();
        let before = self.freed.range(..=address).next_back();
        if before.is_some_and(|(_, &end)| address < end) {
            let failure = format!("touches memory that is gone at {at}.");
            self.end(encode(BugKind::UseAfterFree, &failure));
        }
    }

    pub fn note_free(&mut self, memory: Range<usize>, at: Option<Position>) {
        if !memory.is_empty() && self.freed.insert(memory.start, memory.end).is_some() {
            let place = at.map_or(String::new(), |at| format!(" at {at}"));
            let failure = format!("frees memory again{place}.");
            self.end(encode(BugKind::UseAfterFree, &failure));
        }
    }

    pub fn note_panic(&mut self, panic: Panic) {
        self.panic = Some(panic);
    }

    fn end_by_panic(&self, message: &str) -> ! {
        let at = self.panic.as_ref().and_then(|panic| panic.position);
        let place = at.map_or(String::new(), |at| format!(" at {at}"));
        self.end(encode(
            BugKind::Assertion,
            &format!("panics{place}: {message}"),
        ))
    }

    fn end(&self, failure: String) -> ! {
        // SAFETY: as in `note_use`.
        let report = unsafe { &mut *self.report };
        report.length = failure.len().min(report.failure.len());
        report.failure[..report.length].copy_from_slice(&failure.as_bytes()[..report.length]);
        report.has_ended = true;
        // SAFETY: the parent's exit handlers are not this process's to run.
        unsafe { libc::_exit(0) }
    }
}

/// Calls `action` if this process runs the destructor, unless the caller is within another action.
pub(super) fn with_run(action: impl FnOnce(&mut Run)) {
    if let Some(monitor) = monitor::monitor()
        && let Ok(mut run) = monitor.destructor.try_borrow_mut()
        && let Some(run) = &mut *run
    {
        action(run);
    }
}

fn encode(kind: BugKind, failure: &str) -> String {
    let index = KINDS.iter().position(|&known| known == kind);
    let (index, failure) = (index.expect("a listed kind"), failure.replace('\0', " "));
    format!("{index}Once the threads have ended, the state's destructor {failure}")
}

/// The failure in the answer to a [`run`], if there is one.
pub(super) fn decode(answer: &str) -> Option<Failure> {
    let (index, message) = answer.split_at_checked(1)?;
    Some(Failure::new(KINDS[index.parse::<usize>().ok()?], message))
}

pub(super) fn probe(monitor: &Monitor, destructor: &Destructor) -> io::Result<&'static str> {
    let stores = monitor.stores.borrow().clone();
    let (uses_cells, failure) = in_own_process(monitor, || {
        let destroy = || destroy(destructor);
        monitor.with_traps(stores.cells(), destroy);
        // That has returned, so there is nothing to trap.
        destroy();
    })?;
    if !failure.is_empty() {
        return Ok(FAILS_AT_FIRST);
    }
    if uses_cells {
        return Ok(USES_CELLS);
    }
    // Traps miss a copy that begins before the cell.
    for round in (0..raw_reads::VALUES).filter(|&round| stores.has_round(round)) {
        let with_values = || stores.with_round(monitor, round, || destroy(destructor));
        if !in_own_process(monitor, with_values)?.1.is_empty() {
            return Ok(USES_CELLS);
        }
    }
    Ok("")
}

/// Runs the destructor on what an execution has left. The answer is empty if nothing goes wrong.
pub(super) fn run(
    monitor: &Monitor,
    destructor: &Destructor,
    memory: &Snapshot,
) -> io::Result<String> {
    let on_memory = || {
        // SAFETY: the search has found cells or nodes at these addresses, and all memory is open.
        unsafe { memory.restore() };
        with_run(|run| run.freed.extend(memory.freed()));
        destroy(destructor);
    };
    Ok(in_own_process(monitor, on_memory)?.1)
}

/// Runs the destructor, and ends the process.
fn destroy(destructor: &Destructor) {
    sandbox::enter(on_system_call);
    // SAFETY: this process does not use the state again.
    let result = panic::catch_unwind(AssertUnwindSafe(|| unsafe { destructor.run() }));
    with_run(|run| match &result {
        Ok(()) => run.end(String::new()),
        Err(payload) => run.end_by_panic(&panics::message(&**payload)),
    });
}

/// The destructor goes on to something that must happen only once, so its run ends here.
extern "C" fn on_system_call(_: libc::c_int) -> ! {
    with_run(|run| match (thread::panicking(), &run.panic) {
        (true, Some(panic)) => run.end_by_panic(&panic.message),
        (true, None) if !run.was_panicking => run.end_by_panic("panic"),
        _ => run.end(String::new()),
    });
    // SAFETY: it has no preconditions. Without a report, this counts as a crash.
    unsafe { libc::_exit(1) }
}

/// Runs `body`, which ends in [`destroy`]. Returns whether that used a cell, and its failure.
fn in_own_process(monitor: &Monitor, body: impl FnOnce()) -> io::Result<(bool, String)> {
    monitor.begin_path(true);
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let (flags, size) = (libc::MAP_SHARED | libc::MAP_ANONYMOUS, size_of::<Report>());
    // SAFETY: a new mapping disturbs no other.
    let mapping = unsafe { libc::mmap(ptr::null_mut(), size, access, flags, -1, 0) };
    if mapping == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    let report = mapping.cast::<Report>();
    let status = fork_and_wait(|| {
        monitor.open_all();
        limit_processor_time(CPU_SECONDS);
        let (freed, panic) = (BTreeMap::new(), None);
        monitor.destructor.replace(Some(Run {
            report,
            freed,
            panic,
            was_panicking: thread::panicking(),
        }));
        monitor.is_destroying.set(true);
        body();
    })?;
    // SAFETY: zeros are a report, its writer has ended, and nothing else points into the mapping.
    let report = unsafe {
        let report = report.read();
        libc::munmap(mapping, size);
        report
    };
    let failure = if report.has_ended {
        String::from_utf8_lossy(&report.failure[..report.length]).into_owned()
    } else if libc::WIFSIGNALED(status) && libc::WTERMSIG(status) == libc::SIGPROF {
        let failure = format!("does not end within {CPU_SECONDS} seconds.");
        encode(BugKind::Hang, &failure)
    } else {
        encode(BugKind::InvalidPointer, "crashes, or ends the process.")
    };
    Ok((report.uses_cells, failure))
}

/// Returns the status of a new process that runs `body`.
fn fork_and_wait(body: impl FnOnce()) -> io::Result<libc::c_int> {
    let mut status = 0;
    // SAFETY: this process has one thread, so the new one needs none of what glibc's `fork` does,
    // which writes to much older memory. It never returns.
    unsafe {
        match libc::syscall(
            libc::SYS_clone,
            libc::SIGCHLD,
            0usize,
            0usize,
            0usize,
            0usize,
        ) {
            -1 => return Err(io::Error::last_os_error()),
            0 => {
                body();
                libc::_exit(1)
            }
            id => _ = libc::waitpid(id as libc::pid_t, &mut status, 0),
        }
    }
    Ok(status)
}
