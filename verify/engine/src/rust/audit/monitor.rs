//! Inside the audit's process: keeps older memory read-only, and judges each fault.
//!
//! The process has one thread. The fault handler may write only to memory made after the fork, so
//! the monitor lives there, and allocations come from there too.

use super::allocator::{HEAP, Heap, allocate};
use super::blame::{self, Excuse};
use super::child::SOCKET;
use super::closures::{self, Closures};
use super::counts::Counts;
use super::destruction::{self, with_run};
use super::lifetimes::Lifetimes;
use super::process::{leave_restartable_sequences, writable_mappings};
use super::queries;
use super::raw_reads::Stores;
use super::skipped::SkippedWrites;
use crate::rust::builder::Definition;
use crate::rust::context::{Context, current};
use crate::rust::imports::{Object, page_size};
use crate::rust::{arena, crashes, machine};
use libc::{PROT_NONE, PROT_READ, PROT_WRITE, c_int};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::{io, ptr};

/// Each trap costs two signals. No further path is run with traps after so many.
const TRAPS: usize = 2000;

static MONITOR: AtomicPtr<Monitor> = AtomicPtr::new(ptr::null_mut());

/// What a thread must not do.
#[derive(Clone, Copy)]
pub(in crate::rust) enum Offence {
    /// It writes to this address, or touches a node there other than through a cell.
    Access(usize),
    /// It uses the memory of a cell that threads write to.
    RawCell,
    /// It uses the memory of a node of the set-up that a thread frees.
    RawNode,
    /// It frees a block that it did not allocate.
    Free,
    Clock,
    /// It asks which operating-system thread it is.
    Identity,
}

pub(super) struct Monitor {
    /// Stands in for the thread-local variable, which is read-only here.
    context: Cell<*const Context<'static>>,
    pub threads_heap: Heap,
    pub own_heap: Heap,
    pub both_heaps: Range<usize>,
    /// Up to here the threads' heap is read-only, as older memory may point into it.
    sealed: Cell<usize>,
    must_seal: Cell<bool>,
    protected: RefCell<Vec<Range<usize>>>,
    /// Pages that are open for one instruction or, where there is no single-stepping, one step.
    open: RefCell<Vec<usize>>,
    page: usize,
    pub statics: Range<usize>,
    pub thread_locals: Range<usize>,
    /// With an allocator other than `malloc`, new blocks cannot be told from old ones. Of the heap,
    /// only the program's state is watched then.
    only_state: Cell<Option<(usize, usize)>>,
    learning: Cell<bool>,
    /// `finally` may, as no thread comes after it, and so may a path with its heuristics.
    may_write: Cell<bool>,
    excused_addresses: RefCell<Vec<usize>>,
    /// Instructions, each with the depth of the stack at which it was found harmless.
    excused_code: RefCell<Vec<((usize, usize), Excuse)>>,
    /// Whether a `LazyLock` has been written since the thread last called the platform.
    may_be_initialising: Cell<bool>,
    /// The start and the end of each node of the set-up that a thread frees.
    pub freed_nodes: RefCell<BTreeSet<(usize, usize)>>,
    /// The memory that a thread must not even read. Its pages are closed altogether.
    traps: RefCell<Vec<(Range<usize>, Offence)>>,
    trapped: Cell<usize>,
    pub skipped: RefCell<SkippedWrites>,
    pub stores: RefCell<Stores>,
    pub closures: Closures,
    pub counts: RefCell<Counts>,
    pub lifetimes: RefCell<Lifetimes>,
    /// Whether this is a copy of the audit's process that runs destructors.
    pub is_destroying: Cell<bool>,
    pub destruction: RefCell<Option<destruction::Run>>,
}

pub(super) fn monitor() -> Option<&'static Monitor> {
    // SAFETY: it is set only in the audit's process, which has one thread, and never freed.
    unsafe { MONITOR.load(Relaxed).as_ref() }
}

#[inline]
pub(in crate::rust) fn is_running() -> bool {
    monitor().is_some()
}

/// Where the audit's process keeps the running thread's context.
#[inline]
pub(in crate::rust) fn running() -> Option<&'static Cell<*const Context<'static>>> {
    Some(&monitor()?.context)
}

/// The running thread, if its own code runs and has not asked to be left alone.
pub(super) fn watched() -> Option<&'static Context<'static>> {
    current().filter(|context| context.in_program.get() && !context.untracked.get())
}

/// Ends the audit with a refusal, if this is one and the offence is a thread's own.
pub(in crate::rust) fn report(offence: Offence) {
    if let Some(monitor) = monitor().filter(|monitor| monitor.traps.borrow().is_empty()) {
        let depth = &raw const offence;
        monitor.judge(offence, (0, depth.addr()));
    }
}

