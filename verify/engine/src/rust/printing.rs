//! Refuses a thread that calls the platform in the middle of a `print!`, as one that formats a cell does.
//!
//! The thread holds the lock on the output then. If the search cut it off there, or let it wait, the
//! next print of any thread in the process would block for ever.

use super::context::{Context, Override};
use super::{audit, frames, locals};
use crate::Position;
use std::ops::Range;
use std::{fmt, panic, ptr, thread};

/// More than the size of the code of `fmt::write`, through which all formatting goes.
const FORMATTER_BYTES: usize = 4096;

/// How many of a thread's frames are looked at.
const FRAMES: usize = 128;

const PRINTS: &str = "a thread uses a cell here while it prints, and the checker cannot stop it while \
    it holds the lock on the output; `format!` the text first, and then print it";

impl Context<'_> {
    /// Called before each call of the platform. It is looked into once for each depth of the stack.
    #[inline(never)]
    pub fn refuse_if_printing(&self, at: Position) {
        self.refuse_if_printed();
        let inside = Override::new(&self.in_program, false);
        let bottom = (&raw const inside)
            .addr()
            .next_multiple_of(size_of::<usize>());
        let stack = bottom..self.stack_top.get();
        let call = (at.line, at.column, stack.len());
        let known = &self.worker.calls_outside_prints;
        if audit::is_running() || known.borrow().contains(&call) {
            return;
        }
        if !thread::panicking() && is_formatting(stack) {
            let text = frames::backtrace();
            let frames = frames::frames(&text);
            if frames::is_inside(&frames, &frames::PRINTING) {
                let at = frames::own_position(&frames, self.last_position()).unwrap_or(at);
                self.printed_at.set(Some(at));
                // Only unwinding gives the lock back.
                panic::resume_unwind(Box::new(()));
            }
        }
        known.borrow_mut().insert(call);
    }

    /// Ends a thread that has been unwound out of a print.
    pub fn refuse_if_printed(&self) {
        if let Some(at) = self.printed_at.get() {
            self.refuse(at, PRINTS);
        }
    }
}

/// Whether the running thread, which has this `stack`, may be formatting. A backtrace with names takes
/// far longer than unwinding, and that longer than a look at the stack's words.
fn is_formatting(stack: Range<usize>) -> bool {
    let start = (fmt::write as *const ()).addr();
    let is_formatters = |address: usize| (start..start + FORMATTER_BYTES).contains(&address);
    // SAFETY: these frames do not change until this returns.
    if !locals::words(unsafe { locals::memory(&stack) }).any(is_formatters) {
        return false;
    }
    let mut returns = [ptr::null_mut(); FRAMES];
    // SAFETY: the array has that length.
    unsafe { libc::backtrace(returns.as_mut_ptr(), FRAMES as libc::c_int) };
    returns.iter().any(|address| is_formatters(address.addr()))
}
