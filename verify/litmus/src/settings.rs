//! How one test is run, whatever the model.

use crate::limits::Deadline;

/// How much of a test to explore. Each choice gives the same observation: `Never`, `Sometimes` or
/// `Always`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Speedcheck {
    /// Count every execution
    False,
    /// Count every execution, unless there are over 500,000; then do as `states` does
    Auto,
    /// Find every state and every flag, but not every execution
    States,
    /// Find the states that witness the condition, and one that does not
    True,
    /// Find one state that satisfies the condition, and one that does not
    Fast,
}

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub unroll: u32,
    /// Whether a C11 read-modify-write is a read and a write (herd7's `normw` variant).
    pub split_updates: bool,
    pub speedcheck: Speedcheck,
    pub hexadecimal: bool,
    pub deadline: Deadline,
}
