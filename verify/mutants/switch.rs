//! Added to the mutated copy of `vsync-locks`: tells which of its faults is switched on.
#![allow(dead_code)]

use crate::cell::Scalar;

static mut ACTIVE: usize = usize::MAX;
/// A file with a byte for each mutant, set when its code runs; or null.
static mut REACHED: *mut u8 = core::ptr::null_mut();

#[used]
#[unsafe(link_section = ".init_array")]
static START: unsafe extern "C" fn() = start;

unsafe extern "C" fn start() {
    // SAFETY: no other thread exists yet, and the C library's strings end in a zero.
    unsafe {
        let number = libc::getenv(c"VSYNCER_MUTANT".as_ptr());
        if !number.is_null() {
            ACTIVE = libc::atoi(number) as usize;
        }
        let path = libc::getenv(c"VSYNCER_REACHED".as_ptr());
        if !path.is_null() {
            let file = libc::open(path, libc::O_RDWR);
            let size = libc::lseek(file, 0, libc::SEEK_END) as usize;
            let access = libc::PROT_READ | libc::PROT_WRITE;
            REACHED = libc::mmap(REACHED.cast(), size, access, libc::MAP_SHARED, file, 0).cast();
        }
    }
}

/// Whether to plant fault `number`, which would make a difference if `matters`.
fn plants(number: usize, matters: bool) -> bool {
    // SAFETY: the statics no longer change, and the file has a byte for every mutant.
    unsafe {
        if matters && !REACHED.is_null() {
            REACHED.add(number).write_volatile(1);
        }
        ACTIVE == number
    }
}

pub fn on(number: usize) -> bool {
    plants(number, true)
}

pub fn force(number: usize, forced: bool, actual: bool) -> bool {
    if plants(number, forced != actual) { forced } else { actual }
}

/// Clears the highest bit that is set, or turns 0 into 1.
pub fn damage<T: Scalar>(number: usize, value: T) -> T {
    match value.to_bits() {
        _ if !on(number) => value,
        0 => T::from_bits(1),
        bits => T::from_bits(bits ^ 1 << bits.ilog2()),
    }
}
