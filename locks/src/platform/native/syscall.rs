//! System calls made in line, so that they touch no `errno` and reach no interposed symbol.

use core::arch::asm;

/// Makes system call `number`, and returns its result or its error number.
///
/// # Safety
/// The arguments are valid for that call. Those left out are zero.
#[inline]
pub unsafe fn syscall<const N: usize>(
    number: libc::c_long,
    given: [usize; N],
) -> Result<usize, i32> {
    let mut arguments = [0; 6];
    arguments[..N].copy_from_slice(&given);
    let result: isize;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: this is the kernel's calling convention, and the caller vouches for the call.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number as isize => result,
            in("rdi") arguments[0],
            in("rsi") arguments[1],
            in("rdx") arguments[2],
            in("r10") arguments[3],
            in("r8") arguments[4],
            in("r9") arguments[5],
            lateout("rcx") _,
            lateout("r11") _,
            options(nostack),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: this is the kernel's calling convention, and the caller vouches for the call.
    unsafe {
        asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") arguments[0] => result,
            in("x1") arguments[1],
            in("x2") arguments[2],
            in("x3") arguments[3],
            in("x4") arguments[4],
            in("x5") arguments[5],
            options(nostack),
        );
    }
    match result {
        -4095..0 => Err(-result as i32),
        _ => Ok(result as usize),
    }
}
