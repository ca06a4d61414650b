//! Tells from the call stack whose offence it is, and puts it into words.

use super::monitor::{Monitor, Offence};
use crate::Position;
use crate::rust::arena;
use crate::rust::context::Context;
use crate::rust::frames::{Frame, PRINTING, backtrace, frames, is_inside, own_position};

/// Parts of the standard library whose shared state does not change what a thread computes:
/// printing, the environment and unwinding.
/// Each is known by its file or, without debug information, by its name.
const HARMLESS: [&str; 8] = [
    PRINTING[0],
    PRINTING[1],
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

/// The excuse for `offence`, or else the child's answer.
pub(super) fn excuse(
    monitor: &Monitor,
    context: &Context,
    offence: Offence,
) -> Result<Excuse, String> {
    let text = backtrace();
    let frames = frames(&text);
    let own = frames.iter().position(Frame::is_the_programs);
    let inner = &frames[..own.unwrap_or(frames.len())];
    let last = context.last_position();
    let exact = own_position(&frames, last);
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
    let text = backtrace();
    let frames = frames(&text);
    if !is_inside(&frames, &LAZY) {
        return Ok(());
    }
    let message = "the initialiser of a `LazyLock` calls the platform here, but it runs only once \
                   for all executions, whichever thread comes first; make the value in the set-up";
    let last = context.last_position();
    Err(super::encode(
        own_position(&frames, last).unwrap_or(last),
        message,
    ))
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
        "every field of a node must be an `Atomic` or a `Plain`; use `load` and `store`, or `read` \
         and `write`, and not `get_mut` or a pointer",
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
