//! Functions that we only watch: each goes on to the next definition unchanged.
//!
//! With them a process sandboxes itself, changes how it is scheduled, forks without handlers or
//! loads a second libc. The locks must know, and in a sandbox cannot ask the kernel.

use crate::glibc::loader::is_too_early;
use crate::namespaces;
use crate::process::process;
use crate::profile;
use core::ffi::{c_char, c_int, c_long, c_void};
use vsync_locks::platform::native::{self, Restriction};

const PR_SET_SYSCALL_USER_DISPATCH: c_int = 59;

/// Must come before the call that restricts the process.
fn before_sandbox(mode_is_strict: bool) {
    profile::forbid_system_calls();
    if mode_is_strict {
        profile::forbid_time_stamp_counter();
    }
    native::restrict(Restriction::SANDBOXED);
}

fn before_prctl(option: c_int, argument: usize) {
    match option {
        // An unprivileged process must say this first, however it then installs its filter.
        libc::PR_SET_NO_NEW_PRIVS | PR_SET_SYSCALL_USER_DISPATCH => before_sandbox(false),
        libc::PR_SET_SECCOMP => before_sandbox(argument == libc::SECCOMP_MODE_STRICT as usize),
        libc::PR_SET_TSC if argument as c_int == libc::PR_TSC_SIGSEGV => {
            profile::forbid_time_stamp_counter();
            native::restrict(Restriction::SANDBOXED);
        }
        libc::PR_SET_TIMERSLACK => native::note_timer_slack(argument as u64),
        _ => {}
    }
}

/// Many programs ask for a priority and are refused, which must not cost them their speed.
fn note_policy_if(succeeded: bool, policy: c_int) {
    if succeeded {
        native::note_policy(policy as u64);
    }
}

/// Cannot reach `errno`, and so leaves it alone.
#[cold]
fn call_early(number: c_long, arguments: [usize; 6]) -> c_long {
    // SAFETY: it is the program's own call.
    unsafe { native::syscall(number, arguments) }.map_or(-1, |result| result as c_long)
}

#[inline(always)]
fn is_watched(number: c_long) -> bool {
    matches!(
        number,
        libc::SYS_prctl
            | libc::SYS_seccomp
            | libc::SYS_sched_setattr
            | libc::SYS_sched_setscheduler
    )
}

#[cold]
#[inline(never)]
fn watched_syscall(number: c_long, [a, b, c, d, e, f]: [usize; 6]) -> c_long {
    let next = process().next.syscall;
    match (number, a as u32) {
        (libc::SYS_prctl, option) => before_prctl(option as c_int, b),
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_STRICT) => before_sandbox(true),
        // Without a filter, the call only asks what the kernel supports.
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER) if c != 0 => before_sandbox(false),
        _ => {}
    }
    // SAFETY: it is the program's own call.
    let result = unsafe { next(number, a, b, c, d, e, f) };
    match number {
        libc::SYS_sched_setscheduler => note_policy_if(result == 0, b as c_int),
        libc::SYS_sched_setattr if result == 0 => {
            let attributes = core::ptr::with_exposed_provenance::<c_int>(b);
            // SAFETY: the kernel has just read the attributes, whose second word is the policy.
            note_policy_if(true, unsafe { attributes.add(1).read_unaligned() });
        }
        _ => {}
    }
    result
}

// On both processors, variadic integers are passed as named ones are. Like glibc's own functions,
// these read all that there could be.
export! {
    ["prctl@@" "2.2.5"]
    fn prctl(option: c_int, a: usize, b: usize, c: usize, d: usize) -> c_int {
        if is_too_early() {
            return call_early(libc::SYS_prctl, [option as usize, a, b, c, d, 0]) as c_int;
        }
        let next = process().next.prctl;
        before_prctl(option, a);
        // SAFETY: it is the program's own call.
        unsafe { next(option, a, b, c, d) }
    }

    ["syscall@@" "2.2.5"]
    fn syscall(number: c_long, a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> c_long {
        if is_too_early() {
            return call_early(number, [a, b, c, d, e, f]);
        }
        if is_watched(number) {
            return watched_syscall(number, [a, b, c, d, e, f]);
        }
        // SAFETY: it is the program's own call.
        unsafe { (process().next.syscall)(number, a, b, c, d, e, f) }
    }

    ["sched_setscheduler@@" "2.2.5"]
    fn setscheduler(thread: libc::pid_t, policy: c_int, priority: *const c_void) -> c_int {
        let result = (process().next.sched_setscheduler)(thread, policy, priority);
        note_policy_if(result == 0, policy);
        result
    }

    ["pthread_setschedparam@@" "2.2.5"]
    fn setschedparam(thread: libc::pthread_t, policy: c_int, priority: *const c_void) -> c_int {
        let error = (process().next.pthread_setschedparam)(thread, policy, priority);
        note_policy_if(error == 0, policy);
        error
    }

    // Where it may, a new thread asks the kernel for its policy instead, before its first wait.
    ["pthread_attr_setschedpolicy@@" "2.2.5"]
    fn setschedpolicy(attributes: *mut c_void, policy: c_int) -> c_int {
        let error = (process().next.pthread_attr_setschedpolicy)(attributes, policy);
        note_policy_if(error == 0 && native::is_restricted(Restriction::FILTERED), policy);
        error
    }

    ["_Fork@@" "2.34"]
    fn fork_without_handlers() -> libc::pid_t {
        let child = (process().next._Fork)();
        if child == 0 {
            native::note_fork();
            if profile::enabled() {
                profile::forked();
            }
        }
        child
    }
}

/// Returns the next `dlmopen`. The library has stepped aside unless the caller was loaded late.
extern "C" fn before_dlmopen(namespace: c_long) -> *const () {
    let process = process();
    if process.steps_aside.is_none() && namespace != 0 {
        namespaces::expect_another();
        // Its calls are not watched.
        before_sandbox(true);
    }
    process.next.dlmopen as *const ()
}

/// Ends in a jump, since the dynamic linker searches on behalf of whoever it would return to.
#[unsafe(naked)]
extern "C" fn dlmopen(_namespace: c_long, _file: *const c_char, _flags: c_int) -> *mut c_void {
    #[cfg(target_arch = "x86_64")]
    core::arch::naked_asm!(
        "push rdi; push rsi; push rdx",
        "call {}",
        "pop rdx; pop rsi; pop rdi",
        "jmp rax",
        sym before_dlmopen,
    );
    #[cfg(target_arch = "aarch64")]
    core::arch::naked_asm!(
        "stp x0, x1, [sp, #-32]!; stp x2, x30, [sp, #16]",
        "bl {}",
        "mov x16, x0",
        "ldp x2, x30, [sp, #16]; ldp x0, x1, [sp], #32",
        "br x16",
        sym before_dlmopen,
    );
}

export_as!(dlmopen: "dlmopen@@" "2.34", "dlmopen@" "2.3.4");

/// AddressSanitizer refuses to start unless it is the first library, for fear that one before it
/// hides its functions. We forward to them instead. A program's own defaults come before these.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    c"verify_asan_link_order=0".as_ptr()
}
