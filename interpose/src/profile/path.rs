//! File names without a heap.

use super::system::syscall;
use core::ffi::{CStr, c_char};
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// Short enough for the smallest thread stack.
const CAPACITY: usize = 1000;

/// The directory in which the program started. Relative names keep their meaning if it moves on.
static DIRECTORY: SavedPath = SavedPath::new();

/// A name that always ends in a zero. What does not fit is cut off.
pub struct Path {
    buffer: [u8; CAPACITY],
    length: usize,
}

impl Path {
    const EMPTY: Self = Self {
        buffer: [0; CAPACITY],
        length: 0,
    };

    /// The name that `call` leaves in a zeroed buffer of the given size.
    pub fn filled_by(call: impl FnOnce(*mut c_char, usize)) -> Self {
        let mut path = Self::EMPTY;
        call(path.buffer.as_mut_ptr().cast(), CAPACITY - 1);
        path.length = path.buffer.iter().take_while(|&&byte| byte != 0).count();
        path
    }

    /// What goes before `name` to make it absolute.
    fn base_of(name: &[u8]) -> Self {
        if name.starts_with(b"/") {
            return Self::EMPTY;
        }
        let mut path = DIRECTORY.load();
        path.push(if path.length == 0 { b"./" } else { b"/" });
        path
    }

    pub fn absolute(name: &[u8]) -> Self {
        let mut path = Self::base_of(name);
        path.push(name);
        path
    }

    /// Makes `pattern` absolute, with `pid` for each `%p` and `%` for each `%%`.
    pub fn expand(mut pattern: &[u8], pid: u32) -> Self {
        let mut path = Self::base_of(pattern);
        loop {
            pattern = match pattern {
                [b'%', b'p', rest @ ..] => {
                    path.push_number(pid);
                    rest
                }
                [b'%', byte @ b'%', rest @ ..] | [byte, rest @ ..] => {
                    path.push(&[*byte]);
                    rest
                }
                [] => return path,
            };
        }
    }

    pub fn followed_by(&self, suffix: &[u8]) -> Self {
        let mut path = Self { ..*self };
        path.push(suffix);
        path
    }

    fn push(&mut self, bytes: &[u8]) {
        for &byte in bytes.iter().take(CAPACITY - 1 - self.length) {
            self.buffer[self.length] = byte;
            self.length += 1;
        }
    }

    fn push_number(&mut self, number: u32) {
        if number >= 10 {
            self.push_number(number / 10);
        }
        self.push(&[b'0' + (number % 10) as u8]);
    }

    pub fn may_be_cut(&self) -> bool {
        self.length == CAPACITY - 1
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    /// The name, padded with zeros.
    pub fn words(&self) -> impl ExactSizeIterator<Item = u64> {
        let (words, _) = self.buffer.as_chunks();
        let words = words.iter().take(self.length.div_ceil(8));
        words.map(|&word| u64::from_ne_bytes(word))
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.buffer).unwrap_or_default()
    }

    pub fn as_ptr(&self) -> *const c_char {
        self.buffer.as_ptr().cast()
    }
}

/// A name that is saved once, before recording begins.
pub struct SavedPath([AtomicU8; CAPACITY - 1]);

impl SavedPath {
    pub const fn new() -> Self {
        Self([const { AtomicU8::new(0) }; CAPACITY - 1])
    }

    pub fn save(&self, name: &[u8]) {
        copy(name, &self.0);
    }

    pub fn load(&self) -> Path {
        let mut path = Path::EMPTY;
        let bytes = self.0.iter().map(|byte| byte.load(Relaxed));
        bytes
            .take_while(|&byte| byte != 0)
            .for_each(|byte| path.push(&[byte]));
        path
    }
}

fn copy(from: &[u8], to: &[AtomicU8]) {
    to.iter()
        .zip(from)
        .for_each(|(to, &byte)| to.store(byte, Relaxed));
}

pub fn remember_directory() {
    let directory = Path::filled_by(|buffer, size| {
        // SAFETY: the buffer has that size. The C function of this name may allocate.
        _ = unsafe { syscall(libc::SYS_getcwd, [buffer.expose_provenance(), size]) };
    });
    DIRECTORY.save(directory.bytes());
}

pub fn names_each_process(pattern: &[u8]) -> bool {
    Path::expand(pattern, 1).bytes() != Path::expand(pattern, 2).bytes()
}
