//! What keeps the recorder's dealings with the system from harming the program.

use core::ffi::{CStr, c_int};
use core::ptr;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
pub use vsync_locks::platform::native::syscall;

static SANDBOXED: AtomicBool = AtomicBool::new(false);

/// The process is about to filter its system calls. The recorder makes none from now on.
pub fn forbid_system_calls() {
    SANDBOXED.store(true, Relaxed);
}

pub fn calls_allowed() -> bool {
    !SANDBOXED.load(Relaxed)
}

pub fn errno() -> i32 {
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() }
}

pub fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    let saved = errno();
    let result = body();
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() = saved };
    result
}

/// `open` and `close` are cancellation points, which `fork` must not become.
pub fn uncancellable<R>(body: impl FnOnce() -> R) -> R {
    unsafe extern "C" {
        safe fn pthread_setcancelstate(state: c_int, previous: Option<&mut c_int>) -> c_int;
    }
    const DISABLED: c_int = 1;
    let mut previous = 0;
    pthread_setcancelstate(DISABLED, Some(&mut previous));
    let result = body();
    pthread_setcancelstate(previous, None);
    result
}

/// Reads the start of a file, with only calls that the dynamic linker makes too.
pub fn read_start<'a>(path: &CStr, buffer: &'a mut [u8]) -> &'a [u8] {
    // SAFETY: the name ends in a zero and the buffer has that length. The descriptor is ours.
    let length = unsafe {
        let file = libc::open(
            path.as_ptr(),
            libc::O_RDONLY | libc::O_CLOEXEC | libc::O_NONBLOCK,
        );
        if file < 0 {
            return &[];
        }
        let length = libc::read(file, buffer.as_mut_ptr().cast(), buffer.len());
        libc::close(file);
        length
    };
    buffer.get(..length as usize).unwrap_or_default()
}

/// Maps a `T` for good: the start of `file`, or else zeros that take no memory until written.
///
/// The raw call reaches no wrapper. Those of allocators and sanitizers may not be ready yet.
pub fn map<T>(file: Option<c_int>) -> Result<*mut T, c_int> {
    let flags = match file {
        Some(_) => libc::MAP_SHARED,
        None => libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE,
    };
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let [access, flags, file] = [access, flags, file.unwrap_or(-1)].map(|it| it as usize);
    // SAFETY: a new mapping, at an address of the kernel's choice.
    let start = unsafe { syscall(libc::SYS_mmap, [0, size_of::<T>(), access, flags, file]) };
    start.map(ptr::with_exposed_provenance_mut)
}
