//! The state of the program thread that is running on this operating-system thread.

use super::arena;
use super::builder::{Definition, Environment, Knobs, Role};
use super::journal::{Journal, deed};
use crate::front_end::{Reply, Request};
use crate::thread::{Op, Target};
use crate::{MAX_STEPS, Placement, Position};
use corosensei::Yielder;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::ptr;
use std::sync::{Mutex, Once, PoisonError};

thread_local! {
    static CURRENT: Cell<*const Context<'static>> = const { Cell::new(ptr::null()) };
    static SETUP: RefCell<(Environment, Knobs)> = RefCell::default();
}

/// Runs a program's set-up, and tells which knobs it read.
pub(crate) fn set_up<S>(environment: &Environment, setup: impl FnOnce() -> S) -> (S, Knobs) {
    let outer = SETUP.replace((environment.clone(), Knobs::new()));
    let state = setup();
    (state, SETUP.replace(outer).1)
}

/// Calls `query` with the environment of the running thread or set-up.
pub(super) fn with_environment<T>(query: impl FnOnce(&Environment, &mut Knobs) -> T) -> T {
    match current() {
        Some(context) => query(context.environment, &mut context.knobs.borrow_mut()),
        None => SETUP.with_borrow_mut(|(environment, knobs)| query(environment, knobs)),
    }
}

/// The running program thread; `None` in the set-up. Use it only during the current call.
pub(super) fn current() -> Option<&'static Context<'static>> {
    // SAFETY: the pointer is set only while the thread that owns the context runs, and the context
    // outlives every call that this thread makes.
    unsafe { CURRENT.get().as_ref() }
}

pub(super) struct Context<'a> {
    yielder: &'a Yielder<Reply, Request>,
    environment: &'a Environment,
    knobs: &'a RefCell<Knobs>,
    journal: &'a RefCell<Journal>,
    /// While a failed attempt is repeated, the position of its loop.
    repeating: Cell<Option<Position>>,
    pub thread: usize,
    pub placement: Placement,
    pub renamed: Cell<Option<Position>>,
    /// Whether a failed attempt of `retry` may be followed by another.
    pub retries: Cell<bool>,
    steps: Cell<usize>,
    next_address: Cell<usize>,
    /// What `next_address` was when the innermost attempt began.
    attempt_address: Cell<usize>,
    /// How many attempts that are dropped on failure enclose the running code.
    awaits: Cell<u32>,
    /// How many effects the thread has had, and where the last one was.
    effects: Cell<(u32, Position)>,
    /// A commit that leaves its cell as it was. It is held back, and dropped if a failed attempt
    /// ends with it, so that a swap-based spin waits as a load-based one does.
    idle_commit: Cell<Option<Request>>,
    /// Set while the thread unwinds, when its destructors' accesses are ignored.
    panic: RefCell<Option<(Position, String)>>,
}

/// Where a thread stood when an attempt began.
#[derive(Clone, Copy)]
pub(super) struct Start {
    step: usize,
    address: usize,
}

/// How an attempt of an await or retry loop ended.
pub(super) enum Attempt<T> {
    Succeeded(T),
    /// It failed and changed nothing.
    Idle(Start),
    /// It failed, with an effect at this position.
    Effect(Position),
}