/// Called whenever a thread calls the platform.
pub(in crate::rust) fn step_done() {
    if let Some(monitor) = monitor().filter(|monitor| !monitor.may_write.get()) {
        monitor.close_pages();
    }
}

/// Sends `text` to the parent.
pub(super) fn send(text: &str) {
    let bytes = [text.as_bytes(), &[0]].concat();
    // SAFETY: the bytes are readable.
    unsafe { libc::write(SOCKET, bytes.as_ptr().cast(), bytes.len()) };
}

/// Sends a refusal to the parent, and ends the process.
pub(super) fn answer(refusal: &str) -> ! {
    send(refusal);
    // SAFETY: the parent's exit handlers are not this process's to run.
    unsafe { libc::_exit(0) }
}

fn set_access(range: &Range<usize>, access: c_int) {
    let start = ptr::with_exposed_provenance_mut(range.start);
    // SAFETY: a fault in the range is handled, and lets the access go on.
    unsafe { libc::mprotect(start, range.len(), access) };
}

impl Monitor {
    pub fn start(program: &Definition) -> io::Result<&'static Self> {
        let object = Object::own().ok_or(io::ErrorKind::NotFound)?;
        let mappings = writable_mappings()?;
        let start = arena::map(2 * HEAP)?;
        let first = start + size_of::<Self>().next_multiple_of(page_size());
        let monitor = Self {
            context: Cell::new(ptr::null()),
            threads_heap: Heap::new(first..start + HEAP),
            own_heap: Heap::new(start + HEAP..start + 2 * HEAP),
            both_heaps: start..start + 2 * HEAP,
            sealed: Cell::new(first),
            must_seal: Cell::new(false),
            protected: RefCell::default(),
            open: RefCell::default(),
            page: page_size(),
            statics: object.extent(),
            thread_locals: object.thread_locals(),
            only_state: Cell::new(None),
            learning: Cell::new(false),
            may_write: Cell::new(false),
            excused_addresses: RefCell::default(),
            excused_code: RefCell::default(),
            may_be_initialising: Cell::new(false),
            freed_nodes: RefCell::default(),
            traps: RefCell::default(),
            trapped: Cell::new(0),
            skipped: RefCell::default(),
            stores: RefCell::default(),
            closures: Closures::default(),
            counts: RefCell::default(),
            lifetimes: RefCell::default(),
            is_destroying: Cell::new(false),
            destruction: RefCell::default(),
        };
        let place = ptr::with_exposed_provenance_mut::<Self>(start);
        // SAFETY: the mapping is new, aligned and never unmapped.
        let monitor = unsafe {
            place.write(monitor);
            &*place
        };
        MONITOR.store(place, Relaxed);

        // The handler must not allocate, in case the allocator is not ours.
        let mut protected = Vec::<Range<usize>>::with_capacity(mappings.len() + 1);
        let is_ours = monitor.both_heaps.contains(&protected.as_ptr().addr());
        if !is_ours {
            let state = &program.state;
            monitor.only_state.set(Some((state.start, state.end)));
        }
        let pages = mappings
            .iter()
            .flat_map(|mapping| monitor.watched_parts(mapping));
        protected.extend(pages);
        protected.push(first..first);
        monitor.protected.replace(protected);
        monitor.open.replace(monitor.own_list(4096));
        monitor.excused_addresses.replace(monitor.own_list(4096));
        monitor.excused_code.replace(monitor.own_list(4096));

