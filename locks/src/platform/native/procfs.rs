//! Facts about the process, read from files.
//!
//! A seccomp filter may kill a process that asks the kernel directly. It must allow `openat`,
//! `read` and `close`, or the dynamic linker could not have started the program.

use super::syscall::syscall;
use super::tricks::{Restriction, is_restricted};

/// What is longer cannot be opened.
const PATH_BYTES: usize = 512;
/// Room for `/proc/self/status` with the mask of a few thousand processors.
const STATUS_BYTES: usize = 4096;

/// Reads the file whose path is the given pieces, joined, and returns its length.
pub(super) fn read_file(pieces: &[&[u8]], contents: &mut [u8]) -> Option<usize> {
    if is_restricted(Restriction::SANDBOXED) {
        return None;
    }
    let mut path = [0u8; PATH_BYTES];
    let mut room = path[..PATH_BYTES - 1].iter_mut();
    for &byte in pieces.iter().copied().flatten() {
        *room.next()? = byte;
    }
    let flags = (libc::O_RDONLY | libc::O_CLOEXEC) as usize;
    let opening = [libc::AT_FDCWD as usize, path.as_ptr() as usize, flags];
    // SAFETY: the path ends in a zero, the read stays inside `contents`, and the file is ours.
    unsafe {
        let file = syscall(libc::SYS_openat, opening).ok()?;
        let reading = [file, contents.as_mut_ptr() as usize, contents.len()];
        let length = syscall(libc::SYS_read, reading);
        let _ = syscall(libc::SYS_close, [file]);
        length.ok()
    }
}

fn read<'a>(path: &[u8], room: &'a mut [u8]) -> Option<&'a [u8]> {
    let length = read_file(&[path], room)?;
    room.get(..length)
}

/// What follows `name` on a whole line of `status`.
fn field<'a>(status: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let mut lines = status.split_inclusive(|&byte| byte == b'\n');
    let value = lines.find_map(|line| line.strip_prefix(name)?.strip_suffix(b"\n"));
    value.map(<[u8]>::trim_ascii)
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text.trim_ascii()).ok()?.parse().ok()
}

/// Whether the process is known to have no seccomp filter.
pub(super) fn is_unfiltered() -> bool {
    let room = &mut [0; STATUS_BYTES];
    read(b"/proc/self/status", room).and_then(|status| field(status, b"Seccomp:")) == Some(b"0")
}

/// The number of processors in the main thread's affinity mask.
pub(super) fn allowed_cpus() -> Option<u32> {
    count_cpus(read(b"/proc/self/status", &mut [0; STATUS_BYTES])?)
}

fn count_cpus(status: &[u8]) -> Option<u32> {
    let mask = field(status, b"Cpus_allowed:")?.iter();
    let digits = mask.filter_map(|&byte| char::from(byte).to_digit(16));
    Some(digits.map(u32::count_ones).sum())
}

/// The main thread's scheduling policy.
pub(super) fn policy() -> Option<u64> {
    policy_in(read(b"/proc/self/stat", &mut [0; 1024])?)
}

/// It is field 41. Field 2 is the program's name in brackets, which may hold any character.
fn policy_in(stat: &[u8]) -> Option<u64> {
    let after_name = stat.rsplit(|&byte| byte == b')').next()?.trim_ascii();
    number(after_name.split(|&byte| byte == b' ').nth(41 - 3)?)
}

/// The main thread's timer slack in nanoseconds.
pub(super) fn timer_slack() -> Option<u64> {
    number(read(b"/proc/self/timerslack_ns", &mut [0; 24])?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn real_files_are_read_and_long_paths_refused() {
        let mut text = [0; 5];
        assert_eq!(read_file(&[b"/proc/self", b"/status"], &mut text), Some(5));
        assert_eq!(&text, b"Name:");
        assert_eq!(read_file(&[&[b'/'; PATH_BYTES]], &mut text), None);
    }

    #[test]
    fn a_mask_is_counted_only_if_its_line_is_whole() {
        let status = b"Seccomp:\t2\nCpus_allowed:\t0f,ffff0001\nCpus_allowed_list:\t0\n";
        assert_eq!(count_cpus(status), Some(21));
        assert_eq!(count_cpus(&status[..30]), None);
    }

    #[test]
    fn the_policy_is_found_whatever_the_programs_name() {
        let stat = b"7 (a) 1 (b) R 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 \
            27 28 29 30 31 32 33 34 35 36 37 38 39 40 6 42\n";
        assert_eq!(policy_in(stat), Some(6));
    }
}
