//! The state of the program thread that is running on this operating-system thread.

use super::audit;
use super::builder::{Environment, Knobs, Role};
use super::heap::Blocks;
use super::history::{Rehearsal, Script, Step};
use super::nodes::Nodes;
use super::panics::{self, Panic};
use super::retries::{Cycle, SpuriousFailure};
use super::worker::Worker;
use crate::front_end::{Failure, Reply, Request};
use crate::{BugKind, MAX_STEPS, Placement, Position};
use corosensei::Yielder;
use std::cell::{Cell, RefCell};
use std::hint::black_box;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};
use std::{ptr, thread};

thread_local! {
    static CURRENT: Cell<*const Context<'static>> = const { Cell::new(ptr::null()) };
    static SETUP: RefCell<(Environment, Knobs)> = RefCell::default();
}

/// Runs a program's set-up, and tells which knobs it read.
pub(super) fn set_up<S>(environment: &Environment, setup: impl FnOnce() -> S) -> (S, Knobs) {
    let outer = SETUP.replace((environment.clone(), Knobs::new()));
    let state = setup();
    (state, SETUP.replace(outer).1)
}

/// Calls `query` with the environment of the running thread or set-up.
pub(super) fn with_environment<T>(query: impl FnOnce(&Environment, &mut Knobs) -> T) -> T {
    let Some(context) = current() else {
        return SETUP.with_borrow_mut(|(environment, knobs)| query(environment, knobs));
    };
    let Worker { program, knobs, .. } = context.worker;
    context.as_checker(|| query(&program.environment, &mut knobs.borrow_mut()))
}

/// The running program thread; `None` in the set-up. Use it only during the current call.
#[inline]
pub(super) fn current() -> Option<&'static Context<'static>> {
    let context = audit::running().map_or_else(|| CURRENT.get(), Cell::get);
    // SAFETY: the pointer is set only while the thread that owns the context runs, and the context
    // outlives every call that this thread makes.
    unsafe { context.as_ref() }
}

#[inline]
fn replace_current(context: *const Context<'static>) -> *const Context<'static> {
    match audit::running() {
        Some(running) => running.replace(context),
        None => CURRENT.replace(context),
    }
}

/// Runs `body` as if no program thread were running.
#[inline]
pub(super) fn outside<T>(body: impl FnOnce() -> T) -> T {
    let this = replace_current(ptr::null());
    let result = body();
    replace_current(this);
    result
}

/// Gives a variable another value until it is dropped, even by unwinding.
///
/// The audit's fault handler reads such variables. Without the fences, the compiler would see no
/// reader, and could leave the value out.
pub(super) struct Override<'a, T: Copy>(&'a Cell<T>, T);

impl<'a, T: Copy> Override<'a, T> {
    #[inline]
    pub fn new(variable: &'a Cell<T>, value: T) -> Self {
        let old = variable.replace(value);
        compiler_fence(SeqCst);
        Self(variable, old)
    }
}

impl<T: Copy> Drop for Override<'_, T> {
    #[inline]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        self.0.set(self.1);
        compiler_fence(SeqCst);
    }
}

/// Where the replies of one run of a thread come from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    /// The search. The run's steps are added to the history.
    Search(&'a RefCell<Vec<Step>>),
    Rehearsal(&'a Script<'a>, &'a Cell<Rehearsal>),
}

/// Where a thread stood when an attempt began.
#[derive(Clone, Copy)]
pub(super) struct Start {
    pub step: usize,
    pub request: usize,
    /// The first address of the nodes that it makes.
    pub address: usize,
    /// It, or one around it, is dropped if it fails.
    pub awaiting: bool,
}

pub(super) struct Context<'a> {
    yielder: &'a Yielder<Reply, Request>,
    pub worker: &'a Worker,
    pub source: Source<'a>,
    pub thread: usize,
    pub placement: Placement,
    /// The thread's own frames lie below this address.
    pub stack_top: Cell<usize>,
    /// Whether the thread's own code runs, and not the checker's.
    pub in_program: Cell<bool>,
    pub untracked: Cell<bool>,
    pub renamed: Cell<Option<Position>>,
    /// Whether a failed attempt of `retry` may be followed by another.
    pub retries: Cell<bool>,
    pub times_out: Cell<bool>,
    pub identified: Cell<bool>,
    /// The steps are the requests but those that end an attempt.
    pub steps: Cell<usize>,
    pub requests: Cell<usize>,
    /// The innermost attempt.
    pub attempt: Cell<Option<Start>>,
    /// How many effects the thread has had, and where the last one was.
    pub effects: Cell<(u32, Position)>,
    /// The step of the last effect, or after the last attempt that the search has let it repeat.
    pub quiet_since: Cell<usize>,
    /// The value of a commit that leaves its cell as it was. It is held back, and dropped if a
    /// failed attempt ends with it, so that a swap-based spin waits as a load-based one does.
    pub idle_commit: Cell<Option<u64>>,
    pub nodes: RefCell<Nodes>,
    pub blocks: RefCell<Blocks>,
    pub misses: RefCell<Vec<SpuriousFailure>>,
    pub cycles: RefCell<Vec<Cycle>>,
    /// The steps of each attempt that the search could leave out.
    pub idle_rounds: RefCell<Vec<Range<usize>>>,
    /// Where it has called the platform while printing.
    pub printed_at: Cell<Option<Position>>,
    /// Those since the thread last called the platform without unwinding.
    pub panics: RefCell<Vec<Panic>>,
    last_position: Cell<Position>,
}

