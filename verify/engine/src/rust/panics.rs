//! Panics and aborts of a checked thread.
//!
//! A panic unwinds as it would on a real thread: its guards take part in the execution, and it is a
//! bug only if nothing catches it. Whatever would abort the process ends just the thread.

use super::context::current;
use super::imports::Import;
use crate::Position;
use corosensei::{Coroutine, Yielder};
use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread;

static ABORT: Import = Import::new(c"abort");
static SEEN: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IGNORING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `body`, and neither prints nor passes on its panic.
pub(super) fn ignore(body: impl FnOnce()) {
    let outer = IGNORING.replace(true);
    let _: Result<(), _> = panic::catch_unwind(AssertUnwindSafe(body));
    IGNORING.set(outer);
}

/// Whether any checked thread of this process has panicked.
pub(super) fn any_seen() -> bool {
    SEEN.load(Relaxed)
}

#[derive(Clone)]
pub(super) struct Panic {
    pub position: Option<Position>,
    pub message: String,
}

/// Makes panics of checked threads silent, and keeps their message. Others print as before.
///
/// # Safety
/// No other redirection is under way.
pub(super) unsafe fn watch() {
    // SAFETY: it has the type of `abort`, and does not return either.
    unsafe { ABORT.redirect(abort as _) };
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        let Some(context) = current() else {
            // Nobody sees the audit's output, and printing a backtrace there takes seconds, as
            // each write to older memory faults.
            match super::audit::is_running() {
                true => super::audit::note_panic(describe(info)),
                false if IGNORING.get() => {}
                false => previous(info),
            }
            return;
        };
        if !any_seen() && !super::audit::is_running() {
            SEEN.store(true, Relaxed);
        }
        context.as_checker(|| context.panics.borrow_mut().push(describe(info)));
        // The hook is the last chance then, although the lock on it is never released.
        if !ABORT.is_redirected() && message(info.payload()).ends_with("during cleanup") {
            context.abort();
        }
    }));
}

unsafe extern "C" fn abort() -> ! {
    match current() {
        Some(context) => context.abort(),
        // SAFETY: this is its type.
        None => unsafe { ABORT.original::<unsafe extern "C" fn() -> !>()() },
    }
}

fn describe(info: &PanicHookInfo) -> Panic {
    let position = |at: &panic::Location| Position {
        file: intern(at.file()),
        line: at.line(),
        column: at.column(),
    };
    Panic {
        position: info.location().map(position),
        message: message(info.payload()),
    }
}

pub(super) fn message(payload: &dyn Any) -> String {
    let owned = || payload.downcast_ref::<String>().map(String::as_str);
    let text = payload.downcast_ref::<&str>().copied().or_else(owned);
    let lines: Vec<_> = text.unwrap_or("panic").lines().map(str::trim).collect();
    lines.join("; ")
}

pub(super) fn intern(file: &str) -> &'static str {
    static FILES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    // In the audit's process, the lock may be held by a thread that is not there.
    if super::audit::is_running() {
        return file.to_owned().leak();
    }
    let mut files = FILES.lock().unwrap_or_else(PoisonError::into_inner);
    let known = files.get(file).copied();
    let file = known.unwrap_or_else(|| file.to_owned().leak());
    files.insert(file);
    file
}

/// Runs `switch`, which lets other checked threads run and may never return, as if the current one
/// were not unwinding.
///
/// The standard library counts panics for each operating-system thread, and all checked threads
/// share one. The count has no setter, but it goes up where an unwinding begins and down where it
/// ends. So one that begins on one thread and ends on another moves a unit between the two.
#[inline]
pub(super) fn set_aside<T>(switch: impl FnOnce() -> T) -> T {
    let mut depth = 0;
    // The audit's process cannot start threads, and a wrong count there only ends a path early.
    while thread::panicking() && !super::audit::is_running() {
        elsewhere(Unwinding::begin).end();
        depth += 1;
    }
    let result = switch();
    for _ in 0..depth {
        let unwinding = Unwinding::begin();
        elsewhere(|| unwinding.end());
    }
    result
}

fn elsewhere<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    thread::spawn(work).join().expect("it catches its panic")
}

/// A panic that has stopped in a destructor.
struct Unwinding(Coroutine<(), (), ()>);

// SAFETY: its frames hold only a reference to the yielder and the panic's empty payload.
unsafe impl Send for Unwinding {}

impl Unwinding {
    #[cold]
    fn begin() -> Self {
        struct Stop<'a>(&'a Yielder<(), ()>);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.suspend(());
            }
        }
        let mut coroutine = Coroutine::new(|yielder, ()| {
            let stop = AssertUnwindSafe(Stop(yielder));
            let unwind = move || {
                let _stop = stop;
                panic::resume_unwind(Box::new(()))
            };
            let _: Result<(), _> = panic::catch_unwind(unwind);
        });
        coroutine.resume(());
        Self(coroutine)
    }

    #[cold]
    fn end(mut self) {
        self.0.resume(());
    }
}
