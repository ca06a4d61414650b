//! Stand-ins for `std::hint`.

/// Marks a round of a spin loop, as [`yield_now`](crate::thread::yield_now) does.
#[track_caller]
pub fn spin_loop() {
    crate::rt::yield_now();
}

/// Panics, so that a test finds the execution in which this is reached.
///
/// # Safety
///
/// Always sound. It is `unsafe` to match std's.
#[track_caller]
pub unsafe fn unreachable_unchecked() -> ! {
    panic!("`unreachable_unchecked` was reached")
}
