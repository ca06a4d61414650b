//! Builds a program: shared state, threads, and the bounds of the search.

use super::audit::Audit;
use super::context::set_up;
use super::destructor::Destructor;
use super::handover::HeapUse;
use super::program::{RustProgram, watch_process};
use super::set_up::SetUpMemory;
use super::states::Recurrence;
use crate::{Execution, MAX_THREADS, Placement, Position, Program};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Inspector = Arc<dyn Fn(&Execution) -> Result<(), String> + Send + Sync>;
type Body<S> = Arc<dyn Fn(&S) + Send + Sync>;

/// What the platform tells every thread.
#[derive(Clone, Default)]
pub(super) struct Environment {
    pub parking: bool,
    pub forked: bool,
    pub tuning: BTreeMap<String, u32>,
}

/// The knobs that have been read, and their values.
pub(super) type Knobs = BTreeMap<&'static str, u32>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    First,
    /// Symmetric to the thread before it.
    Twin,
    Finally,
}

pub(super) struct Thread {
    pub body: Box<dyn Fn() + Send + Sync>,
    pub placement: Placement,
    pub role: Role,
    /// Where it was added.
    pub position: Position,
}

pub(super) struct Definition {
    pub threads: Vec<Thread>,
    pub environment: Environment,
    pub knobs: Mutex<Knobs>,
    pub spurious_wakeups: u32,
    pub unusual_hints: u32,
    pub inspectors: Vec<Inspector>,
    pub reuses_addresses: bool,
    pub has_unmarked_waits: bool,
    pub heap_use: Mutex<HeapUse>,
    /// Whether twins have been seen to tell themselves apart in a way that the search does not see:
    /// by the addresses of their nodes, or by a token that is taken in `untracked`.
    pub twins_differ: AtomicBool,
    /// The addresses of the shared state.
    pub state: Range<usize>,
    pub set_up: SetUpMemory,
    /// What the last round of each history does to its thread, by the thread and a hash.
    pub recurrences: Mutex<FxHashMap<(usize, u128), Option<Recurrence>>>,
    /// It comes after the threads and the inspectors, so that it holds the last references.
    pub destructor: Destructor,
    pub audit: Option<Mutex<Audit>>,
    /// The waits that a thread has reached while it unwinds, each with its panic.
    pub unwinding: Mutex<BTreeMap<Position, String>>,
}

impl Definition {
    /// The threads that are symmetric to `thread`, and itself.
    pub fn group(&self, thread: usize) -> Range<usize> {
        let is_twin = |other: &&Thread| other.role == Role::Twin;
        let before = self.threads[..=thread].iter().rev().take_while(is_twin);
        let after = self.threads[thread + 1..].iter().take_while(is_twin);
        thread - before.count()..thread + 1 + after.count()
    }

    pub fn note_unwinding(&self, at: Position, panic: String) {
        lock(&self.unwinding).entry(at).or_insert(panic);
    }
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Program {
    /// Begins a program whose state `setup` makes. That runs once, alone and on real memory.
    #[expect(clippy::new_ret_no_self, reason = "a program is always built in steps")]
    pub fn new<S: Send + Sync + 'static>(setup: impl FnOnce() -> S + 'static) -> Builder<S> {
        Builder {
            setup: Box::new(setup),
            threads: Vec::new(),
            finally: Vec::new(),
            definition: Definition {
                threads: Vec::new(),
                environment: Environment::default(),
                knobs: Mutex::default(),
                spurious_wakeups: 1,
                unusual_hints: u32::MAX,
                inspectors: Vec::new(),
                reuses_addresses: true,
                has_unmarked_waits: true,
                heap_use: Mutex::default(),
                twins_differ: AtomicBool::new(false),
                state: 0..0,
                set_up: SetUpMemory::default(),
                recurrences: Mutex::default(),
                destructor: Destructor::default(),
                audit: Some(Mutex::default()),
                unwinding: Mutex::default(),
            },
        }
    }
}

impl<S: Send + Sync + 'static> From<Builder<S>> for Program {
    fn from(builder: Builder<S>) -> Self {
        builder.build()
    }
}

/// A program under construction.
#[must_use]
pub struct Builder<S> {
    setup: Box<dyn FnOnce() -> S>,
    threads: Vec<(Body<S>, Placement, Role, Position)>,
    finally: Vec<(Body<S>, Position)>,
    definition: Definition,
}

