//! What glibc knows of the calling thread.
//!
//! Its id is read where glibc keeps it. A copy of our own would go stale in the child of `_Fork`, which runs no handler.

use super::loader::Object;
use core::arch::asm;
use core::num::NonZeroIsize;
use core::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

unsafe extern "C" {
    /// Cleared by `pthread_create` before the second thread exists.
    safe static __libc_single_threaded: AtomicU8;
}

/// Whether there is a second libc, whose `pthread_create` leaves that variable alone.
static HAS_OTHER_LIBC: AtomicBool = AtomicBool::new(false);

/// Call it before a second libc is loaded.
pub fn expect_unannounced_threads() {
    HAS_OTHER_LIBC.store(true, Relaxed);
}

/// Whether the process has never started a thread. Such a one saves far more than the jump that this
/// costs it, so the code is laid out for the others.
#[inline(always)]
pub fn is_only_thread() -> bool {
    let is_only = __libc_single_threaded.load(Relaxed) != 0;
    if is_only {
        core::hint::cold_path();
    }
    is_only && !HAS_OTHER_LIBC.load(Relaxed)
}

/// The distance from the thread pointer to the id, which is the same in every thread.
#[derive(Clone, Copy)]
pub struct IdOffset(pub NonZeroIsize);

impl IdOffset {
    /// Reads the description of the field that glibc publishes for debuggers.
    pub fn find(libc: &Object) -> Option<Self> {
        let description = libc.symbol(c"_thread_db_pthread_tid")?;
        // SAFETY: a description is three words, and `pthread_self` cannot fail.
        let ([bits, count, offset], descriptor) =
            unsafe { (*description.cast::<[u32; 3]>(), libc::pthread_self()) };
        let field = descriptor as usize + offset as usize;
        let distance = NonZeroIsize::new(field.wrapping_sub(thread_pointer()) as isize)?;
        ((bits, count) == (32, 1)).then_some(Self(distance))
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn thread_id(self) -> u32 {
        let id;
        // SAFETY: the offset is that of a field in this thread's descriptor.
        unsafe {
            asm!("mov {:e}, fs:[{}]", lateout(reg) id, in(reg) self.0.get(),
                options(nostack, readonly, pure, preserves_flags));
        }
        id
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    pub fn thread_id(self) -> u32 {
        let field = thread_pointer().wrapping_add_signed(self.0.get());
        // SAFETY: the offset is that of a field in this thread's descriptor.
        unsafe { *core::ptr::with_exposed_provenance(field) }
    }
}

#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: reads the register, or the word, that the ABI sets aside for this.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, pure, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, pure, preserves_flags));
    }
    pointer
}
