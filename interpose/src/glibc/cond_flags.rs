//! Where this build of glibc records the attributes of a condition variable.
//!
//! A process without this library may have initialised a shared variable, so no mark of our own
//! would do.

use super::loader::Object;
use core::ffi::{CStr, c_int, c_void};
use core::mem::transmute;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use libc::{CLOCK_MONOTONIC, PTHREAD_PROCESS_SHARED};

/// The words of a `pthread_cond_t` after the first four, which hold no attribute.
pub type AttributeWords = [AtomicU32; 8];

#[derive(Clone, Copy)]
pub struct CondFlags {
    pub shared: Flag,
    pub monotonic: Flag,
}

#[derive(Clone, Copy)]
pub struct Flag {
    word: usize,
    mask: u32,
}

impl CondFlags {
    pub fn find(libc: &Object) -> Option<Self> {
        Some(Self {
            shared: Flag::find(libc, c"pthread_condattr_setpshared", PTHREAD_PROCESS_SHARED)?,
            monotonic: Flag::find(libc, c"pthread_condattr_setclock", CLOCK_MONOTONIC)?,
        })
    }
}

impl Flag {
    /// Lets glibc initialise a variable with one attribute set, and sees what it wrote.
    fn find(libc: &Object, setter: &CStr, value: c_int) -> Option<Self> {
        type Set = extern "C" fn(&mut u64, c_int) -> c_int;
        type Init = extern "C" fn(&mut [u64; 6], &u64) -> c_int;
        type Destroy = extern "C" fn(&mut [u64; 6]) -> c_int;
        let (set, init) = (libc.symbol(setter)?, libc.symbol(c"pthread_cond_init")?);
        let destroy = libc.symbol(c"pthread_cond_destroy")?;
        // Zeros are the default attributes.
        let (mut attributes, mut probe) = (0, [0; 6]);
        // SAFETY: these are the prototypes, with integers as large and aligned as the objects.
        let words = unsafe {
            transmute::<*mut c_void, Set>(set)(&mut attributes, value);
            transmute::<*mut c_void, Init>(init)(&mut probe, &attributes);
            let words = transmute::<[u64; 6], [u32; 12]>(probe);
            // A race detector would otherwise complain of the next object at this address.
            transmute::<*mut c_void, Destroy>(destroy)(&mut probe);
            words
        };
        let (first, &mask) = words.iter().enumerate().find(|&(_, &mask)| mask != 0)?;
        let word = first.checked_sub(4)?;
        Some(Self { word, mask })
    }

    #[inline(always)]
    pub fn is_set(self, words: &AttributeWords) -> bool {
        words[self.word % words.len()].load(Relaxed) & self.mask != 0
    }
}
