//! Runs a program's threads on coroutines.

use super::builder::{Definition, Knobs, Role};
use super::journal::Journal;
use super::{arena, context};
use crate::front_end::{Failure, FrontEnd, Origin, Reply, Request, Root, Settings, Threads};
use crate::thread::value_of;
use crate::{BugKind, Execution};
use corosensei::stack::{DefaultStack, Stack};
use corosensei::{Coroutine, CoroutineResult};
use std::cell::RefCell;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::{Arc, PoisonError};

const STACK_SIZE: usize = 2 << 20;

const ON_STACK: &str = "this cell is on a thread's stack; make it with `with_node` or `allocate`";

impl FrontEnd for Definition {
    fn settings(&self) -> Settings {
        let roots = self.threads.iter().map(|thread| Root {
            twin: thread.role == Role::Twin,
            placement: thread.placement,
        });
        Settings {
            roots: roots.collect(),
            spurious_wakeups: self.spurious_wakeups,
            unusual_hints: self.unusual_hints,
            inspects: !self.inspectors.is_empty(),
            double_checks: true,
            ..Settings::default()
        }
    }

    fn threads(self: Arc<Self>) -> Box<dyn Threads> {
        context::catch_panics();
        let count = self.threads.len();
        Box::new(Coroutines {
            running: (0..count).map(|_| None).collect(),
            stacks: Vec::new(),
            shared: Rc::new(SharedState {
                definition: self,
                knobs: RefCell::default(),
                journals: (0..count).map(|_| RefCell::default()).collect(),
            }),
        })
    }

    fn inspect(&self, execution: &Execution) -> Result<(), Failure> {
        let mut inspectors = self.inspectors.iter();
        let result = inspectors.try_for_each(|inspector| inspector(execution));
        result.map_err(|message| Failure::new(BugKind::Rejected, message))
    }

    fn tuning(&self) -> Vec<(&'static str, u32)> {
        let knobs = self.knobs.lock().unwrap_or_else(PoisonError::into_inner);
        knobs.clone().into_iter().collect()
    }
}

/// What the coroutines borrow.
struct SharedState {
    definition: Arc<Definition>,
    knobs: RefCell<Knobs>,
    journals: Vec<RefCell<Journal>>,
}

type Running = Coroutine<Reply, Request, ()>;

struct Coroutines {
    running: Vec<Option<Running>>,
    stacks: Vec<Range<usize>>,
    shared: Rc<SharedState>,
}

/// Stops a thread without unwinding: destructors would call the platform, with no execution to
/// belong to. Whatever it holds on the heap is leaked.
fn abandon(coroutine: &mut Running) {
    // SAFETY: nothing outside the coroutine points into its stack; cells there are refused.
    unsafe { coroutine.force_reset() }
}

impl Threads for Coroutines {
    fn start(&mut self, thread: usize, _entry: u64) -> Request {
        let stack = match self.running[thread].take() {
            Some(mut coroutine) => {
                abandon(&mut coroutine);
                coroutine.into_stack()
            }
            None => {
                let stack = DefaultStack::new(STACK_SIZE).expect("memory for a thread's stack");
                self.stacks.push(stack.limit().get()..stack.base().get());
                stack
            }
        };
        // A counted reference would leak with the coroutine's frames.
        let shared = Rc::as_ptr(&self.shared);
        self.running[thread] = Some(Coroutine::with_stack(stack, move |yielder, _| {
            // SAFETY: only `self` resumes the coroutine, and it keeps the state alive.
            let shared = unsafe { &*shared };
            let journal = &shared.journals[thread];
            context::run(&shared.definition, thread, &shared.knobs, journal, yielder)
        }));
        self.resume(thread, Reply::default())
    }

    fn resume(&mut self, thread: usize, reply: Reply) -> Request {
        let coroutine = self.running[thread].as_mut().expect("a started thread");
        let CoroutineResult::Yield(request) = coroutine.resume(reply) else {
            unreachable!("a thread ends with a request");
        };
        request
    }

    fn origin(&mut self, address: usize, size: usize) -> Result<Origin, String> {
        if self.stacks.iter().any(|stack| stack.contains(&address)) {
            return Err(ON_STACK.to_owned());
        }
        if let Some(thread) = arena::owner(address) {
            return Ok(Origin::Node(thread));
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
        self.running.iter_mut().flatten().for_each(abandon);
        let knobs = self.shared.definition.knobs.lock();
        let mut knobs = knobs.unwrap_or_else(PoisonError::into_inner);
        knobs.append(&mut self.shared.knobs.take());
    }
}

/// Reads memory through a pipe, so that a wild pointer gives an error and not a crash.
fn peek(address: usize, size: usize) -> io::Result<u64> {
    let (mut reader, writer) = io::pipe()?;
    let source = std::ptr::with_exposed_provenance(address);
    // SAFETY: the kernel checks the address, and only reads from it.
    if unsafe { libc::write(writer.as_raw_fd(), source, size) } < 0 {
        return Err(io::Error::last_os_error());
    }
    drop(writer);
    let mut bytes = [0; 8];
    reader.read_exact(&mut bytes[..size])?;
    Ok(value_of(&bytes[..size]))
}