impl<S: Send + Sync + 'static> Builder<S> {
    #[track_caller]
    pub fn thread(self, body: impl Fn(&S) + Send + Sync + 'static) -> Self {
        self.threads(1, body)
    }

    /// A group of symmetric threads: they run the same code. If one asks for its token, or is seen
    /// to order the addresses of their nodes, the search goes without symmetry.
    #[track_caller]
    pub fn threads(self, count: usize, body: impl Fn(&S) + Send + Sync + 'static) -> Self {
        self.threads_at(count, Placement::default(), body)
    }

    /// A group of symmetric threads that share a placement.
    #[track_caller]
    pub fn threads_at(
        mut self,
        count: usize,
        placement: Placement,
        body: impl Fn(&S) + Send + Sync + 'static,
    ) -> Self {
        let body: Body<S> = self.keep(body);
        // One thread past the limit is enough for the checker to refuse the program.
        for index in 0..count.min(MAX_THREADS + 1) {
            let role = if index == 0 { Role::First } else { Role::Twin };
            self.threads
                .push((body.clone(), placement, role, Position::caller()));
        }
        self
    }

    /// Runs `body` after all threads have ended, and after any earlier `finally`.
    #[track_caller]
    pub fn finally(mut self, body: impl Fn(&S) + Send + Sync + 'static) -> Self {
        let body = self.keep(body);
        self.finally.push((body, Position::caller()));
        self
    }

    /// Sets what `Platform::parks` answers. The default is false.
    pub fn parking(mut self, parking: bool) -> Self {
        self.definition.environment.parking = parking;
        self
    }

    /// Gives the knob `name` a value other than its `checked` one.
    pub fn tuning(mut self, name: &str, value: u32) -> Self {
        let tuning = &mut self.definition.environment.tuning;
        tuning.insert(name.to_owned(), value);
        self
    }

    /// Allows so many spurious futex wake-ups in one execution. The default is 1.
    pub fn spurious_wakeups(mut self, most: u32) -> Self {
        self.definition.spurious_wakeups = most;
        self
    }

    /// Lets only so many hints answer `true` in one execution. By default any may.
    pub fn unusual_hints(mut self, most: u32) -> Self {
        self.definition.unusual_hints = most;
        self
    }

    /// Runs the threads as if in a child that was forked after the set-up.
    pub fn forked(mut self) -> Self {
        self.definition.environment.forked = true;
        self
    }

    /// Gives every node a fresh address. By default a node may also get one that has been
    /// freed, which is how ABA problems show, and which multiplies the executions.
    pub fn without_address_reuse(mut self) -> Self {
        self.definition.reuses_addresses = false;
        self
    }

    /// Stops no loop but those of `await_until`, `retry` and `poll`, and those that only spurious
    /// failures keep going. The number of executions is then the same however the code is compiled.
    /// A wait that is not marked is refused.
    pub fn without_unmarked_waits(mut self) -> Self {
        self.definition.has_unmarked_waits = false;
        self
    }

    /// Skips the search for shared state that is not in cells, which takes a few milliseconds and a
    /// `fork`. If the threads have any, the verdict means nothing. The state's destructor is not
    /// checked either.
    pub fn without_audit(mut self) -> Self {
        self.definition.audit = None;
        self
    }

    /// Calls `inspector` on every complete execution; an error is a bug with that message.
    ///
    /// With symmetry it sees only some permutations of a group's threads, so it must treat them
    /// alike; and if the search has to start again without symmetry, it sees some twice.
    pub fn inspect(
        mut self,
        inspector: impl Fn(&Execution) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        let inspector = self.keep(inspector);
        self.definition.inspectors.push(inspector);
        self
    }

    fn keep<F: Send + Sync + 'static>(&mut self, closure: F) -> Arc<F> {
        let closure = Arc::new(closure);
        self.definition.destructor.add(&closure);
        closure
    }

    /// Runs the set-up.
    pub fn build(self) -> Program {
        let Self {
            setup,
            mut threads,
            finally,
            mut definition,
        } = self;
        watch_process();
        let mut setup = Some(|| Arc::new(setup()));
        let record = || SetUpMemory::record(&mut || setup.take().expect("it runs once")());
        let ((state, memory), knobs) = set_up(&definition.environment, record);
        (definition.knobs, definition.set_up) = (Mutex::new(knobs), memory);
        let has_finally = !finally.is_empty();
        if let Some(&(_, position)) = finally.first() {
            let body = move |state: &S| finally.iter().for_each(|(body, _)| body(state));
            threads.push((
                Arc::new(body),
                Placement::default(),
                Role::Finally,
                position,
            ));
        }
        let start = Arc::as_ptr(&state).addr();
        definition.state = start..start + size_of::<S>();
        definition.destructor.add(&state);
        for (body, placement, role, position) in threads {
            let state = state.clone();
            definition.threads.push(Thread {
                body: Box::new(move || body(&state)),
                placement,
                role,
                position,
            });
        }
        Program {
            has_finally,
            parking: definition.environment.parking,
            ..Program::of(RustProgram::new(definition))
        }
    }
}