        leave_restartable_sequences();
        closures::watch();
        // SAFETY: this process has one thread, the handlers have the right types, and zeros are a valid
        // set.
        unsafe {
            queries::watch();
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_flags = libc::SA_SIGINFO | libc::SA_NODEFER;
            libc::sigprocmask(libc::SIG_SETMASK, &action.sa_mask, ptr::null_mut());
            action.sa_sigaction = (on_fault as *const ()).expose_provenance();
            libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut());
            action.sa_sigaction = (on_step as *const ()).expose_provenance();
            libc::sigaction(libc::SIGTRAP, &action, ptr::null_mut());
        }
        Ok(monitor)
    }

    /// An empty list in the checker's heap, whatever the global allocator is. It must not grow.
    fn own_list<T>(&self, capacity: usize) -> Vec<T> {
        let block = allocate(capacity * size_of::<T>(), align_of::<T>()).expect("the audit runs");
        // SAFETY: the block has this capacity, and the list is never dropped or reallocated.
        unsafe { Vec::from_raw_parts(block.cast(), 0, capacity) }
    }

    fn watched_parts(&self, mapping: &Range<usize>) -> Vec<Range<usize>> {
        let Some((start, end)) = self.only_state.get() else {
            return vec![mapping.clone()];
        };
        let parts = [self.statics.clone(), self.thread_locals.clone(), start..end];
        let pages = parts.map(|part| {
            let pages = self.pages(&part);
            pages.start.max(mapping.start)..pages.end.min(mapping.end)
        });
        pages.into_iter().filter(|part| !part.is_empty()).collect()
    }

    /// Whether `addresses` lie in older memory, and are no wild pointer's.
    pub fn watches(&self, addresses: &Range<usize>) -> bool {
        let protected = self.protected.borrow();
        (protected.iter()).any(|part| part.start <= addresses.start && addresses.end <= part.end)
    }

    /// Runs `body` on paths whose writes have been judged, and refuses any direct use of the memory
    /// of `cells` or of a freed node. The fault handler reads statics, and with an allocator that is
    /// not ours the heap too, so there can be no traps in those.
    pub fn with_traps(&self, cells: impl Iterator<Item = Range<usize>>, body: impl FnOnce()) {
        let nodes = self.freed_nodes.borrow().clone().into_iter();
        let nodes = nodes.map(|(start, end)| (start..end, Offence::RawNode));
        let mut traps = Vec::from_iter(cells.map(|cell| (cell, Offence::RawCell)).chain(nodes));
        traps.retain(|(trap, _)| self.watches(trap) && !self.statics.contains(&trap.start));
        if traps.is_empty() || self.only_state.get().is_some() {
            return;
        }
        let pages = BTreeSet::from_iter(
            traps
                .iter()
                .flat_map(|(trap, _)| self.pages(trap).step_by(self.page)),
        );
        let set_pages = |access| {
            pages
                .iter()
                .for_each(|&page| set_access(&(page..page + self.page), access))
        };
        self.begin_path(false);
        self.traps.replace(traps);
        set_pages(PROT_NONE);
        body();
        self.close_pages();
        set_pages(PROT_READ);
        self.traps.take();
    }

    /// While destructors run: makes any use of the pages of `node` a fault, where that can be handled.
    pub fn close(&self, node: &Range<usize>) {
        let is_in_heap = self.only_state.get().is_none() && !self.statics.contains(&node.start);
        self.close_pages();
        if arena::extent().contains(&node.start) || is_in_heap && self.watches(node) {
            set_access(&self.pages(node), PROT_NONE);
        }
    }

    pub fn may_trap_more(&self) -> bool {
        self.trapped.get() < TRAPS
    }

    /// The whole pages around `addresses`.
    fn pages(&self, addresses: &Range<usize>) -> Range<usize> {
        addresses.start / self.page * self.page..addresses.end.next_multiple_of(self.page)
    }

    /// What a fault at `address` may be the offence of.
    fn offence_at(&self, address: usize) -> Option<Offence> {
        let traps = self.traps.borrow();
        if traps.is_empty() {
            return Some(Offence::Access(address));
        }
        self.trapped.update(|count| count + 1);
        let trap = traps.iter().find(|(trap, _)| trap.contains(&address));
        trap.map(|&(_, offence)| offence)
    }

    pub fn protect(&self) {
        self.set_all(PROT_READ, PROT_NONE);
    }

    pub fn open_all(&self) {
        self.set_all(PROT_READ | PROT_WRITE, PROT_READ | PROT_WRITE);
    }

    fn set_all(&self, old_memory: c_int, nodes: c_int) {
        let protected = self.protected.borrow();
        protected
            .iter()
            .for_each(|part| set_access(part, old_memory));
        set_access(&arena::extent(), nodes);
    }

    /// Runs `body`, and lets threads write wherever it does.
    pub fn allow(&self, body: impl FnOnce()) {
        self.begin_path(false);
        self.learning.set(true);
        body();
        self.learning.set(false);
    }

    /// Begins a path whose skipped closures are run, with the values that their thread has seen.
    pub fn begin_path_with_closures(&self) {
        self.begin_path(true);
        self.closures.are_run.set(true);
    }

    pub fn begin_path(&self, may_write: bool) {
        self.counts.borrow().reset();
        self.lifetimes.borrow_mut().begin_path();
        self.closures.begin_path();
        self.close_pages();
        self.may_write.set(may_write);
        if self.must_seal.take() {
            let next = self.threads_heap.next.get().next_multiple_of(self.page);
            self.threads_heap.next.set(next);
            set_access(&(self.sealed.replace(next)..next), PROT_READ);
            if let Some(heap) = self.protected.borrow_mut().last_mut() {
                heap.end = next;
            }
        }
    }

    fn close_pages(&self) {
        while let Some(page) = self.open.borrow_mut().pop() {
            let has_page = |(trap, _): &(_, _)| self.pages(trap).contains(&page);
            let is_closed = self.is_destroying.get()
                || arena::extent().contains(&page)
                || self.traps.borrow().iter().any(has_page);
            let access = if is_closed { PROT_NONE } else { PROT_READ };
            set_access(&(page..page + self.page), access);
        }
    }

    fn is_excused(&self, offence: Offence) -> bool {
        let Offence::Access(address) = offence else {
            return self.may_write.get();
        };
        let is_watched = self.only_state.get().is_none_or(|(start, end)| {
            let parts = [&self.statics, &self.thread_locals, &(start..end)];
            parts.iter().any(|part| part.contains(&address))
        });
        let is_known = self.excused_addresses.borrow().contains(&address);
        !arena::extent().contains(&address) && (self.may_write.get() || is_known || !is_watched)
    }

    /// Returns only if the offence is harmless. `code` tells where it comes from.
    fn judge(&self, offence: Offence, code: (usize, usize)) {
        if let (true, Offence::Access(address)) = (self.learning.get(), offence) {
            return add(&self.excused_addresses, address);
        }
        if matches!(offence, Offence::RawCell | Offence::RawNode) {
            with_run(destruction::Run::note_use);
        }
        let Some(context) = watched().filter(|_| !self.is_excused(offence)) else {
            return;
        };
        self.must_seal.set(true);
        let is_known = |(known, _): &&_| *known == code && self.traps.borrow().is_empty();
        let known = self.excused_code.borrow().iter().find(is_known).copied();
        let excuse = known.map(|(_, excuse)| excuse).unwrap_or_else(|| {
            let excuse = self.with_backtrace(context, || blame::excuse(self, context, offence));
            add(&self.excused_code, (code, excuse));
            excuse
        });
        match (excuse, offence) {
            (Excuse::Count(at), Offence::Access(address)) => {
                context.as_checker(|| self.counts.borrow_mut().note(address, at));
            }
            (Excuse::Initialiser, _) => self.may_be_initialising.set(true),
            _ => {}
        }
    }

    /// Ends the audit if the thread calls the platform from the initialiser of a `LazyLock`.
    #[inline]
    pub fn refuse_if_initialising(&self, context: &Context) {
        if self.may_be_initialising.take() {
            self.with_backtrace(context, || blame::initialiser(context));
        }
    }

    /// Runs `verdict`, which takes a backtrace, and ends the audit if that is a refusal.
    fn with_backtrace<T>(
        &self,
        context: &Context,
        verdict: impl FnOnce() -> Result<T, String>,
    ) -> T {
        self.open_all();
        let verdict = context.as_checker(|| verdict().unwrap_or_else(|refusal| answer(&refusal)));
        self.protect();
        verdict
    }
}