impl Context<'_> {
    /// The position of the caller, or the one that `with_site` put in its place.
    #[track_caller]
    #[inline]
    pub fn position(&self) -> Position {
        self.renamed.get().unwrap_or(Position::caller())
    }

    /// The thread's last call of the platform, or else where it is defined.
    pub fn last_position(&self) -> Position {
        self.last_position.get()
    }

    /// Runs code of the checker's, whose allocations and writes are not the thread's.
    #[inline]
    pub fn as_checker<T>(&self, body: impl FnOnce() -> T) -> T {
        let _inside = Override::new(&self.in_program, false);
        body()
    }

    pub fn is_finally(&self) -> bool {
        self.worker.program.threads[self.thread].role == Role::Finally
    }

    pub fn is_rehearsal(&self) -> bool {
        matches!(self.source, Source::Rehearsal(..))
    }

    /// Performs a request that other threads cannot see.
    pub fn ask(&self, mut request: Request) -> Reply {
        let _inside = Override::new(&self.in_program, false);
        self.flush_commit();
        let position = request.source.position;
        if position.line != 0 {
            self.last_position.set(position);
        }
        if !thread::panicking() {
            self.panics.borrow_mut().clear();
        }
        let (step, index) = (Step::of(&request), self.steps.get());
        self.steps.set(index + 1);
        let history = match self.source {
            Source::Search(history) => history,
            Source::Rehearsal(script, outcome) => {
                audit::step_done();
                let Some(expected) = script.matching(index, &step) else {
                    self.stop();
                };
                outcome.update(|so_far| Rehearsal {
                    matched: index + 1,
                    ..so_far
                });
                return expected.reply;
            }
        };
        if index >= MAX_STEPS {
            self.refuse_length();
        }
        request.awaiting = self.attempt.get().is_some_and(|attempt| attempt.awaiting);
        let reply = self.suspend(request);
        history.borrow_mut().push(Step { reply, ..step });
        self.refuse_if_spinning();
        reply
    }

    pub fn refuse_length(&self) -> ! {
        let message = format!(
            "a thread took more than {MAX_STEPS} steps; if it waits for another thread, write the \
             loop with `await_until`, `retry` or `poll`, as well as those in any lock that it takes, \
             and keep a count that only affects timing in `advise`"
        );
        self.refuse(self.last_position(), message)
    }

    #[inline]
    pub fn flush_commit(&self) {
        if let Some(value) = self.idle_commit.take() {
            self.ask(Request::commit(value));
        }
    }

    /// Notes a change at `address` that other threads may see. They cannot see the nodes that the
    /// running attempt has made, unless it publishes them, which is an effect.
    pub fn note_effect(&self, at: Position, address: usize) {
        self.quiet_since.set(self.steps.get());
        let is_private =
            |start: Start| (start.address..self.nodes.borrow().next).contains(&address);
        if !self.attempt.get().is_some_and(is_private) {
            self.effects.update(|(count, _)| (count + 1, at));
        }
    }

    /// Ends the attempt that took these `steps` with `request`, a spin or a back-out. Returns if there
    /// is to be another.
    pub fn end_attempt(&self, request: Request, steps: Range<usize>) {
        if !steps.is_empty() {
            self.idle_rounds.borrow_mut().push(steps);
        }
        self.judge_retries();
        self.note_if_unwinding(request.source.position);
        self.suspend(request);
        self.quiet_since.set(self.steps.get());
    }

    /// Lets a report say why a thread that is stuck at `at` came there.
    pub fn note_if_unwinding(&self, at: Position) {
        if thread::panicking()
            && !self.is_rehearsal()
            && let Some(panic) = self.panics.borrow().last()
        {
            self.worker.program.note_unwinding(at, self.describe(panic));
        }
    }

    /// Ends the thread with its last step.
    pub fn end(&self, request: Request) -> ! {
        self.in_program.set(false);
        match self.source {
            Source::Search(history) => {
                self.flush_commit();
                history.borrow_mut().push(Step::of(&request));
                self.judge_retries();
                self.suspend(request);
            }
            Source::Rehearsal(..) => _ = self.ask(request),
        }
        self.stop()
    }

    pub fn refuse(&self, at: Position, message: impl Into<String>) -> ! {
        self.in_program.set(false);
        self.leave(Request::refuse(at, message))
    }

    /// Ends the thread with a request that is no step of its own.
    pub fn leave(&self, request: Request) -> ! {
        self.suspend(request);
        unreachable!("a thread is not resumed after its end")
    }

    /// Ends a rehearsal.
    pub fn stop(&self) -> ! {
        self.leave(Request::finish(0))
    }

    /// Ends the thread where the process would have aborted.
    pub fn abort(&self) -> ! {
        self.in_program.set(false);
        let cause = self.panics.borrow().first().cloned();
        let Some(mut cause) = cause.filter(|_| thread::panicking()) else {
            let (thread, at) = (self.thread, self.last_position());
            self.fail(
                at,
                format!("Thread {thread} aborts the process after {at}."),
            );
        };
        cause.message += " (and that aborts the process)";
        self.fail_with(&cause)
    }

    pub fn fail_with(&self, panic: &Panic) -> ! {
        self.in_program.set(false);
        let at = panic.position.unwrap_or(self.last_position());
        self.fail(at, self.describe(panic))
    }

    fn fail(&self, at: Position, message: String) -> ! {
        self.end(Request::fail(at, Failure::new(BugKind::Assertion, message)))
    }

    /// Ends the thread with the bug that it does `what`, which is followed by the position.
    pub fn fail_after_free(&self, at: Position, what: &str) -> ! {
        self.in_program.set(false);
        let message = format!("Thread {} {what} {at}.", self.thread);
        self.end(Request::fail(
            at,
            Failure::new(BugKind::UseAfterFree, message),
        ))
    }

    fn describe(&self, Panic { position, message }: &Panic) -> String {
        let at = position.unwrap_or(self.last_position());
        format!("Thread {} panics at {at}: {message}", self.thread)
    }

    /// Hands `request` to whoever runs the coroutine, which may drop it without unwinding.
    fn suspend(&self, request: Request) -> Reply {
        self.requests.update(|count| count + 1);
        outside(|| panics::set_aside(|| self.yielder.suspend(request)))
    }
}

