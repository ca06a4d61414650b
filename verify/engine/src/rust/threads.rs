//! Runs a program's threads on coroutines.

use super::audit::Paths;
use super::builder::{Definition, Knobs, Role, lock};
use super::context::{self, Context, Source, outside};
use super::handover::{Free, HeapUse};
use super::history::{Rehearsal, Script, Step};
use super::imports::Object;
use super::locals::Copies;
use super::mirror::Mirror;
use super::{arena, crashes, delays, heap, panics};
use crate::front_end::{
    Failure, FrontEnd, Memory, Origin, Reply, Request, Root, Settings, Threads,
};
use crate::thread::value_of;
use crate::{BugKind, Execution, Position, Program, Verdict};
use corosensei::stack::{DefaultStack, Stack};
use corosensei::{Coroutine, CoroutineResult};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::{Cell, RefCell};
use std::hash::Hash;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::ptr;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};

pub(super) const STACK_SIZE: usize = 2 << 20;

const MOVED: &str = "this cell was on the set-up's stack, and the state moves when the set-up returns \
    it; put whatever the state points to into a `Box`, or into a node from `allocate`";

/// How often a loop gets the costly rehearsals, on each worker.
const EARLY_VISITS: u32 = 8;
const EARLY_EXITS: u32 = 32;
const EARLY_COMBINATIONS: u32 = 8;

/// A [`Definition`], as the engine holds it.
pub(super) struct RustProgram {
    definition: Arc<Definition>,
    /// `None` in the first search.
    follow_up: Option<FollowUp>,
}

/// What the first search has shown that a second one must do.
struct FollowUp {
    /// The frees that hand memory to other threads.
    handovers: Vec<Free>,
    has_symmetry: bool,
    runs_destructor: bool,
}

impl RustProgram {
    pub fn new(definition: Definition) -> Self {
        Self {
            definition: Arc::new(definition),
            follow_up: None,
        }
    }
}

pub(super) fn watch_process() {
    static ONCE: Once = Once::new();
    // SAFETY: this is the only redirection outside the audit's process.
    ONCE.call_once(|| unsafe {
        heap::watch();
        panics::watch();
        crashes::watch();
        delays::watch();
        arena::extent();
    });
}

impl FrontEnd for RustProgram {
    fn settings(&self) -> Settings {
        let follow_up = self.follow_up.as_ref();
        let roots = self.definition.threads.iter().map(|thread| Root {
            twin: thread.role == Role::Twin && follow_up.is_none_or(|it| it.has_symmetry),
            placement: thread.placement,
        });
        Settings {
            roots: roots.collect(),
            spurious_wakeups: self.definition.spurious_wakeups,
            unusual_hints: self.definition.unusual_hints,
            inspects: !self.definition.inspectors.is_empty(),
            inspects_memory: follow_up.is_some_and(|it| it.runs_destructor),
            double_checks: true,
            ..Settings::default()
        }
    }

    fn threads(self: Arc<Self>) -> Box<dyn Threads> {
        watch_process();
        let threads = self.definition.threads.iter();
        let handovers = self.follow_up.as_ref().map(|it| it.handovers.clone());
        Box::new(Coroutines {
            running: threads.map(|_| None).collect(),
            paths: Paths::default(),
            mirror: self.follow_up.is_none().then(Mirror::default),
            worker: Rc::new(Worker::new(&self.definition, handovers.unwrap_or_default())),
        })
    }

    fn inspect(&self, execution: &Execution) -> Result<(), Failure> {
        let mut inspectors = self.definition.inspectors.iter();
        let result = inspectors.try_for_each(|inspector| inspector(execution));
        result.map_err(|message| Failure::new(BugKind::Rejected, message))
    }

    fn inspect_memory(&self, memory: &Memory) -> Result<(), Failure> {
        let mut audit = self.definition.audit.iter();
        audit.try_for_each(|audit| lock(audit).run_destructor(&self.definition, memory))
    }

    fn tuning(&self) -> Vec<(&'static str, u32)> {
        lock(&self.definition.knobs).clone().into_iter().collect()
    }

    fn follow_up(&self) -> Option<Program> {
        let definition = self.definition.clone();
        let handovers = lock(&definition.heap_use).handovers(&definition);
        let follow_up = FollowUp {
            has_symmetry: handovers.is_empty() && !definition.twins_differ.load(Relaxed),
            runs_destructor: (definition.audit.iter()).any(|it| lock(it).destructor_uses_cells),
            handovers,
        };
        let is_needed = !follow_up.has_symmetry || follow_up.runs_destructor;
        (is_needed && self.follow_up.is_none()).then(|| Program {
            has_finally: definition.threads.iter().any(|it| it.role == Role::Finally),
            ..Program::of(Self {
                definition,
                follow_up: Some(follow_up),
            })
        })
    }

    fn before_search(&self) {
        watch_process();
        if let Some(audit) = &self.definition.audit {
            lock(audit).prepare(&self.definition);
        }
    }

