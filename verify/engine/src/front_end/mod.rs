//! The interface through which a language, or a library, has its programs checked.
//!
//! A front end turns each thread into a stream of [`Request`]s. The engine answers each with a
//! [`Reply`], and asks for the next. What a thread requests may depend only on the replies that it
//! has had: the engine remembers its answers, and starts it again whenever it needs a new one.
//! Threads that also share memory which the engine does not see set [`Settings::shared_heap`].
//!
//! Here each of two threads stores to one cell:
//!
//! ```
//! use std::sync::Arc;
//! use vsyncer_engine::front_end::{Cell, FrontEnd, Origin, Reply, Request, Root, Settings, Threads};
//! use vsyncer_engine::{Checker, Mode, Options, Position, Program};
//!
//! struct TwoStores;
//!
//! impl FrontEnd for TwoStores {
//!     fn settings(&self) -> Settings {
//!         let mut settings = Settings::default();
//!         settings.roots = vec![Root::default(); 2];
//!         settings
//!     }
//!
//!     fn threads(self: Arc<Self>) -> Box<dyn Threads> {
//!         Box::new(Self)
//!     }
//! }
//!
//! impl Threads for TwoStores {
//!     fn start(&mut self, thread: usize, _entry: u64) -> Request {
//!         let at = Position { file: "stores.c", line: 1, column: 1 };
//!         Request::store(at, Cell { address: 8, size: 4 }, thread as u64, Mode::Relaxed)
//!     }
//!
//!     fn resume(&mut self, _thread: usize, _reply: Reply) -> Request {
//!         Request::finish(0)
//!     }
//!
//!     fn origin(&mut self, _address: usize, _size: usize) -> Result<Origin, String> {
//!         Ok(Origin::Fixed(0))
//!     }
//! }
//!
//! let outcome = Checker::new(Program::of(TwoStores)).run(&Options::default());
//! assert_eq!(outcome.counts.complete, 2);
//! ```

mod interleaving;
mod memory;
mod request;
mod view;

pub use crate::checker::run_here;
pub use interleaving::Interleaving;
pub use memory::{Change, Memory};
pub(crate) use request::FollowingEvents;
pub use request::{Barrier, Cell, Contents, Dependencies, Request};
pub use view::{EventRef, EventView, View};

use crate::{BugKind, Execution, Placement, Verdict};
use std::ops::ControlFlow;
use std::sync::Arc;

/// The most threads in one execution, those that have ended included.
pub const THREAD_LIMIT: usize = crate::graph::LANES;

/// The most events of one thread in one execution. Most requests are one event.
pub const EVENT_LIMIT: usize = 4000;

/// A program, as all workers share it.
pub trait FrontEnd: Send + Sync + 'static {
    fn settings(&self) -> Settings;

    /// Called on each worker, once in each run.
    fn threads(self: Arc<Self>) -> Box<dyn Threads>;

    /// Judges a complete execution, if [`Settings::inspects`].
    fn inspect(&self, _execution: &Execution) -> Result<(), Failure> {
        Ok(())
    }

    /// Judges what a complete execution leaves in memory, if [`Settings::inspects_memory`].
    fn inspect_memory(&self, _memory: &Memory) -> Result<(), Failure> {
        Ok(())
    }

    /// The knobs that the program has read so far, with their values, sorted.
    fn tuning(&self) -> Vec<(&'static str, u32)> {
        Vec::new()
    }

    /// Called first by [`Checker::run`](crate::Checker::run), on the caller's thread.
    fn before_search(&self) {}

    /// Called last by [`Checker::run`](crate::Checker::run), on the caller's thread.
    fn review(&self, _verdict: &mut Verdict) {}

    /// Once the program has verified: a variant of it that must verify too.
    fn follow_up(&self) -> Option<crate::Program> {
        None
    }
}

/// One worker's copy of a program's threads.
pub trait Threads {
    /// Runs `thread` from its beginning to its first request, and drops its earlier state. `entry`
    /// is what [`Request::spawn`] gave, or 0 for a root.
    fn start(&mut self, thread: usize, entry: u64) -> Request;

