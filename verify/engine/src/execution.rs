//! One execution, as reports and `inspect` functions see it.

use crate::graph::Clock;
use crate::{Mode, Placement, Position};
use serde::Serialize;

#[derive(Clone, Debug, Serialize)]
pub struct Execution {
    /// In the order in which the program names them. The `finally` thread, if any, is last.
    pub threads: Vec<ThreadTrace>,
    /// In the order of their first use, thread by thread.
    pub locations: Vec<Location>,
    /// Whether it has a data race. Set only when data races are not reported as bugs.
    pub racy: bool,
    #[serde(skip)]
    pub(crate) details: Vec<Vec<Detail>>,
    /// The title of the bug that it shows.
    #[serde(skip)]
    pub(crate) title: Option<&'static str>,
    #[serde(skip)]
    pub(crate) early_reads: Vec<StepId>,
}

/// What is known of a step besides its [`Step`].
#[derive(Clone, Debug)]
pub(crate) struct Detail {
    /// Its event's index in its thread.
    pub event: usize,
    pub happens_before: Clock,
    pub tag: u32,
    pub role: Option<Role>,
}

/// What a step does that its kind does not tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It starts this thread. Its kind is `Fence`.
    Spawn(usize),
    /// It waits for this thread. Its kind is `Fence`.
    Join(usize),
    /// It reads or writes for a [`lock`](crate::front_end::Request::lock).
    Lock,
}

impl Execution {
    pub fn step(&self, id: StepId) -> &Step {
        &self.threads[id.thread].steps[id.index]
    }

    /// No step happens before itself.
    pub fn happens_before(&self, earlier: StepId, later: StepId) -> bool {
        let index = self.details[earlier.thread][earlier.index].event;
        let clock = &self.details[later.thread][later.index].happens_before;
        earlier != later && index < clock.get(earlier.thread)
    }

    /// The reads that load buffering lets see a write which they lead to. Without their
    /// `reads_from`, the steps can be put in an order in which each comes after its causes.
    pub fn early_reads(&self) -> &[StepId] {
        &self.early_reads
    }

    /// What the step's request was [`tagged`](crate::front_end::Request::tagged) with, or 0.
    pub fn tag(&self, id: StepId) -> u32 {
        self.details[id.thread][id.index].tag
    }

    pub fn role(&self, id: StepId) -> Option<Role> {
        self.details[id.thread][id.index].role
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct ThreadTrace {
    pub steps: Vec<Step>,
    /// The values that the thread passed to [`observe`](crate::observe).
    pub observed: Vec<u64>,
    pub placement: Placement,
    pub end: End,
}

/// Where a thread stands after its last step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum End {
    Finished,
    /// Its last steps are a failed attempt of an await.
    Spinning,
    Asleep,
    /// It panicked.
    Failed,
    Running,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct StepId {
    pub thread: usize,
    pub index: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Step {
    pub kind: StepKind,
    pub position: Position,
    /// `None` for plain accesses, and for steps that have no ordering.
    pub mode: Option<Mode>,
    /// An index into [`Execution::locations`].
    pub location: Option<usize>,
    /// The value read, written or chosen; the address allocated or freed; or, for a wake, a mask
    /// with a bit for each thread that it woke.
    pub value: u64,
    /// The write that a read saw (`None` is the initial value), or the wake that ended a sleep.
    pub reads_from: Option<StepId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum StepKind {
    Read,
    FailedExchange,
    /// The read of a read-modify-write. Its `UpdateWrite` follows, unless it is the last step of a
    /// failed await attempt, where writing back the same value changes nothing.
    UpdateRead,
    UpdateWrite,
    Write,
    Fence,
    Allocate,
    Free,
    /// A `hint` or a `choose`.
    Choice,
    /// The read with which a futex wait begins.
    FutexCompare,
    FutexSleep,
    FutexTimeout,
    FutexSpurious,
    FutexWoken,
    FutexWake,
}

/// One memory cell.
#[derive(Clone, Debug, Serialize)]
pub struct Location {
    pub address: usize,
    /// The `Allocate` step of the node that holds it. `None` for set-up state and statics.
    pub owner: Option<StepId>,
    pub initial: u64,
    /// Its writes in coherence order, after the initial value.
    pub coherence: Vec<StepId>,
}