/// The body of the coroutine of thread number `thread`.
pub(super) fn run(
    worker: &Worker,
    thread: usize,
    source: Source,
    yielder: &Yielder<Reply, Request>,
) -> ! {
    let definition = &worker.program.threads[thread];
    let context = Context {
        yielder,
        worker,
        source,
        thread,
        placement: definition.placement,
        stack_top: Cell::new(0),
        in_program: Cell::new(false),
        untracked: Cell::new(false),
        renamed: Cell::new(None),
        retries: Cell::new(true),
        times_out: Cell::new(true),
        identified: Cell::new(false),
        steps: Cell::new(0),
        requests: Cell::new(0),
        attempt: Cell::new(None),
        effects: Cell::new((0, Position::NONE)),
        quiet_since: Cell::new(0),
        idle_commit: Cell::new(None),
        nodes: RefCell::new(Nodes::new(match source {
            Source::Rehearsal(script, _) => script.addresses_of.unwrap_or(thread),
            Source::Search(_) => thread,
        })),
        blocks: RefCell::default(),
        misses: RefCell::default(),
        cycles: RefCell::default(),
        idle_rounds: RefCell::default(),
        printed_at: Cell::new(None),
        panics: RefCell::default(),
        last_position: Cell::new(definition.position),
    };
    worker.adopt(&context);
    replace_current(ptr::from_ref(&context).cast());
    if context.is_finally() {
        context.ask(Request::join_all(Position::NONE));
    }
    let result = panic::catch_unwind(AssertUnwindSafe(|| {
        enter_thread(&context, &definition.body)
    }));
    context.in_program.set(false);
    context.refuse_if_printed();
    let Err(payload) = result else {
        audit::note_finish();
        context.end(Request::finish(0))
    };
    let message = panics::message(&*payload);
    let mut known = context.panics.take().into_iter().rev();
    let position = known.find_map(|it| it.position.filter(|_| it.message == message));
    context.fail_with(&Panic { position, message })
}

/// Keeps the thread's frames apart from the one that holds its context. The audit knows its name.
#[inline(never)]
fn enter_thread(context: &Context, body: &dyn Fn()) {
    let marker = 0usize;
    context
        .stack_top
        .set(ptr::from_ref(black_box(&marker)).addr());
    context.in_program.set(true);
    body();
    black_box(&marker);
}

impl Context<'_> {
    /// Frees what the context holds, before its coroutine is dropped without unwinding.
    pub fn release(&self) {
        self.nodes.borrow_mut().release();
        drop((self.blocks.take(), self.misses.take(), self.panics.take()));
        drop((self.cycles.take(), self.idle_rounds.take()));
    }
}
