//! One run of a program's destructors, in a copy of the audit's process that it has to itself.

use super::monitor::{self, Monitor};
use super::process::{fork_and_wait, limit_processor_time};
use super::sandbox::{self, Pretence};
use crate::rust::builder::Definition;
use crate::rust::imports::Import;
use crate::rust::machine;
use crate::rust::panics::{self, Panic};
use crate::{BugKind, Position};
use libc::{c_int, siginfo_t, ucontext_t};
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::{io, ptr};

/// The most freed nodes whose pages are closed, so that any use of them faults.
const MOST_CLOSED: usize = 2000;

static CREATE: Import = Import::new(c"pthread_create");
static JOIN: Import = Import::new(c"pthread_join");

/// How a run has gone.
pub(super) struct Outcome {
    pub uses_cells: bool,
    /// Whether the destructors have asked for something that they could not be given here.
    pub was_denied: bool,
    /// A line of a skipped closure that writes to a cell which they use.
    pub statistic: Option<Position>,
    /// Its kind, and what the destructors do.
    pub failure: Option<(BugKind, String)>,
}

/// An [`Outcome`] in memory that the two processes share.
struct Report {
    uses_cells: bool,
    was_denied: bool,
    has_ended: bool,
    statistic: Option<Position>,
    /// The kind of the failure, and the length of its text.
    failure: Option<(BugKind, usize)>,
    text: [u8; 4000],
}

/// The run of this process.
pub(super) struct Run {
    monitor: &'static Monitor,
    program: &'static Definition,
    report: &'static mut Report,
    /// Freed nodes and blocks by their starts, each with its end and any line that freed it here.
    freed: BTreeMap<usize, (usize, Option<Position>)>,
    closed: usize,
    /// Where the execution has left cells or nodes.
    pub restored: Vec<Range<usize>>,
    panic: Option<Position>,
}

impl Run {
    pub fn note_use(&mut self) {
        self.report.uses_cells = true;
    }

    /// Called for a use of a cell through its methods.
    pub fn note_access(&mut self, address: usize, at: Position) {
        self.note_use();
        self.check_use(address, Some(at));
        let is_restored = || self.restored.iter().any(|it| it.contains(&address));
        if self.program.set_up.is_stray(address..address + 1) && !is_restored() {
            let failure = format!("goes to {address:#x} at {at}, where no cell is.");
            self.fail(BugKind::InvalidPointer, &failure);
        }
    }

    /// Called for any access to a closed page too, whose line is not known.
    pub fn check_use(&mut self, address: usize, at: Option<Position>) {
        let skipped = self.monitor.skipped.borrow();
        if let Some(&write) = skipped
            .written
            .get(&address)
            .filter(|_| !skipped.is_ambiguous(address))
        {
            self.report.statistic = Some(write);
            self.end();
        }
        let before = self.freed.range(..=address).next_back();
        if let Some((_, &(_, freed_at))) = before.filter(|(_, (end, _))| address < *end) {
            let how = at.map_or("through `get_mut` or a pointer".to_owned(), |at| {
                format!("at {at}")
            });
            let since = freed_at.map_or(String::new(), |at| {
                format!(", after it has freed it at {at}")
            });
            let failure = format!("touches memory that is gone {how}{since}.");
            self.fail(BugKind::UseAfterFree, &failure);
        }
    }

    pub fn note_freed_block(&mut self, block: Range<usize>, at: Option<Position>) {
        if !block.is_empty() && self.freed.insert(block.start, (block.end, at)).is_some() {
            let failure = format!("frees memory again{}.", place(at));
            self.fail(BugKind::UseAfterFree, &failure);
        }
    }

    pub fn note_freed_node(&mut self, node: Range<usize>, at: Option<Position>) {
        self.note_use();
        self.note_freed_block(node.clone(), at);
        if self.closed < MOST_CLOSED {
            self.closed += 1;
            self.monitor.close(&node);
        }
    }

    pub fn note_panic(&mut self, panic: Panic) {
        self.panic = panic.position;
    }

    fn fail(&mut self, kind: BugKind, text: &str) -> ! {
        let length = text.floor_char_boundary(self.report.text.len());
        self.report.text[..length].copy_from_slice(&text.as_bytes()[..length]);
        self.report.failure = Some((kind, length));
        self.end()
    }

    fn end(&mut self) -> ! {
        self.report.has_ended = true;
        // SAFETY: the parent's exit handlers are not this process's to run.
        unsafe { libc::_exit(0) }
    }
}

