//! The calls that can install a signal handler without `SA_RESTART`. Each is noted and passed on.

use crate::process::process;
use crate::signal_handlers::{note_any, note_interrupting};
use libc::{SA_RESTART, c_int, sighandler_t};

fn note_action(signal: c_int, new: *const libc::sigaction) {
    // SAFETY: glibc reads it too, if it is not null.
    if let Some(new) = unsafe { new.as_ref() }
        && new.sa_flags & SA_RESTART == 0
    {
        note_interrupting(signal, new.sa_sigaction);
    }
}

// Each name is passed on as itself, since a wrapper of one may call the other.
export! {
    ["sigaction@@" "2.2.5"]
    fn sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
        note_action(signal, new);
        (process().next.sigaction)(signal, new, old)
    }

    ["__sigaction@@" "2.2.5"]
    fn __sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
        note_action(signal, new);
        (process().next.__sigaction)(signal, new, old)
    }

    ["sysv_signal@@" "2.2.5"]
    fn sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t {
        note_interrupting(signal, handler);
        (process().next.sysv_signal)(signal, handler)
    }

    // This is what `signal` stands for in a program that is compiled as strict ISO C.
    ["__sysv_signal@@" "2.2.5"]
    fn __sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t {
        note_interrupting(signal, handler);
        (process().next.__sysv_signal)(signal, handler)
    }

    ["siginterrupt@@" "2.2.5"]
    fn siginterrupt(signal: c_int, interrupts: c_int) -> c_int {
        if interrupts != 0 {
            note_any();
        }
        (process().next.siginterrupt)(signal, interrupts)
    }
}
