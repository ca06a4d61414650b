//! Keeps a process from acting on the world outside it.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_int, c_long, seccomp_data, siginfo_t, sock_filter, sock_fprog, ucontext_t};
use std::mem::{self, offset_of};
use std::ptr;

/// The system calls that change only the process itself.
const PRIVATE: [c_long; 20] = [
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
    // For listing a temporary directory.
    libc::SYS_statx,
    libc::SYS_fstat,
    libc::SYS_newfstatat,
    libc::SYS_getdents64,
];

pub(super) type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut ucontext_t);

/// What stands in for a system call that is not made.
pub(super) enum Pretence {
    /// The caller would go on in the same way after the real call.
    Succeeds(c_long),
    Fails(c_int),
    /// It waits for another thread, and there is none.
    Blocks,
}

/// `arguments` are the first three of system call `number`.
pub(super) fn pretence(number: c_long, arguments: [usize; 3]) -> Pretence {
    match number {
        libc::SYS_write => Pretence::Succeeds(arguments[2] as c_long),
        libc::SYS_close | libc::SYS_fcntl | libc::SYS_fsync | libc::SYS_fdatasync => {
            Pretence::Succeeds(0)
        }
        libc::SYS_unlinkat => Pretence::Succeeds(0),
        #[cfg(target_arch = "x86_64")]
        libc::SYS_unlink | libc::SYS_rmdir => Pretence::Succeeds(0),
        libc::SYS_futex => match arguments[1] as c_int & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAKE => Pretence::Succeeds(0),
            _ => Pretence::Blocks,
        },
        _ => Pretence::Fails(libc::EPERM),
    }
}

fn filter() -> Vec<sock_filter> {
    let instruction = |code: u32, k: u32, skipped_if_false: u8| sock_filter {
        code: code as u16,
        jt: 0,
        jf: skipped_if_false,
        k,
    };
    let answer = |action| instruction(BPF_RET | BPF_K, action, 0);
    let number = offset_of!(seccomp_data, nr) as u32;
    let mut filter = vec![instruction(BPF_LD | BPF_W | BPF_ABS, number, 0)];
    for call in PRIVATE {
        filter.push(instruction(BPF_JMP | BPF_JEQ | BPF_K, call as u32, 1));
        filter.push(answer(libc::SECCOMP_RET_ALLOW));
    }
    // A directory may be opened. Both processors are little-endian.
    let flags = (offset_of!(seccomp_data, args) + 2 * size_of::<u64>()) as u32;
    filter.extend([
        instruction(BPF_JMP | BPF_JEQ | BPF_K, libc::SYS_openat as u32, 3),
        instruction(BPF_LD | BPF_W | BPF_ABS, flags, 0),
        instruction(BPF_JMP | BPF_JSET | BPF_K, libc::O_DIRECTORY as u32, 1),
        answer(libc::SECCOMP_RET_ALLOW),
        answer(libc::SECCOMP_RET_TRAP),
    ]);
    filter
}

/// From now on, `handler` is called in place of any system call that could block or be seen outside.
/// A kernel without seccomp lets all calls through.
pub(super) fn enter(handler: Handler) {
    let mut filter = filter();
    let (len, filter) = (filter.len() as u16, filter.as_mut_ptr());
    let program = sock_fprog { len, filter };
    let [off, on]: [libc::c_ulong; 2] = [0, 1];
    // SAFETY: zeros are a valid action, the flag tells the handler's type, and the kernel copies the
    // filter.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_flags = libc::SA_SIGINFO;
        action.sa_sigaction = (handler as *const ()).expose_provenance();
        libc::sigaction(libc::SIGSYS, &action, ptr::null_mut());
        // A crash is an answer, and needs no core file.
        libc::prctl(libc::PR_SET_DUMPABLE, off);
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off);
        let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
        libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program);
    }
}