impl Context<'_> {
    /// The position of the caller, or the one that `with_site` put in its place.
    #[track_caller]
    pub fn position(&self) -> Position {
        self.renamed.get().unwrap_or(Position::caller())
    }

    /// Performs an action that other threads cannot see.
    pub fn ask(&self, mut request: Request) -> Reply {
        if let Some(commit) = self.idle_commit.take() {
            self.ask(commit);
        }
        self.steps.set(self.steps.get() + 1);
        if self.steps.get() > MAX_STEPS {
            let message = format!(
                "a thread took more than {MAX_STEPS} steps; a loop that waits for another thread \
                 must be written with `await_until`, `retry` or `poll`"
            );
            self.refuse(request.source.position, message);
        }
        if self.panic.borrow().is_some() {
            return Reply::default();
        }
        let (index, deed) = (self.steps.get() - 1, deed(&request));
        if let Some(position) = self.repeating.get() {
            let recalled = self.journal.borrow().recall(index, deed);
            return recalled.unwrap_or_else(|| self.refuse_state(position));
        }
        let awaiting = self.awaits.get() > 0;
        request.awaiting = awaiting;
        let reply = self.suspend(request);
        if awaiting {
            self.journal.borrow_mut().record(index, deed, reply);
        }
        reply
    }

    /// Performs an action that a failed await attempt may have only on nodes that it made itself.
    /// Nobody sees those, unless it publishes them, which is an effect.
    pub fn effect(&self, request: Request) -> Reply {
        let address = match (request.op, request.target) {
            (Op::Allocate | Op::Free, _) => request.value as usize,
            (Op::Store | Op::Commit, Target::Cell { address, .. }) => address,
            _ => 0,
        };
        if !(self.attempt_address.get()..self.next_address.get()).contains(&address) {
            let (count, _) = self.effects.get();
            self.effects.set((count + 1, request.source.position));
        }
        self.ask(request)
    }

    /// Performs the write half of a read-modify-write that read `old`.
    pub fn commit(&self, request: Request, old: u64) {
        if request.value == old {
            self.idle_commit.set(Some(request));
        } else {
            self.effect(request);
        }
    }

    /// Makes one attempt. If `droppable`, the caller ends the thread should it be idle.
    pub fn attempt<T>(&self, droppable: bool, attempt: impl FnOnce() -> Option<T>) -> Attempt<T> {
        if let Some(commit) = self.idle_commit.take() {
            self.ask(commit);
        }
        let (step, address) = (self.steps.get(), self.next_address.get());
        let (effects, _) = self.effects.get();
        let awaits = self
            .awaits
            .replace(self.awaits.get() + u32::from(droppable));
        let outer_address = self.attempt_address.replace(address);
        let outcome = attempt();
        self.attempt_address.set(outer_address);
        self.awaits.set(awaits);
        match (outcome, self.effects.get()) {
            (Some(value), _) => Attempt::Succeeded(value),
            (None, (count, _)) if count == effects => Attempt::Idle(Start { step, address }),
            (None, (_, position)) => Attempt::Effect(position),
        }
    }

    /// Ends the thread after an idle attempt of the loop at `position`, once it has shown that it
    /// would do the same again.
    pub fn spin<T>(&self, position: Position, start: Start, attempt: impl Fn() -> Option<T>) -> ! {
        if let Some(outer) = self.repeating.replace(Some(position)) {
            self.refuse_state(outer);
        }
        let (end, repeats) = (
            self.steps.get(),
            self.journal.borrow_mut().repeats(position),
        );
        for _ in 0..repeats {
            self.idle_commit.take();
            self.steps.set(start.step);
            self.next_address.set(start.address);
            let idle = matches!(self.attempt(true, &attempt), Attempt::Idle(_));
            if !idle || self.steps.get() != end {
                self.refuse_state(position);
            }
        }
        self.end(Request::new(Op::Spin, position, start.step as u64))
    }

    fn refuse_state(&self, position: Position) -> ! {
        self.idle_commit.take();
        let message = "a failed attempt of this loop has a side effect on the next: given the same \
                       values, they do not do the same";
        self.refuse(position, message.to_owned())
    }

    /// The address of a new node.
    pub fn reserve(&self, size: usize, align: usize, position: Position) -> usize {
        let address = self.next_address.get().next_multiple_of(align.max(8));
        self.next_address.set(address + size.max(1));
        if self.next_address.get() > arena::start(self.thread) + arena::SIZE {
            let message = format!("a thread allocated more than {} bytes", arena::SIZE);
            self.refuse(position, message);
        }
        address
    }

    pub fn refuse(&self, position: Position, message: String) -> ! {
        self.end(Request::new(Op::Refuse, position, 0).noting(message))
    }

    /// Ends the thread. Its coroutine is dropped without unwinding.
    pub fn end(&self, mut request: Request) -> ! {
        if let Some(commit) = self.idle_commit.take().filter(|_| request.op != Op::Spin) {
            self.ask(commit);
        }
        if let Some((position, message)) = self.panic.take() {
            request = Request::new(Op::Panic, position, 0).noting(message);
        }
        self.suspend(request);
        unreachable!("a thread is not resumed after its end")
    }

    fn suspend(&self, request: Request) -> Reply {
        let this = CURRENT.replace(ptr::null());
        let reply = self.yielder.suspend(request);
        CURRENT.set(this);
        reply
    }
}

/// The body of the coroutine of `program`'s thread number `thread`.
pub(super) fn run(
    program: &Definition,
    thread: usize,
    knobs: &RefCell<Knobs>,
    journal: &RefCell<Journal>,
    yielder: &Yielder<Reply, Request>,
) -> ! {
    let definition = &program.threads[thread];
    let context = Context {
        yielder,
        environment: &program.environment,
        knobs,
        journal,
        repeating: Cell::new(None),
        thread,
        placement: definition.placement,
        renamed: Cell::new(None),
        retries: Cell::new(true),
        steps: Cell::new(0),
        attempt_address: Cell::new(usize::MAX),
        next_address: Cell::new(arena::start(thread)),
        awaits: Cell::new(0),
        effects: Cell::new((0, Position::NONE)),
        idle_commit: Cell::new(None),
        panic: RefCell::new(None),
    };
    CURRENT.set(ptr::from_ref(&context).cast());
    if definition.role == Role::Finally {
        context.ask(Request::new(Op::JoinAll, Position::NONE, 0));
    }
    let op = match panic::catch_unwind(AssertUnwindSafe(&definition.body)) {
        Ok(()) => Op::Finish,
        Err(_) => Op::Panic,
    };
    let end = Request::new(op, Position::NONE, 0);
    context.end(if op == Op::Panic {
        end.noting("panic".to_owned())
    } else {
        end
    })
}

/// Makes panics of program threads silent, and keeps their message. Others print as before.
pub(super) fn catch_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| match current() {
            Some(context) if context.panic.borrow().is_none() => {
                context.panic.replace(Some(describe(info)));
            }
            _ => previous(info),
        }));
    });
}

fn describe(info: &PanicHookInfo) -> (Position, String) {
    static FILES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let position = info.location().map_or(Position::NONE, |location| {
        let mut files = FILES.lock().unwrap_or_else(PoisonError::into_inner);
        let known = files.get(location.file()).copied();
        let file = known.unwrap_or_else(|| location.file().to_owned().leak());
        files.insert(file);
        Position {
            file,
            line: location.line(),
            column: location.column(),
        }
    });
    let payload = info.payload();
    let owned = || payload.downcast_ref::<String>().map(String::as_str);
    let message = payload.downcast_ref::<&str>().copied().or_else(owned);
    (position, message.unwrap_or("panic").to_owned())
}
