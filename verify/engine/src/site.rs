//! Places in the source that access memory, and their orderings.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::str::FromStr;
use std::sync::atomic::Ordering;

/// A memory ordering. The derived order lists weaker modes first, but `Acquire` and `Release` are
/// not comparable in strength.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Mode {
    Relaxed,
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

impl Mode {
    pub fn acquires(self) -> bool {
        matches!(self, Self::Acquire | Self::AcqRel | Self::SeqCst)
    }

    pub fn releases(self) -> bool {
        matches!(self, Self::Release | Self::AcqRel | Self::SeqCst)
    }
}

impl From<Ordering> for Mode {
    fn from(order: Ordering) -> Self {
        match order {
            Ordering::Relaxed => Self::Relaxed,
            Ordering::Acquire => Self::Acquire,
            Ordering::Release => Self::Release,
            Ordering::AcqRel => Self::AcqRel,
            _ => Self::SeqCst,
        }
    }
}

/// Prints the name of the `Ordering` variant.
impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}"))
    }
}

/// Reads Rust's names, C's and the abbreviations `rlx`, `acq`, `rel` and `sc`, in any letter case.
impl FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().replace(['_', '-'], "").as_str() {
            "relaxed" | "rlx" => Ok(Self::Relaxed),
            "acquire" | "acq" => Ok(Self::Acquire),
            "release" | "rel" => Ok(Self::Release),
            "acqrel" => Ok(Self::AcqRel),
            "seqcst" | "sc" => Ok(Self::SeqCst),
            _ => Err(format!(
                "unknown ordering {text:?}; use Relaxed, Acquire, Release, AcqRel or SeqCst"
            )),
        }
    }
}

/// The orderings of one site. Only a compare-exchange has a `failure` ordering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Orderings {
    pub success: Mode,
    pub failure: Option<Mode>,
}

/// A place in the source. For a method call, the column is that of the method's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Position {
    pub file: &'static str,
    pub line: u32,
    pub column: u32,
}

impl Position {
    /// The position of actions that no line of the program makes.
    pub(crate) const NONE: Self = Self {
        file: "",
        line: 0,
        column: 0,
    };

    #[track_caller]
    pub(crate) fn caller() -> Self {
        let caller = std::panic::Location::caller();
        Self {
            file: caller.file(),
            line: caller.line(),
            column: caller.column(),
        }
    }
}

/// Prints `file:line`.
impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum SiteKind {
    Load,
    Store,
    /// A swap or a fetch-and-modify.
    Update,
    CompareExchange,
    Fence,
}

/// An atomic access or a fence in the source, with the orderings written there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Site {
    pub position: Position,
    pub kind: SiteKind,
    pub declared: Orderings,
}
