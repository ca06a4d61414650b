//! A checked thread that would take the process with it: by a wild pointer, an illegal instruction
//! or a stack overflow, or by calling `exit`.

use super::context::current;
use super::imports::Import;
use super::machine;
use super::worker::STACK_SIZE;
use crate::BugKind;
use crate::front_end::{Failure, Request};
use libc::{c_int, siginfo_t, ucontext_t};
use std::io::{self, Write};
use std::sync::OnceLock;
use std::{mem, ptr};

/// How far from the end of a stack a fault is taken for its overflow.
const GUARD: usize = 64 << 10;

/// The exit status of a test that fails.
const FAILED: c_int = 101;

static EXIT: Import = Import::new(c"exit");

/// The signals that a faulting instruction raises, each with the action that it had before.
static FAULTS: [(c_int, OnceLock<libc::sigaction>); 4] = [
    (libc::SIGSEGV, OnceLock::new()),
    (libc::SIGBUS, OnceLock::new()),
    (libc::SIGILL, OnceLock::new()),
    (libc::SIGFPE, OnceLock::new()),
];

/// # Safety
/// No other redirection is under way.
pub(super) unsafe fn watch() {
    // SAFETY: the handler and the replacement have the right types, and zeros are a valid action.
    unsafe {
        EXIT.redirect(exit as _);
        for (signal, previous) in &FAULTS {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(*signal, ptr::null(), &mut action);
            previous.get_or_init(|| action);
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            action.sa_sigaction = (on_fault as *const ()).expose_provenance();
            libc::sigaction(*signal, &action, ptr::null_mut());
        }
    }
}

/// If a thread's own code has faulted at `address`, makes the thread end once the handler returns.
pub(super) fn end_thread(address: usize, state: &mut libc::mcontext_t) -> bool {
    let Some(context) = current().filter(|context| context.in_program.get()) else {
        return false;
    };
    // The thread's frames are never unwound, so the report can use their room.
    let top = context.stack_top.get();
    let is_overflow = address.abs_diff(top - STACK_SIZE) < GUARD;
    machine::call(state, if is_overflow { overflowed } else { crashed }, top);
    true
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut siginfo_t, state: *mut ucontext_t) {
    type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut ucontext_t);
    // SAFETY: the kernel passes both pointers, and the flag tells the type of the other handler.
    unsafe {
        if end_thread((*info).si_addr().addr(), &mut (*state).uc_mcontext) {
            return;
        }
        let fault = FAULTS.iter().find(|(known, _)| *known == signal);
        let Some(previous) = fault.and_then(|(_, previous)| previous.get()) else {
            return;
        };
        if previous.sa_flags & libc::SA_SIGINFO != 0 && previous.sa_sigaction > libc::SIG_IGN {
            let handler = ptr::with_exposed_provenance::<()>(previous.sa_sigaction);
            mem::transmute::<*const (), Handler>(handler)(signal, info, state);
        } else {
            // The instruction faults again, and that action gets it.
            libc::sigaction(signal, previous, ptr::null_mut());
        }
    }
}

extern "C" fn crashed() -> ! {
    let context = current().expect("the thread that has faulted");
    context.in_program.set(false);
    let (thread, at) = (context.thread, context.last_position());
    let message = format!(
        "Thread {thread} crashes after {at}: it follows an invalid pointer, or runs an illegal instruction."
    );
    let failure = Failure::new(BugKind::InvalidPointer, message);
    context.end(Request::fail(at, failure))
}

extern "C" fn overflowed() -> ! {
    let context = current().expect("the thread that has faulted");
    context.in_program.set(false);
    let (thread, mebibytes) = (context.thread, STACK_SIZE >> 20);
    let message =
        format!("after this line, thread {thread} overflows its stack of {mebibytes} MiB");
    context.refuse(context.last_position(), message)
}

/// The standard library has already shut itself down here, so there is no way back to the search.
/// A status of 0 would look like a pass.
unsafe extern "C" fn exit(status: c_int) -> ! {
    let Some(context) = current() else {
        // SAFETY: this is its type.
        unsafe { EXIT.original::<unsafe extern "C" fn(c_int) -> !>()(status) }
    };
    context.in_program.set(false);
    let (thread, at) = (context.thread, context.last_position());
    let _: io::Result<()> = writeln!(
        io::stderr(),
        "cannot check this program: after {at}, thread {thread} exits the process; panic instead"
    );
    // SAFETY: it has no preconditions.
    unsafe { libc::_exit(FAILED) }
}
