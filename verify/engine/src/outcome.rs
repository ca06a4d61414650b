//! What a check found.

use crate::{Execution, Position, Site, StepId, Witness};
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Debug)]
pub struct Outcome {
    pub verdict: Verdict,
    /// Unless the verdict is `Verified`, these say only how far the search had come.
    pub counts: Counts,
    /// The sites that the search reached, sorted.
    pub sites: Vec<Site>,
    /// The knobs that the program read, with their values, sorted.
    pub tuning: Vec<(&'static str, u32)>,
    /// Whether symmetry was used. It turns itself off where it could lose executions.
    pub symmetry: bool,
}

#[derive(Clone, Debug)]
pub enum Verdict {
    /// Every execution was explored, at least one is complete, and none has a bug.
    Verified,
    Bug(Box<Bug>),
    Unsupported(Unsupported),
    TimedOut,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Executions in which every thread ended.
    pub complete: u64,
    /// Executions dropped midway, such as those where a thread still waits on a stale value.
    pub blocked: u64,
}

/// What a run met besides the executions in its [`Counts`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// Complete executions that load buffering adds. One may be counted more than once.
    pub buffered: u64,
    /// Executions in which a thread reached a bound of the front end's. They count as blocked.
    pub cut: u64,
    /// How often load buffering was left unexplored because the front end allowed no speculation.
    pub vetoed: u64,
}

#[derive(Clone, Debug)]
pub struct Bug {
    pub kind: BugKind,
    /// One sentence, and another if the bug needs load buffering. It counts threads from 0, as `execution` does.
    pub message: String,
    /// The steps that the sentence is about.
    pub culprits: Vec<StepId>,
    pub execution: Execution,
    pub witness: Witness,
}

impl Bug {
    /// What to call it: its kind, or something more exact, such as "deadlock".
    pub fn title(&self) -> &'static str {
        self.execution.title.unwrap_or(self.kind.name())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BugKind {
    Assertion,
    DataRace,
    /// An await never ends.
    Hang,
    /// A thread sleeps for ever: a lost wake-up or a deadlock.
    LostWakeup,
    UseAfterFree,
    UseBeforeInit,
    InvalidPointer,
    /// Never reported: the executions that load buffering adds are explored instead.
    LoadBufferingRace,
    /// The program's `inspect` function refused a complete execution.
    Rejected,
}

impl BugKind {
    fn name(self) -> &'static str {
        match self {
            Self::Assertion => "failed assertion",
            Self::DataRace => "data race",
            Self::Hang => "hang",
            Self::LostWakeup => "lost wake-up",
            Self::UseAfterFree => "use after free",
            Self::UseBeforeInit => "use before initialisation",
            Self::InvalidPointer => "invalid pointer",
            Self::LoadBufferingRace => "load-buffering race",
            Self::Rejected => "rejected execution",
        }
    }
}

impl fmt::Display for BugKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The program is outside the checker's domain, so nothing is known about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsupported {
    pub message: String,
    pub position: Option<Position>,
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Some(position) => write!(f, "{position}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for Unsupported {}