    /// State that the checker cannot see makes a bug as doubtful as a pass.
    fn review(&self, verdict: &mut Verdict) {
        if let (Some(audit), false) = (&self.definition.audit, matches!(verdict, Verdict::TimedOut))
            && let Some(refusal) = lock(audit).run(&self.definition)
            // The audit may fail for the very reason that the search has already given.
            && (refusal.position.is_some() || !matches!(verdict, Verdict::Unsupported(_)))
        {
            *verdict = Verdict::Unsupported(refusal);
        }
        if let Verdict::Bug(bug) = verdict
            && matches!(bug.kind, BugKind::Hang | BugKind::LostWakeup)
        {
            let unwinding = lock(&self.definition.unwinding);
            let is_there = |(at, _): &(&Position, _)| bug.message.contains(&format!("{at}:"));
            if let Some((_, panic)) = unwinding.iter().find(is_there) {
                bug.message += &format!(" A thread gets there while it unwinds. {panic}");
            }
        }
    }
}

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
    histories: Vec<RefCell<Vec<Step>>>,
    visits: RefCell<FxHashMap<Position, u32>>,
    exits: RefCell<FxHashMap<Position, u32>>,
    combinations: RefCell<FxHashMap<Vec<Position>, u32>>,
    /// The context of the coroutine that has just started.
    started: Cell<*const Context<'static>>,
    stacks: RefCell<Vec<Range<usize>>>,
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
struct Run {
    coroutine: Coroutine<Reply, Request, ()>,
    context: *const Context<'static>,
}

impl Run {
    /// # Safety
    /// The run is abandoned while `worker` and `source` are still there.
    unsafe fn start(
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

    fn resume(&mut self, reply: Reply) -> Request {
        match self.coroutine.resume(reply) {
            CoroutineResult::Yield(request) => request,
            CoroutineResult::Return(()) => unreachable!("a thread ends with a request"),
        }
    }

    /// Stops it without unwinding: destructors would call the platform, with no execution to belong
    /// to. Whatever the thread holds on the heap is leaked.
    fn abandon(mut self) -> DefaultStack {
        // SAFETY: the context is in the coroutine's first frame. Nothing else points into its
        // stack, as cells there and pointers to it are refused.
        unsafe {
            (*self.context).release();
            self.coroutine.force_reset();
        }
        self.coroutine.into_stack()
    }
}

struct Coroutines {
    running: Vec<Option<Run>>,
    paths: Paths,
    mirror: Option<Mirror>,
    worker: Rc<Worker>,
}

impl Coroutines {
    fn retire(&mut self, thread: usize) -> Option<DefaultStack> {
        let run = self.running[thread].take()?;
        // SAFETY: the context lives until the run is abandoned.
        let context = unsafe { &*run.context };
        let (is_identified, idle_rounds) = (context.identified.get(), context.idle_rounds.take());
        let stack = run.abandon();
        let mut history = self.worker.histories[thread].borrow_mut();
        if self.worker.program.audit.is_some() && self.worker.handovers.is_empty() {
            self.paths.offer(thread, &history, idle_rounds);
        }
        if let Some(mirror) = self.mirror.as_mut().filter(|_| !is_identified) {
            mirror.offer(&self.worker, thread, &history);
        }
        history.clear();
        self.worker.copies[thread].borrow_mut().clear();
        Some(stack)
    }
}

impl Threads for Coroutines {
    fn start(&mut self, thread: usize, _entry: u64) -> Request {
        let stack = self.retire(thread).unwrap_or_else(|| {
            let stack = new_stack();
            let addresses = stack.limit().get()..stack.base().get();
            self.worker.stacks.borrow_mut().push(addresses);
            stack
        });
        let source = Source::Search(&self.worker.histories[thread]);
        // SAFETY: `self` keeps the worker alive, and abandons its runs when it is dropped.
        let (run, request) = unsafe { Run::start(&self.worker, thread, source, stack) };
        self.running[thread] = Some(run);
        request
    }

    fn resume(&mut self, thread: usize, reply: Reply) -> Request {
        let run = self.running[thread].as_mut();
        run.expect("a started thread").resume(reply)
    }

    fn origin(&mut self, address: usize, size: usize) -> Result<Origin, String> {
        if let Some(thread) = arena::owner(address) {
            return Ok(Origin::Node(thread));
        }
        let set_up = &self.worker.program.set_up;
        if set_up.stack.contains(&address) {
            return Err(MOVED.to_owned());
        }
        if set_up.is_stray(address..address.saturating_add(size)) {
            // There is no cell, unless a thread makes a larger node in the place of a freed one.
            return Ok(Origin::Node(0));
        }
        match peek(address, size) {
            Ok(value) => Ok(Origin::Fixed(value)),
            Err(error) if error.raw_os_error() == Some(libc::EFAULT) => Ok(Origin::Unmapped),
            Err(error) => Err(format!("cannot read a cell's first value: {error}")),
        }
    }
}

impl Drop for Coroutines {
    fn drop(&mut self) {
        (0..self.running.len()).for_each(|thread| drop(self.retire(thread)));
        let program = &self.worker.program;
        lock(&program.knobs).append(&mut self.worker.knobs.take());
        lock(&program.heap_use).append(self.worker.heap_use.take());
        if let Some(audit) = &program.audit {
            lock(audit).pending.append(&mut self.paths.chosen);
        }
    }
}

/// Reads memory through a pipe, so that a wild pointer gives an error and not a crash.
fn peek(address: usize, size: usize) -> io::Result<u64> {
    let (mut reader, writer) = io::pipe()?;
    let source = ptr::with_exposed_provenance(address);
    // SAFETY: the kernel checks the address, and only reads from it.
    if unsafe { libc::write(writer.as_raw_fd(), source, size) } < 0 {
        return Err(io::Error::last_os_error());
    }
    drop(writer);
    let mut bytes = [0; 8];
    reader.read_exact(&mut bytes[..size])?;
    Ok(value_of(&bytes[..size]))
}
