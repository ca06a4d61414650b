//! Keeps a process from acting on the world outside it.

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_int, c_long, seccomp_data, sock_filter, sock_fprog};
use std::mem::offset_of;

/// The system calls that touch only the process itself.
const PRIVATE: [c_long; 16] = [
    libc::SYS_brk,
    libc::SYS_mmap,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_mprotect,
    libc::SYS_madvise,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_getpid,
    libc::SYS_gettid,
    // For `abort`.
    libc::SYS_tgkill,
    libc::SYS_getrandom,
    libc::SYS_clock_gettime,
    libc::SYS_sched_yield,
    libc::SYS_exit_group,
];

/// The process has closed its descriptors, so those with which a `File` is dropped only pretend.
const PRETENDED: [c_long; 2] = [libc::SYS_close, libc::SYS_fcntl];

fn instruction(code: u32, k: u32, skipped_if_false: u8) -> sock_filter {
    let (code, jt, jf) = (code as u16, 0, skipped_if_false);
    sock_filter { code, jt, jf, k }
}

fn load(offset: usize) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0)
}

/// Skips so many instructions unless `value` has been loaded.
fn if_equal(value: u32, skipped: u8) -> sock_filter {
    instruction(BPF_JMP | BPF_JEQ | BPF_K, value, skipped)
}

fn answer(action: u32) -> sock_filter {
    instruction(BPF_RET | BPF_K, action, 0)
}

fn filter() -> Vec<sock_filter> {
    let (allow, number) = (
        answer(libc::SECCOMP_RET_ALLOW),
        load(offset_of!(seccomp_data, nr)),
    );
    let mut filter = vec![number];
    for call in PRIVATE {
        filter.extend([if_equal(call as u32, 1), allow]);
    }
    for call in PRETENDED {
        filter.extend([if_equal(call as u32, 1), answer(libc::SECCOMP_RET_ERRNO)]);
    }
    // Printing, and waking: each with the argument, its bits that matter, and their value.
    for (call, argument, mask, value) in [
        (libc::SYS_write, 0, !0, libc::STDOUT_FILENO),
        (libc::SYS_write, 0, !0, libc::STDERR_FILENO),
        (libc::SYS_futex, 1, libc::FUTEX_CMD_MASK, libc::FUTEX_WAKE),
    ] {
        filter.extend([
            number,
            if_equal(call as u32, 4),
            // Both processors are little-endian.
            load(offset_of!(seccomp_data, args) + argument * size_of::<u64>()),
            instruction(BPF_ALU | BPF_AND | BPF_K, mask as u32, 0),
            if_equal(value as u32, 1),
            allow,
        ]);
    }
    filter.push(answer(libc::SECCOMP_RET_TRAP));
    filter
}

/// From now on, `leave` is called in place of a system call that could block or be seen outside.
/// A kernel without seccomp lets all calls through.
pub(super) fn enter(leave: extern "C" fn(c_int) -> !) {
    let mut filter = filter();
    let (len, filter) = (filter.len() as u16, filter.as_mut_ptr());
    let program = sock_fprog { len, filter };
    let [off, on]: [libc::c_ulong; 2] = [0, 1];
    // SAFETY: the handler has the right type, and the kernel copies the filter.
    unsafe {
        libc::signal(libc::SIGSYS, (leave as *const ()).expose_provenance());
        // A crash is an answer, and needs no core file.
        libc::prctl(libc::PR_SET_DUMPABLE, off);
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off);
        let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
        libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program);
    }
}