fn place(at: Option<Position>) -> String {
    at.map_or(String::new(), |at| format!(" at {at}"))
}

/// Calls `action` if this process runs destructors, unless the caller is within another action.
pub(super) fn with_run(action: impl FnOnce(&mut Run)) {
    if let Some(monitor) = monitor::monitor()
        && let Ok(mut run) = monitor.destruction.try_borrow_mut()
        && let Some(run) = &mut *run
    {
        action(run);
    }
}

/// Runs the destructors, and ends the process.
pub(super) fn destroy(monitor: &Monitor, program: &Definition) {
    monitor.begin_path(false);
    sandbox::enter(on_system_call);
    // SAFETY: this process does not use the program again.
    let result = panic::catch_unwind(AssertUnwindSafe(|| unsafe { program.destructor.run() }));
    let message = result
        .as_ref()
        .err()
        .map(|payload| panics::message(&**payload));
    with_run(|run| match message {
        None => run.end(),
        Some(message) => {
            let failure = format!("panics{}: {message}", place(run.panic));
            run.fail(BugKind::Assertion, &failure)
        }
    });
}

unsafe extern "C" fn on_system_call(_: c_int, _: *mut siginfo_t, state: *mut ucontext_t) {
    // SAFETY: the kernel passes it.
    let state = unsafe { &mut (*state).uc_mcontext };
    let (number, arguments) = machine::system_call(state);
    let result = match sandbox::pretence(number, arguments) {
        Pretence::Succeeds(result) => result,
        Pretence::Fails(error) => -libc::c_long::from(deny(error)),
        Pretence::Blocks => {
            let error = deny(libc::EAGAIN);
            with_run(|run| run.fail(BugKind::Hang, "waits for another thread."));
            -libc::c_long::from(error)
        }
    };
    machine::set_result(state, result);
}

fn deny(error: c_int) -> c_int {
    with_run(|run| run.report.was_denied = true);
    error
}

/// In place of `pthread_create` and `pthread_join`, whose arguments it does not need.
extern "C" fn no_threads() -> c_int {
    deny(libc::EPERM)
}

/// Runs `body`, which ends in [`destroy`], for so many `seconds` of processor time at most.
pub(super) fn in_own_process(
    monitor: &'static Monitor,
    program: &'static Definition,
    seconds: libc::time_t,
    body: impl FnOnce(),
) -> io::Result<Outcome> {
    monitor.begin_path(true);
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let (flags, size) = (libc::MAP_SHARED | libc::MAP_ANONYMOUS, size_of::<Report>());
    // SAFETY: a new mapping disturbs no other.
    let mapping = unsafe { libc::mmap(ptr::null_mut(), size, access, flags, -1, 0) };
    if mapping == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    let report = mapping.cast::<Report>();
    // SAFETY: the mapping is aligned and large enough.
    unsafe {
        (&raw mut (*report).failure).write(None);
        (&raw mut (*report).statistic).write(None);
    }
    let status = fork_and_wait(|| {
        monitor.open_all();
        limit_processor_time(seconds);
        for import in [&CREATE, &JOIN] {
            // SAFETY: a function may ignore its arguments, and this process has one thread.
            unsafe { import.redirect(no_threads as _) };
        }
        monitor.destruction.replace(Some(Run {
            monitor,
            program,
            // SAFETY: zeros are valid in the other fields, and the parent waits for this process.
            report: unsafe { &mut *report },
            freed: BTreeMap::new(),
            closed: 0,
            restored: Vec::new(),
            panic: None,
        }));
        monitor.is_destroying.set(true);
        body();
    })?;
    // SAFETY: the report's writer has ended, and nothing else points into the mapping.
    let report = unsafe {
        let report = report.read();
        libc::munmap(mapping, size);
        report
    };
    let signal = libc::WIFSIGNALED(status).then(|| libc::WTERMSIG(status));
    let text = |length| String::from_utf8_lossy(&report.text[..length]).replace('\0', " ");
    let failure = match signal {
        _ if report.has_ended => report.failure.map(|(kind, length)| (kind, text(length))),
        Some(libc::SIGPROF) => Some((BugKind::Hang, format!("does not end in {seconds} seconds."))),
        Some(libc::SIGABRT) => Some((BugKind::Rejected, "aborts the process.".to_owned())),
        _ => Some((
            BugKind::InvalidPointer,
            "crashes, or exits the process.".to_owned(),
        )),
    };
    Ok(Outcome {
        uses_cells: report.uses_cells,
        was_denied: report.was_denied,
        statistic: report.statistic,
        failure,
    })
}
