//! The calls that can install a signal handler without `SA_RESTART`. Each is noted and passed on.

use crate::process::process;
use crate::signal_handlers::{note_any, note_interrupting};
use libc::{SA_RESTART, c_int, sighandler_t};

export! {
    ["sigaction@@" "2.2.5", "__sigaction@@" "2.2.5"]
    fn sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
        // SAFETY: glibc reads it too, if it is not null.
        if let Some(new) = unsafe { new.as_ref() }
            && new.sa_flags & SA_RESTART == 0
        {
            note_interrupting(signal, new.sa_sigaction);
        }
        (process().next.sigaction)(signal, new, old)
    }

    // This is what `signal` stands for in a program that is compiled as strict ISO C.
    ["sysv_signal@@" "2.2.5", "__sysv_signal@@" "2.2.5"]
    fn sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t {
        note_interrupting(signal, handler);
        (process().next.__sysv_signal)(signal, handler)
    }

    ["sigset@@" "2.2.5"]
    fn sigset(signal: c_int, handler: sighandler_t) -> sighandler_t {
        note_interrupting(signal, handler);
        (process().next.sigset)(signal, handler)
    }

    ["siginterrupt@@" "2.2.5"]
    fn siginterrupt(signal: c_int, interrupts: c_int) -> c_int {
        if interrupts != 0 {
            note_any();
        }
        (process().next.siginterrupt)(signal, interrupts)
    }
}
