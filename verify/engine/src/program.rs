//! The program to check.

use crate::explore::{Search, Split};
use crate::front_end::{FrontEnd, Settings};
use crate::pool::Pool;
use crate::{DependencyModel, Options};
use serde::Serialize;
use std::sync::Arc;

/// The most threads that a program may have, besides `finally` or a `main` that spawns them.
pub const MAX_THREADS: usize = 15;

/// The most steps that one thread of a [`Builder`](crate::Builder) may take in one execution.
pub const MAX_STEPS: usize = 2000;

/// What a thread hears from `Platform::numa_node` and `Platform::thread_slot`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Placement {
    pub numa_node: u32,
    pub slot: u32,
}

/// Threads over shared state, ready to check. Clones share the state.
#[derive(Clone)]
pub struct Program {
    pub(crate) front_end: Arc<dyn FrontEnd>,
    pub(crate) settings: Settings,
    /// Whether the last root is a `finally`.
    pub(crate) has_finally: bool,
    pub(crate) parking: bool,
    /// Set only in a checker's own copy.
    pub(crate) dependency_model: Option<DependencyModel>,
}

impl Program {
    /// The program that a front end runs.
    pub fn of(front_end: impl FrontEnd) -> Self {
        Self {
            settings: front_end.settings(),
            front_end: Arc::new(front_end),
            has_finally: false,
            parking: false,
            dependency_model: None,
        }
    }

    pub(crate) fn search<'a>(&'a self, options: &'a Options, pool: &'a Pool) -> Search<'a> {
        Search {
            settings: &self.settings,
            options,
            pool,
            inspector: Some(&*self.front_end),
            split: Split::WHOLE,
            dependency_model: self.dependency_model,
        }
    }

    /// The number of threads at the start, without `finally`.
    pub fn thread_count(&self) -> usize {
        self.settings.roots.len() - usize::from(self.has_finally)
    }

    /// The most spurious wake-ups in one execution.
    pub fn spurious_wakeups(&self) -> u32 {
        self.settings.spurious_wakeups
    }

    /// The most hints that answer `true` in one execution, if there is a bound.
    pub fn unusual_hints(&self) -> Option<u32> {
        Some(self.settings.unusual_hints).filter(|&bound| bound != u32::MAX)
    }

    /// What `Platform::parks` answers.
    pub fn parking(&self) -> bool {
        self.parking
    }
}
