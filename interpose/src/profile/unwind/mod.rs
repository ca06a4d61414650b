//! Finds the calling thread's callers, in programs with or without frame pointers.
//!
//! libgcc's unwinder will not do: it may take a pthread mutex and call `malloc`, and it takes
//! microseconds. This one follows only the stack and frame pointers, remembers the rule for each
//! return address, and stops at anything unusual, such as a signal frame or generated code.

mod call_frame;
pub mod frame;
pub mod module;
pub mod trace;
