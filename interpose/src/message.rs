//! Lines for standard error, built on the stack.

use core::fmt::{self, Write};
use vsync_locks::platform::native::syscall;

pub struct Message {
    bytes: [u8; Self::CAPACITY],
    length: usize,
}

impl Message {
    const CAPACITY: usize = 1024;

    /// Prints one line in one write, cutting it short if need be.
    pub fn print(text: fmt::Arguments) {
        let mut message = Self {
            bytes: [b'\n'; Self::CAPACITY],
            length: 0,
        };
        let _ = write!(message, "libvsync: {text}");
        let line = message.bytes.as_ptr().expose_provenance();
        let arguments = [libc::STDERR_FILENO as usize, line, message.length + 1];
        // SAFETY: the buffer holds the text and a newline. The raw call, unlike `write`, is no
        // cancellation point and no other library wraps it.
        let _ = unsafe { syscall(libc::SYS_write, arguments) };
    }
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes[..Self::CAPACITY - 1]
            .iter_mut()
            .skip(self.length);
        for (place, byte) in room.zip(text.bytes()) {
            *place = if byte == b'\n' { b' ' } else { byte };
            self.length += 1;
        }
        Ok(())
    }
}
