//! A rough clock and ways to pass time, for heuristics.

use super::thread;
use super::tricks::{self, Restriction};
use core::arch::asm;

/// Roughly nanoseconds since some moment. Subtract readings with `wrapping_sub`.
///
/// It reads the processor's counter. `clock_gettime` costs more, and libraries that fake the time
/// replace it with one that takes locks or stands still. Where the counter may have been turned
/// off, each reading is simply a microsecond after the thread's last.
#[inline]
pub fn now() -> u64 {
    if tricks::may_read_counter() {
        counter()
    } else {
        thread::count_microsecond()
    }
}

#[inline(always)]
fn counter() -> u64 {
    #[cfg(target_arch = "x86_64")]
    {
        let (low, high): (u32, u32);
        // SAFETY: the instruction only writes these two registers.
        unsafe { asm!("rdtsc", out("eax") low, out("edx") high, options(nomem, nostack)) };
        // The counter's rate is not published. Taking 2.67 GHz is within a factor of two.
        (u64::from(high) << 32 | u64::from(low)) / 8 * 3
    }
    #[cfg(target_arch = "aarch64")]
    {
        let (ticks, hertz): (u64, u64);
        // SAFETY: Linux lets programs read both registers.
        unsafe {
            asm!(
                "mrs {}, cntvct_el0",
                "mrs {}, cntfrq_el0",
                out(reg) ticks,
                out(reg) hertz,
                options(nomem, nostack),
            );
        }
        let scale = (1_000_000_000 << 16) / hertz.max(1_000_000);
        ((u128::from(ticks) * u128::from(scale)) >> 16) as u64
    }
}

/// The shortest pause between two looks at a word.
#[inline(always)]
pub fn pause() {
    // On AArch64 this is `isb`, which unlike `yield` takes time on a core without hyperthreads.
    core::hint::spin_loop();
}

/// On AArch64, waits with `wfe` until another core writes the word's cache line, unless the word
/// no longer holds `seen`. Elsewhere it does nothing.
///
/// # Safety
/// `word` is live and aligned, and any concurrent access to it is atomic.
#[inline(always)]
#[cfg_attr(not(target_arch = "aarch64"), expect(unused_variables))]
pub unsafe fn pause_while(word: *const u32, seen: u32) {
    // The exclusive load arms the core's monitor. A write since then has left an event pending, and
    // so has a return from the kernel, so no change is missed.
    #[cfg(target_arch = "aarch64")]
    // SAFETY: it only reads the word, for which the caller vouches.
    unsafe {
        asm!(
            "ldxr {now:w}, [{word}]",
            "cmp {now:w}, {seen:w}",
            "b.ne 2f",
            "wfe",
            "2:",
            word = in(reg) word,
            seen = in(reg) seen,
            now = out(reg) _,
            options(readonly, nostack),
        );
    }
}

/// Spins until `nanoseconds` after `start`, a reading of [`now`]. Returns the last reading.
#[inline]
pub fn spin_until(start: u64, nanoseconds: u64) -> u64 {
    loop {
        pause();
        let time = now();
        // A counter that jumps backwards ends the wait too.
        if time.wrapping_sub(start) >= nanoseconds {
            return time;
        }
    }
}

/// Lets another runnable thread have this processor. Returns false if that is not allowed.
pub fn try_yield() -> bool {
    // SAFETY: takes no arguments.
    unsafe { tricks::optional_call(Restriction::NO_YIELD, libc::SYS_sched_yield, []) }.is_some()
}

/// Lets another runnable thread have this processor: by a yield if that is allowed, else by a nap.
pub fn yield_now() {
    if !try_yield() {
        super::nap(20_000);
    }
}
