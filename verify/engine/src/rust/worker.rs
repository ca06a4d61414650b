//! Starts the runs of threads on one operating-system thread, and keeps what they share.

use super::builder::{Definition, Knobs};
use super::context::{self, Context, Source, outside};
use super::handover::{Free, HeapUse};
use super::history::{Rehearsal, Script, Step};
use super::imports::Object;
use super::locals::Copies;
use super::panics;
use crate::Position;
use crate::front_end::{Reply, Request};
use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::{Cell, RefCell};
use std::hash::Hash;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;

pub(super) const STACK_SIZE: usize = 2 << 20;

/// How often a loop gets the costly rehearsals, on each worker.
const EARLY_VISITS: u32 = 8;
const EARLY_EXITS: u32 = 32;
const EARLY_COMBINATIONS: u32 = 8;

/// What the threads on one operating-system thread share.
pub(super) struct Worker {
    pub program: Arc<Definition>,
    pub knobs: RefCell<Knobs>,
    pub thread_locals: Range<usize>,
    pub handovers: Vec<Free>,
    pub heap_use: RefCell<HeapUse>,
    /// For each thread.
    pub copies: Vec<RefCell<Copies>>,
    /// For a rehearsal that compares states: the present one, and the round of each so far.
    pub round_copy: RefCell<Copies>,
    pub states: RefCell<FxHashMap<u128, usize>>,
    /// The line, the column and the depth of the stack.
    pub calls_outside_prints: RefCell<FxHashSet<(u32, u32, usize)>>,
    pub histories: Vec<RefCell<Vec<Step>>>,
    visits: RefCell<FxHashMap<Position, u32>>,
    exits: RefCell<FxHashMap<Position, u32>>,
    combinations: RefCell<FxHashMap<Vec<Position>, u32>>,
    /// The context of the coroutine that has just started.
    started: Cell<*const Context<'static>>,
    pub stacks: RefCell<Vec<Range<usize>>>,
    rehearsal_stack: Cell<Option<DefaultStack>>,
}

impl Worker {
    pub fn new(program: &Arc<Definition>, handovers: Vec<Free>) -> Self {
        let threads = || program.threads.iter();
        Self {
            program: program.clone(),
            knobs: RefCell::default(),
            handovers,
            heap_use: RefCell::default(),
            thread_locals: Object::own().map_or(0..0, |object| object.thread_locals()),
            copies: threads().map(|_| RefCell::default()).collect(),
            round_copy: RefCell::default(),
            states: RefCell::default(),
            calls_outside_prints: RefCell::default(),
            histories: threads().map(|_| RefCell::default()).collect(),
            visits: RefCell::default(),
            exits: RefCell::default(),
            combinations: RefCell::default(),
            started: Cell::new(ptr::null()),
            stacks: RefCell::default(),
            rehearsal_stack: Cell::new(None),
        }
    }

    #[inline]
    pub fn is_on_a_stack(&self, address: usize) -> bool {
        self.stacks.borrow().iter().any(|it| it.contains(&address))
    }

    /// Called by a coroutine that has just started.
    pub fn adopt(&self, context: &Context) {
        self.started.set(ptr::from_ref(context).cast());
    }

    /// Counts a visit of the loop at `at`, and tells whether it is among the first.
    pub fn is_early_visit(&self, at: Position) -> bool {
        count(&self.visits, at) <= EARLY_VISITS
    }

    /// Counts a way out of the loop at `at`, and tells whether it is among the first.
    pub fn is_early_exit(&self, at: Position) -> bool {
        count(&self.exits, at) <= EARLY_EXITS
    }

    /// Counts a path through these loops, and tells whether it is among the first.
    pub fn is_early_combination(&self, loops: impl Iterator<Item = Position>) -> bool {
        count(&self.combinations, loops.collect()) <= EARLY_COMBINATIONS
    }

    /// Runs `thread` from its start, for as long as it follows `script`.
    pub fn rehearse(&self, thread: usize, script: &Script) -> Rehearsal {
        let outcome = Cell::default();
        let stack = self.rehearsal_stack.take().unwrap_or_else(new_stack);
        let run = || {
            // SAFETY: the run is abandoned before this returns.
            let (run, _) =
                unsafe { Run::start(self, thread, Source::Rehearsal(script, &outcome), stack) };
            self.rehearsal_stack.set(Some(run.abandon()));
        };
        outside(|| panics::set_aside(run));
        outcome.get()
    }
}

/// Adds one to the count for `at`, and returns it.
fn count<K: Eq + Hash>(counts: &RefCell<FxHashMap<K, u32>>, at: K) -> u32 {
    let mut counts = counts.borrow_mut();
    let count = counts.entry(at).or_default();
    *count = count.saturating_add(1);
    *count
}

pub(super) fn new_stack() -> DefaultStack {
    DefaultStack::new(STACK_SIZE).expect("memory for a thread's stack")
}

/// One run of a thread.
pub(super) struct Run {
    coroutine: Coroutine<Reply, Request, ()>,
    pub context: *const Context<'static>,
}

impl Run {
    /// # Safety
    /// The run is abandoned while `worker` and `source` are still there.
    pub unsafe fn start(
        worker: &Worker,
        thread: usize,
        source: Source,
        stack: DefaultStack,
    ) -> (Self, Request) {
        // SAFETY: the caller vouches for the lifetimes. Counted references would leak with the frames.
        let (worker, source) = unsafe {
            std::mem::transmute::<(&Worker, Source), (&'static Worker, Source<'static>)>((
                worker, source,
            ))
        };
        let body = move |yielder: &_, _| context::run(worker, thread, source, yielder);
        let mut run = Self {
            coroutine: Coroutine::with_stack(stack, body),
            context: ptr::null(),
        };
        // The thread may rehearse before its first request.
        let outer = worker.started.get();
        let request = run.resume(Reply::default());
        run.context = worker.started.replace(outer);
        (run, request)
    }

    pub fn resume(&mut self, reply: Reply) -> Request {
        match self.coroutine.resume(reply) {
            CoroutineResult::Yield(request) => request,
            CoroutineResult::Return(()) => unreachable!("a thread ends with a request"),
        }
    }

    /// Stops it without unwinding: destructors would call the platform, with no execution to belong
    /// to. Whatever the thread holds on the heap is leaked.
    pub fn abandon(mut self) -> DefaultStack {
        // SAFETY: the context is in the coroutine's first frame. Nothing else points into its
        // stack, as cells there and pointers to it are refused.
        unsafe {
            (*self.context).release();
            self.coroutine.force_reset();
        }
        self.coroutine.into_stack()
    }
}
