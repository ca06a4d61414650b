//! Tells from the call stack whose offence it is, and puts it into words.

use super::monitor::{Monitor, Offence};
use crate::Position;
use crate::rust::arena;
use crate::rust::context::Context;
use crate::rust::panics::intern;
use std::backtrace::Backtrace;

/// Parts of the standard library whose shared state does not change what a thread computes:
/// printing, the environment and unwinding.
/// Each is known by its file or, without debug information, by its name.
const HARMLESS: [&str; 8] = [
    "std/src/io/stdio.rs",
    "std::io::stdio",
    "std/src/env.rs",
    "std::env",
    "std/src/panicking.rs",
    "std::panicking",
    "panic_unwind",
    "_Unwind_",
];

/// Nor does a value that is made on first use, unless it depends on who makes it.
const LAZY: [&str; 3] = [
    "std/src/sync/lazy_lock.rs",
    "std::sync::lazy_lock",
    "lazy_static",
];

/// A reference count is harmless too, but not what dropping the last reference does.
const COUNTING: [&str; 2] = ["alloc/src/sync.rs", "alloc::sync::Arc"];

/// All checked threads would get the same answer from it.
const IDENTITY: [&str; 2] = ["std/src/thread/current.rs", "std::thread::current"];

const THREAD_LOCAL: [&str; 2] = ["std/src/thread/local.rs", "std::sys::thread_local"];

const ALLOCATOR: [&str; 4] = [
    "__rustc::__rust_alloc",
    "__rustc::__rust_dealloc",
    "__rustc::__rust_realloc",
    "alloc/src/alloc.rs",
];

/// Why an offence is let through.
#[derive(Clone, Copy)]
pub(super) enum Excuse {
    Harmless,
    /// This line changes a [reference count](super::counts).
    Count(Position),
    /// The initialiser of a `LazyLock` begins or ends.
    Initialiser,
}

struct Frame<'a> {
    function: &'a str,
    /// `file:line:column`, or empty.
    place: &'a str,
}

impl Frame<'_> {
    fn is_any(&self, patterns: &[&str]) -> bool {
        // Later in a name come its type arguments, which say nothing of whose code it is.
        let name = self
            .function
            .trim_start_matches(|c: char| !c.is_alphabetic() && c != '_');
        let is = |pattern: &&str| name.starts_with(pattern) || self.place.contains(pattern);
        patterns.iter().any(is)
    }

    fn is_the_programs(&self) -> bool {
        let libraries = ["/rustc/", "/rustlib/", "/rust/deps/", "lazy_static"];
        let checker = [
            "verify/engine/src/",
            "src/rust/",
            "locks/src/cell.rs",
            "/corosensei",
        ];
        let mut others = libraries.iter().chain(&checker);
        self.place.contains(".rs:") && !others.any(|other| self.place.contains(other))
    }

    fn position(&self, known: Position) -> Option<Position> {
        let (rest, column) = self.place.rsplit_once(':')?;
        let (file, line) = rest.rsplit_once(':')?;
        let file = file.trim_start_matches("./");
        // The compiler's spelling of the path, where that is known.
        let is_same = known.file.ends_with(file) || file.ends_with(known.file);
        Some(Position {
            file: if is_same { known.file } else { intern(file) },
            line: line.parse().ok()?,
            column: column.parse().ok()?,
        })
    }
}

/// The excuse for `offence`, or else the child's answer.
pub(super) fn excuse(
    monitor: &Monitor,
    context: &Context,
    offence: Offence,
) -> Result<Excuse, String> {
    let text = Backtrace::force_capture().to_string();
    let frames = frames(&text);
    let own = frames.iter().position(Frame::is_the_programs);
    let inner = &frames[..own.unwrap_or(frames.len())];
    let last = context.last_position();
    let exact = own.and_then(|own| frames[own].position(last));
    match offence {
        _ if is_inside(inner, &IDENTITY) => {}
        Offence::RawCell | Offence::RawNode => {}
        Offence::Access(address) if arena::extent().contains(&address) => {}
        _ if is_inside(inner, &LAZY) => return Ok(Excuse::Initialiser),
        _ if is_inside(inner, &HARMLESS) => return Ok(Excuse::Harmless),
        Offence::Access(_) if is_inside(&frames, &ALLOCATOR) => return Ok(Excuse::Harmless),
        Offence::Access(address) if is_inside(inner, &COUNTING) => {
            if address.is_multiple_of(size_of::<usize>()) {
                return Ok(Excuse::Count(exact.unwrap_or(last)));
            }
        }
        Offence::Access(_) | Offence::Free | Offence::Clock | Offence::Identity => {}
    }
    let place = if exact.is_some() {
        "here"
    } else {
        "after this line"
    };
    let (action, remedy) = describe(monitor, offence, inner);
    let message = format!("{place}, thread {} {action}; {remedy}", context.thread);
    Err(super::encode(exact.unwrap_or(last), &message))
}