    /// Runs `thread` from its last request to its next.
    fn resume(&mut self, thread: usize, reply: Reply) -> Request;

    /// Where a cell's first value comes from. Asked once for each cell; an error is a refusal.
    fn origin(&mut self, address: usize, size: usize) -> Result<Origin, String>;

    /// With a shared heap: drops the run, finished or not. Its threads are then started again.
    fn restart(&mut self) {}

    /// With a shared heap: the thread of `event`, the last of its request, is about to be resumed.
    fn performed(&mut self, _view: &View, _event: EventRef) {}

    /// With a shared heap: all threads have finished.
    fn complete(&mut self) -> Result<(), Failure> {
        Ok(())
    }

    /// With a shared heap: no thread can move. `Break` ends the search as timed out.
    fn concluded(&mut self, _view: &View, _complete: bool) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// With a shared heap: whether a read of a cell may be given `value`, which comes from an earlier run,
    /// before it is written in this one. Load buffering is explored only for such values.
    fn may_speculate(&mut self, _address: usize, _value: u64) -> bool {
        false
    }

    /// With a shared heap: from now on, or no longer, the replies may be of no real execution.
    fn speculating(&mut self, _speculating: bool) {}
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The threads that exist from the start. The default is one.
    pub roots: Vec<Root>,
    /// The most spurious wake-ups in one execution. The default is 1.
    pub spurious_wakeups: u32,
    /// The most hints that answer `true` in one execution. By default any may.
    pub unusual_hints: u32,
    /// Whether to call [`FrontEnd::inspect`].
    pub inspects: bool,
    /// Whether to call [`FrontEnd::inspect_memory`].
    pub inspects_memory: bool,
    /// The threads share real memory, so a thread depends on all that happens before it.
    ///
    /// The engine then keeps one run of the whole program in step with its graph, and begins another
    /// when it has gone back. It resumes threads in an order that agrees with happens-before, and
    /// only with values that the model allows. The values may differ from run to run, as pointers
    /// do; the operations, positions and cells may not.
    pub shared_heap: bool,
    /// Whether to refuse a thread that makes no request for five seconds. The default is true.
    pub watchdog: bool,
    /// Whether to run a thread twice to each new fixed cell, and to its first end, and to refuse it
    /// if the runs differ.
    pub double_checks: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            roots: vec![Root::default()],
            spurious_wakeups: 1,
            unusual_hints: u32::MAX,
            inspects: false,
            inspects_memory: false,
            shared_heap: false,
            watchdog: true,
            double_checks: false,
        }
    }
}

/// A thread that exists from the start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Root {
    /// It is symmetric to the root before it.
    pub twin: bool,
    /// Shown in reports.
    pub placement: Placement,
}

/// Where a cell's first value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// It exists from the start, with this value.
    Fixed(u64),
    /// It is part of what this thread allocates.
    Node(usize),
    /// It is not memory, so an access is a bug.
    Unmapped,
}

/// What a thread learns from a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    pub value: u64,
    /// The alternative taken at a choice; 1 for the spurious failure of a weak exchange.
    pub variant: u8,
    /// The value read is that of memory which was allocated [`Contents::Unwritten`].
    pub unwritten: bool,
}

impl Reply {
    pub(crate) fn of(value: u64, variant: u8) -> Self {
        Self {
            value,
            variant,
            unwritten: false,
        }
    }
}

/// The variants of the reply to [`Request::futex_wait`].
pub struct Wakeup;

impl Wakeup {
    pub const WOKEN: u8 = 0;
    pub const CHANGED: u8 = 1;
    pub const TIMED_OUT: u8 = 2;
}

/// A bug that the front end has found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub(crate) kind: BugKind,
    pub(crate) title: Option<&'static str>,
    pub(crate) message: String,
}

impl Failure {
    /// `message` becomes that of the [`Bug`](crate::Bug), as it is.
    pub fn new(kind: BugKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            title: None,
            message: message.into(),
        }
    }

    /// Names the bug more exactly than its kind does; see [`Bug::title`](crate::Bug::title).
    #[must_use]
    pub fn titled(mut self, title: &'static str) -> Self {
        self.title = Some(title);
        self
    }
}
