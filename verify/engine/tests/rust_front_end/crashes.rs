//! A thread that crashes or exits gives neither a pass nor a bare signal.

use super::*;
use std::hint::black_box;
use std::process::{self, Command};
use std::{env, ptr};

#[test]
fn a_wild_pointer_to_constant_data_is_a_bug() {
    static DATA: u64 = 7;
    let link = || Atomic::<Checked, *const u64>::new(ptr::dangling());
    let program = Program::new(link)
        .thread(|link| link.store(&raw const DATA, Release))
        // SAFETY: it is not safe, which the checker must report.
        .thread(|link| assert_eq!(unsafe { link.load(Acquire).read_volatile() }, 7));
    assert_bug(program, "Thread 1 crashes");
}

#[test]
fn a_stack_overflow_is_refused() {
    fn depth(frame: &[u64; 64]) -> u64 {
        match black_box(true) {
            true => depth(&black_box(*frame)) + frame[0],
            false => 0,
        }
    }
    assert_refused(words::<0>().thread(|_| _ = depth(&[1; 64])), "overflows");
}

#[test]
fn a_thread_that_exits_the_process_fails_the_test() {
    const INNER: &str = "VSYNCER_TEST_EXITS";
    if env::var_os(INNER).is_some() {
        verdict(words::<0>().thread(|_| process::exit(0)));
        return;
    }
    let mut again = Command::new("timeout");
    again.arg("120").arg(env::current_exe().unwrap());
    let output = again.arg("a_thread_that_exits").env(INNER, "1").output();
    let output = output.unwrap();
    assert_eq!(output.status.code(), Some(101));
    assert!(String::from_utf8_lossy(&output.stderr).contains("exits the process"));
}

#[test]
fn an_illegal_instruction_is_a_bug() {
    let program = words::<0>().thread(|_| {
        // SAFETY: it is not safe, which the checker must report.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            std::arch::asm!("ud2");
            #[cfg(target_arch = "aarch64")]
            std::arch::asm!("udf 0");
        }
    });
    assert_bug(program, "Thread 0 crashes");
}