/// Adds to a list that must not grow. A full one only makes the audit slower or stricter.
fn add<T>(list: &RefCell<Vec<T>>, item: T) {
    let mut list = list.borrow_mut();
    if list.len() < list.capacity() {
        list.push(item);
    }
}

unsafe extern "C" fn on_fault(_: c_int, info: *mut libc::siginfo_t, state: *mut libc::ucontext_t) {
    // SAFETY: the kernel passes both.
    let (address, state) = unsafe { ((*info).si_addr().addr(), &mut (*state).uc_mcontext) };
    let is_protected = |monitor: &&Monitor| {
        let protected = monitor.protected.borrow();
        arena::extent().contains(&address) || protected.iter().any(|it| it.contains(&address))
    };
    let Some(monitor) = monitor().filter(is_protected) else {
        if crashes::end_thread(address, state) {
            return;
        }
        monitor().inspect(|monitor| monitor.closures.refuse_running("crashes"));
        // SAFETY: it has no preconditions. The parent reports the crash.
        unsafe { libc::_exit(1) }
    };
    // A backtrace takes each address for one of return, and looks up the byte before it.
    machine::move_by(state, 1);
    with_run(|run| run.check_use(address, None));
    if let Some(offence) = monitor.offence_at(address) {
        monitor.judge(offence, machine::code(state));
    }
    machine::move_by(state, -1);
    let page = address / monitor.page * monitor.page;
    set_access(&(page..page + monitor.page), PROT_READ | PROT_WRITE);
    add(&monitor.open, page);
    // Stepping is slow, above all in a virtual machine.
    machine::single_step(state, !monitor.may_write.get());
}

unsafe extern "C" fn on_step(_: c_int, _: *mut libc::siginfo_t, state: *mut libc::ucontext_t) {
    // SAFETY: the kernel passes it.
    machine::single_step(unsafe { &mut (*state).uc_mcontext }, false);
    step_done();
}
