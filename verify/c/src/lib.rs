//! Checks C and C++ programs as they are written.
//!
//! The system's clang compiles a file to LLVM IR, which is interpreted here, thread by thread, for
//! [`vsyncer_engine`]. LLVM is not linked, and IR is checked without clang:
//!
//! ```
//! use vsyncer_c::{Program, Search};
//! use vsyncer_engine::Verdict;
//!
//! let ir = "define i32 @main() {\n  store i32 1, ptr null\n  ret i32 0\n}\n";
//! let finding = Program::parse(ir, "null.ll")?.check(&Search::default());
//! assert!(matches!(finding.outcome.verdict, Verdict::Bug(bug) if bug.title() == "invalid pointer"));
//! # Ok::<(), vsyncer_c::Error>(())
//! ```
//!
//! `ir` lowers the text to `code`, `passes` finds its loops, and `machine` runs it with the help of
//! `library`. `check` repeats the search until `knowledge` of the shared memory is complete.

mod address;
mod arithmetic;
mod check;
mod clang;
mod code;
mod ir;
mod knowledge;
mod library;
mod machine;
mod names;
pub mod optimize;
mod passes;
mod run;

pub use check::{Finding, Program, Search, StepDetail};
pub use clang::{Language, Source};
pub use machine::Operation;

use std::path::PathBuf;
use std::{fmt, io};

/// Why there is no program to check.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    Unreadable(PathBuf, io::Error),
    NoClang,
    /// With what clang has to say.
    Compile(String),
    /// The IR is malformed, or as a whole not supported.
    Ir {
        line: u32,
        message: String,
    },
    NoMain,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreadable(path, error) => write!(f, "cannot use {}: {error}", path.display()),
            Self::NoClang => f.write_str(
                "cannot find clang, which checking C and C++ needs; install version 14 or later \
                 (`apt install clang`), or set VSYNCER_CLANG to its path",
            ),
            Self::Compile(diagnostics) => write!(f, "the program does not compile:\n{diagnostics}"),
            Self::Ir { line, message } => write!(f, "line {line} of the LLVM IR: {message}"),
            Self::NoMain => {
                f.write_str("the program has no `main`; write one that starts the threads to check")
            }
        }
    }
}

impl std::error::Error for Error {}
