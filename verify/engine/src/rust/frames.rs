//! A thread's call stack, read from a printed backtrace.

use super::panics::intern;
use crate::Position;
use std::backtrace::Backtrace;

/// The standard output and error, by their file or, without debug information, by their name.
pub(super) const PRINTING: [&str; 2] = ["std/src/io/stdio.rs", "std::io::stdio"];

pub(super) struct Frame<'a> {
    function: &'a str,
    /// `file:line:column`, or empty.
    place: &'a str,
}

impl Frame<'_> {
    fn is_any(&self, patterns: &[&str]) -> bool {
        // Later in a name come its type arguments, which say nothing of whose code it is.
        let name = self
            .function
            .trim_start_matches(|c: char| !c.is_alphabetic() && c != '_');
        let is = |pattern: &&str| name.starts_with(pattern) || self.place.contains(pattern);
        patterns.iter().any(is)
    }

    pub fn is_the_programs(&self) -> bool {
        let libraries = ["/rustc/", "/rustlib/", "/rust/deps/", "lazy_static"];
        let checker = [
            "verify/engine/src/",
            "src/rust/",
            "locks/src/cell.rs",
            "/corosensei",
        ];
        let mut others = libraries.iter().chain(&checker);
        self.place.contains(".rs:") && !others.any(|other| self.place.contains(other))
    }

    fn position(&self, known: Position) -> Option<Position> {
        let (rest, column) = self.place.rsplit_once(':')?;
        let (file, line) = rest.rsplit_once(':')?;
        let file = file.trim_start_matches("./");
        // The compiler's spelling of the path, where that is known.
        let is_same = known.file.ends_with(file) || file.ends_with(known.file);
        Some(Position {
            file: if is_same { known.file } else { intern(file) },
            line: line.parse().ok()?,
            column: column.parse().ok()?,
        })
    }
}

pub(super) fn is_inside(frames: &[Frame], patterns: &[&str]) -> bool {
    frames.iter().any(|frame| frame.is_any(patterns))
}

/// The innermost line of the program's own. `known` is a position that may be in the same file.
pub(super) fn own_position(frames: &[Frame], known: Position) -> Option<Position> {
    frames
        .iter()
        .find(|frame| frame.is_the_programs())?
        .position(known)
}

pub(super) fn backtrace() -> String {
    Backtrace::force_capture().to_string()
}

/// The thread's frames in a printed backtrace: `N: function`, and then perhaps `at place`.
pub(super) fn frames(text: &str) -> Vec<Frame<'_>> {
    let mut frames: Vec<Frame> = Vec::new();
    for line in text.lines().map(str::trim) {
        match (line.strip_prefix("at "), frames.last_mut()) {
            (Some(place), Some(frame)) => frame.place = place,
            _ => frames.push(Frame {
                function: line,
                place: "",
            }),
        }
    }
    let is_callers = |frame: &Frame| frame.function.ends_with("enter_thread");
    frames.truncate(frames.iter().position(is_callers).unwrap_or(frames.len()));
    frames
}