/// The child's answer, if the caller is within the initialiser of a `LazyLock`.
pub(super) fn initialiser(context: &Context) -> Result<(), String> {
    let text = Backtrace::force_capture().to_string();
    let frames = frames(&text);
    if !is_inside(&frames, &LAZY) {
        return Ok(());
    }
    let (last, own) = (
        context.last_position(),
        frames.iter().find(|it| it.is_the_programs()),
    );
    let message = "the initialiser of a `LazyLock` calls the platform here, but it runs only once \
                   for all executions, whichever thread comes first; make the value in the set-up";
    Err(super::encode(
        own.and_then(|own| own.position(last)).unwrap_or(last),
        message,
    ))
}

fn is_inside(frames: &[Frame], patterns: &[&str]) -> bool {
    frames.iter().any(|frame| frame.is_any(patterns))
}

/// What the thread does, and what to write instead. `inner` are the frames of library code.
fn describe(monitor: &Monitor, offence: Offence, inner: &[Frame]) -> (&'static str, &'static str) {
    const USE_CELLS: &str = "the checker sees only `Atomic` and `Plain` cells, so keep the data in \
        those, or wrap the access in `untracked` if no thread's behaviour depends on it";
    const WHO: (&str, &str) = (
        "asks for `thread::current` or the like",
        "all checked threads share one, so use `thread_token`",
    );
    const IN_NODE: (&str, &str) = (
        "touches a node other than through a cell",
        "every field of a node must be an `Atomic` or a `Plain`, used by its methods",
    );
    match offence {
        Offence::Identity => WHO,
        _ if is_inside(inner, &IDENTITY) => WHO,
        Offence::Access(address) if arena::extent().contains(&address) => IN_NODE,
        Offence::RawNode => IN_NODE,
        Offence::RawCell => (
            "uses a cell through a raw pointer, `get_mut` or a copy",
            "the checker does not see that, so use the cell's `load` and `store`, or `read` and `write`",
        ),
        Offence::Access(address)
            if monitor.thread_locals.contains(&address) || is_inside(inner, &THREAD_LOCAL) =>
        {
            (
                "writes to a thread-local variable",
                "all checked threads share those, so use a local variable of the thread's closure",
            )
        }
        Offence::Access(address) if monitor.statics.contains(&address) => {
            ("writes to a static that is not a cell", USE_CELLS)
        }
        Offence::Access(_) => (
            "writes to shared memory that is not a cell (an `UnsafeCell`, or a standard `Cell`, \
             atomic or `Mutex`)",
            USE_CELLS,
        ),
        Offence::Free => (
            "frees memory that it did not allocate",
            "make shared nodes with `allocate`, and end them with `free`",
        ),
        Offence::Clock => (
            "reads the clock",
            "put the test in `hint`, whose answers are both explored, or use a timed `futex_wait`",
        ),
    }
}

/// The thread's frames in a printed backtrace: `N: function`, and then perhaps `at place`.
fn frames(text: &str) -> Vec<Frame<'_>> {
    let mut frames: Vec<Frame> = Vec::new();
    for line in text.lines().map(str::trim) {
        match (line.strip_prefix("at "), frames.last_mut()) {
            (Some(place), Some(frame)) => frame.place = place,
            _ => frames.push(Frame {
                function: line,
                place: "",
            }),
        }
    }
    let is_callers = |frame: &Frame| frame.function.ends_with("enter_thread");
    frames.truncate(frames.iter().position(is_callers).unwrap_or(frames.len()));
    frames
}
