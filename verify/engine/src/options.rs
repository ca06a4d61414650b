//! How to run a check.

use crate::{Counts, Orderings, Site};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

/// A memory model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// Rust's: RC11 with the release sequences of C++20.
    #[default]
    Rc20,
    /// RC11, where a later store of the same thread continues a release sequence.
    Rc11,
    /// x86 under the usual compilation of atomics.
    Tso,
    /// Sequential consistency.
    Sc,
}

impl Model {
    pub const ALL: [Self; 4] = [Self::Rc20, Self::Rc11, Self::Tso, Self::Sc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Rc20 => "rc20",
            Self::Rc11 => "rc11",
            Self::Tso => "tso",
            Self::Sc => "sc",
        }
    }

    /// Whether every atomic read acquires and every atomic write releases.
    pub(crate) fn is_strong(self) -> bool {
        matches!(self, Self::Tso | Self::Sc)
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Model {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |model: &Self| model.name().eq_ignore_ascii_case(text.trim());
        let unknown = || format!("unknown model {text:?}; use rc20, rc11, tso or sc");
        Self::ALL.into_iter().find(named).ok_or_else(unknown)
    }
}

/// A memory model that keeps the order of dependent accesses, for front ends that track them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DependencyModel {
    /// The intermediate memory model of Podkopaev, Lahav and Vafeiadis (POPL 2019).
    Imm,
    /// The Linux kernel's.
    Lkmm,
}

impl DependencyModel {
    pub fn name(self) -> &'static str {
        match self {
            Self::Imm => "imm",
            Self::Lkmm => "lkmm",
        }
    }
}

/// Gives the orderings to use at a site in place of the declared ones.
pub type Overrides = Arc<dyn Fn(&Site) -> Orderings + Send + Sync>;

/// Hears the counts so far, about ten times a second.
pub type Progress = Arc<dyn Fn(&Counts) + Send + Sync>;

#[derive(Clone)]
pub struct Options {
    pub model: Model,
    /// Threads that share the search. The outcome does not depend on their number.
    pub jobs: usize,
    /// Explore fewer of the executions that differ only by a permutation of a group's threads.
    pub symmetry: bool,
    pub timeout: Option<Duration>,
    pub orderings: Option<Overrides>,
    /// When false, a data race is no bug, and only sets [`Execution::racy`](crate::Execution).
    pub data_races: bool,
    /// Whether to explore the executions that load buffering adds. It applies under `rc20` and
    /// `rc11`; the other models describe machines without it.
    pub load_buffering_races: bool,
    pub progress: Option<Progress>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            model: Model::default(),
            jobs: 1,
            symmetry: true,
            timeout: None,
            orderings: None,
            data_races: true,
            load_buffering_races: true,
            progress: None,
        }
    }
}
