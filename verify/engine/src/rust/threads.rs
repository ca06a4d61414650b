//! Gives the search a program's threads, each on a coroutine.

use super::arena;
use super::audit::Paths;
use super::builder::lock;
use super::context::Source;
use super::mirror::Mirror;
use super::worker::{Run, Worker, new_stack};
use crate::front_end::{Origin, Reply, Request, Threads};
use crate::thread::value_of;
use corosensei::stack::{DefaultStack, Stack};
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::ptr;
use std::rc::Rc;

const MOVED: &str = "this cell was on the set-up's stack, and the state moves when the set-up returns \
    it; put whatever the state points to into a `Box`, or into a node from `allocate`";

pub(super) struct Coroutines {
    running: Vec<Option<Run>>,
    paths: Paths,
    mirror: Option<Mirror>,
    worker: Rc<Worker>,
}

impl Coroutines {
    /// Only the first search of a program looks for twins that order their addresses.
    pub fn new(worker: Worker, is_first_search: bool) -> Self {
        Self {
            running: worker.program.threads.iter().map(|_| None).collect(),
            paths: Paths::default(),
            mirror: is_first_search.then(Mirror::default),
            worker: Rc::new(worker),
        }
    }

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
