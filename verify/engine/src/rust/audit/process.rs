//! What the audit needs from Linux and glibc.

use crate::rust::machine;
use libc::c_int;
use std::ops::Range;
use std::time::Duration;
use std::{fs, io, ptr};

pub(super) fn writable_mappings() -> io::Result<Vec<Range<usize>>> {
    let parse = |line: &str| {
        let (start, rest) = line.split_once('-')?;
        let (end, rest) = rest.split_once(' ')?;
        let number = |text| usize::from_str_radix(text, 16).ok();
        rest.starts_with("rw-p")
            .then_some(number(start)?..number(end)?)
    };
    let maps = fs::read("/proc/self/maps")?;
    let lines = String::from_utf8_lossy(&maps);
    Ok(lines.lines().filter_map(parse).collect())
}

/// The kernel writes to glibc's record of restartable sequences, which lies beside the thread-local
/// variables, and would kill the process if it could not.
pub(super) fn leave_restartable_sequences() {
    const UNREGISTER: c_int = 1;
    // SAFETY: the symbol is an offset from the thread pointer, and a wrong size is only an error.
    unsafe {
        let offset = libc::dlsym(libc::RTLD_DEFAULT, c"__rseq_offset".as_ptr());
        if let Some(&offset) = offset.cast::<isize>().as_ref() {
            let record = machine::thread_pointer().wrapping_add_signed(offset);
            let leave = |size: u32| {
                libc::syscall(
                    libc::SYS_rseq,
                    record,
                    size,
                    UNREGISTER,
                    machine::RSEQ_SIGNATURE,
                )
            };
            let _: Option<u32> = (32..=256).find(|&size| leave(size) == 0);
        }
    }
}

/// Ends the process by `SIGPROF` once it has used so much more processor time.
pub(super) fn limit_processor_time(seconds: libc::time_t) {
    // SAFETY: zeros are a valid timer, and the signal's default action ends the process.
    unsafe {
        let mut timer: libc::itimerval = std::mem::zeroed();
        timer.it_value.tv_sec = seconds;
        libc::signal(libc::SIGPROF, libc::SIG_DFL);
        libc::setitimer(libc::ITIMER_PROF, &timer, ptr::null_mut());
    }
}

/// The processor time that the calling thread has used.
pub(in crate::rust) fn processor_time() -> Duration {
    // SAFETY: zeros are a valid time. The library's function would count as a thread's look at the clock.
    let time = unsafe {
        let mut time: libc::timespec = std::mem::zeroed();
        libc::syscall(
            libc::SYS_clock_gettime,
            libc::CLOCK_THREAD_CPUTIME_ID,
            &raw mut time,
        );
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Returns the status of a new process that runs `body`, and then exits with 1.
pub(super) fn fork_and_wait(body: impl FnOnce()) -> io::Result<c_int> {
    let (mut status, none) = (0, 0usize);
    // SAFETY: this process has one thread, so the new one needs none of what glibc's `fork` does,
    // which writes to much older memory. It never returns.
    unsafe {
        match libc::syscall(
            libc::SYS_clone,
            libc::SIGCHLD as usize,
            none,
            none,
            none,
            none,
        ) {
            -1 => return Err(io::Error::last_os_error()),
            0 => {
                body();
                libc::_exit(1)
            }
            id => _ = libc::waitpid(id as libc::pid_t, &mut status, 0),
        }
    }
    Ok(status)
}
