//! libvsync.so: faster pthread locks through LD_PRELOAD.
//!
//! Each layer uses only those below it.
//!
//! | Layer | Job |
//! | --- | --- |
//! | `symbols`, `api`, `startup` | What the program and the dynamic linker call |
//! | `cond`, `mutex`, `rwlock` | Serve an object with an algorithm of `vsync-locks`, or forward the call |
//! | `profile`, `program_clock`, `namespaces` | Record a call, translate its deadline, and bind a second libc to us |
//! | `process` | What is decided once, before the first lock is taken |
//! | `bypass`, `signal_handlers`, `settings` | Whether every call will reach us, whether a signal may end a wait, and what the operator asked for |
//! | `glibc`, `cancellation`, `timeout`, `message` | The C library and the dynamic linker |
//!
//! Any of this may run inside `malloc`, a signal handler or the dynamic linker, and cancellation
//! may unwind through it. So nothing here allocates, changes `errno` or has a destructor.
#![no_std]

// Stable Rust links no library without `std` while the workspace unwinds on panic. None of it is
// used, and `panic` sees to it that none of it is kept.
extern crate std as _;

mod api;
mod bypass;
mod cancellation;
mod cond;
mod glibc;
mod message;
mod mutex;
mod namespaces;
mod panic;
mod process;
mod profile;
mod program_clock;
mod rwlock;
mod settings;
mod signal_handlers;
mod startup;
mod symbols;
mod timeout;
