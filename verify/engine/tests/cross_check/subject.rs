//! Runs a random program on the engine.

use crate::graph::{Event, Graph, Id, Kind};
use crate::program::{
    self, CELLS, CHANGED, FIRST_NODE, Machine, Operation, Order, Program, Registers, Repeat,
    Request, Statement, TIMED_OUT, VARIABLES, WOKEN,
};
use crate::summary::Summary;
use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Arc, LazyLock, Mutex};
use vsync_locks::platform::Heap;
use vsync_locks::{Atomic, Channel, Platform, Wakeup};
use vsyncer_engine::{
    Checked, Checker, Execution, Location, Options, Orderings, Outcome, Site, StepId, StepKind,
    Timeout, assume, choose, observe, retire, with_site,
};

type Cell = Atomic<Checked, u32>;

/// Aligned, so that an address tells the variable.
#[repr(C, align(16))]
struct Memory {
    variables: [Cell; VARIABLES],
    /// Each thread's node. The engine gives it the same address in every execution.
    nodes: [AtomicPtr<Cell>; CELLS.len() - VARIABLES],
    first_addresses: &'static [usize],
}

/// The address of each thread's first node. They rise, so a node's address tells whose it is,
/// which a token would too, but at the cost of symmetry.
static FIRST_ADDRESSES: LazyLock<Vec<usize>> = LazyLock::new(|| {
    static SEEN: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    let allocate = |(): &()| _ = Checked::allocate(Cell::new(0));
    let program = vsyncer_engine::Program::new(|| ())
        .threads(CELLS.len() - VARIABLES, allocate)
        .inspect(|execution| {
            let addresses = execution
                .threads
                .iter()
                .map(|it| it.steps[0].value as usize);
            *SEEN.lock().unwrap() = addresses.collect();
            Ok(())
        });
    Checker::new(program.build()).run(&Options::default());
    SEEN.lock().unwrap().clone()
});

fn cell_at(location: &Location) -> usize {
    match location.owner {
        Some(allocation) => VARIABLES + allocation.thread,
        None => location.address % align_of::<Memory>() / size_of::<Cell>(),
    }
}

fn ordering(order: Order) -> Ordering {
    match order {
        Order::Plain | Order::Relaxed => Ordering::Relaxed,
        Order::Acquire => Ordering::Acquire,
        Order::Release => Ordering::Release,
        Order::AcqRel => Ordering::AcqRel,
        Order::SeqCst => Ordering::SeqCst,
    }
}

impl Memory {
    fn access(
        &self,
        Request {
            access,
            operand,
            expected,
        }: Request,
    ) -> (u32, bool) {
        let cell = match access.variable.checked_sub(VARIABLES) {
            // SAFETY: a thread that has a pointer to the node has seen `Allocate` store it, and the
            // engine keeps the address reserved.
            Some(node) => unsafe { &*self.nodes[node].load(Ordering::SeqCst) },
            None => &self.variables[access.variable],
        };
        let (order, failure) = (ordering(access.order), ordering(access.failure));
        let plain = access.order == Order::Plain;
        let value = match access.operation {
            // SAFETY: the engine touches no real memory, and reports a race instead of running it.
            Operation::Load if plain => unsafe { Checked::read_plain(cell.as_ptr()) },
            Operation::Load => cell.load(order),
            Operation::Store if plain => {
                // SAFETY: as for the plain load.
                unsafe { Checked::write_plain(cell.as_ptr(), operand) };
                0
            }
            Operation::Store => {
                cell.store(operand, order);
                0
            }
            Operation::Swap => cell.swap(operand, order),
            Operation::Add => cell.fetch_add(operand, order),
            Operation::Or => cell.fetch_or(operand, order),
            Operation::Exchange { weak } => {
                let result = if weak {
                    cell.compare_exchange_weak(expected, operand, order, failure)
                } else {
                    cell.compare_exchange(expected, operand, order, failure)
                };
                return (result.unwrap_or_else(|found| found), result.is_ok());
            }
            Operation::Fence => {
                Checked::fence(order);
                0
            }
            Operation::Wait { channel, timed } => {
                let channel = Channel::new(channel as u32);
                match Checked::futex_wait(cell, expected, channel, timed.then_some(&Timeout)) {
                    Wakeup::Woken => WOKEN,
                    Wakeup::Changed => CHANGED,
                    Wakeup::TimedOut => TIMED_OUT,
                }
            }
            Operation::Wake { channel, all: true } => {
                Checked::futex_wake_all(cell, Channel::new(channel as u32)).into()
            }
            Operation::Wake {
                channel,
                all: false,
            } => Checked::futex_wake_one(cell, Channel::new(channel as u32)).into(),
            Operation::Choose => choose(2).into(),
            Operation::Allocate => {
                let node = Checked::allocate(Cell::new(0));
                let thread = self
                    .first_addresses
                    .partition_point(|&first| first <= node.addr())
                    - 1;
                self.nodes[thread].store(node, Ordering::SeqCst);
                FIRST_NODE + thread as u32
            }
            Operation::Free => {
                retire(cell);
                0
            }
        };
        (value, false)
    }
}

impl Machine for Memory {
    type Stop = Infallible;

    fn perform(&self, request: Request) -> Result<(u32, bool), Infallible> {
        Ok(with_site("random", request.access.site, 1, || {
            self.access(request)
        }))
    }

    fn repeat(
        &self,
        repeat: Repeat,
        attempt: &dyn Fn() -> Result<Option<Registers>, Infallible>,
    ) -> Result<Registers, Infallible> {
        match repeat {
            Repeat::Await => Checked::await_until(|| attempt().transpose()),
            Repeat::Retry => Checked::retry(|| attempt().transpose()),
        }
    }

    fn assert(&self, holds: bool) -> Result<(), Infallible> {
        assert!(holds, "the program's assertion");
        Ok(())
    }

    fn assume(&self, holds: bool) -> Result<(), Infallible> {
        assume(holds);
        Ok(())
    }
}

fn thread(body: &[Statement]) -> impl Fn(&Memory) + Send + Sync + 'static {
    let body = body.to_vec();
    move |memory| {
        let Ok(registers) = program::interpret(memory, &body, Registers::default());
        registers
            .into_iter()
            .for_each(|value| observe(value.into()));
    }
}

/// The enumerator's name for a step, if it has one.
fn kind(step: &vsyncer_engine::Step) -> Option<Kind> {
    Some(match step.kind {
        StepKind::Read => Kind::Read,
        StepKind::FailedExchange => Kind::FailedExchange,
        StepKind::UpdateRead => Kind::UpdateRead,
        StepKind::UpdateWrite => Kind::UpdateWrite,
        StepKind::Write => Kind::Write,
        StepKind::Fence if step.mode == Some(Ordering::Relaxed.into()) => return None,
        StepKind::Fence => Kind::Fence,
        StepKind::Choice => Kind::Choice,
        StepKind::FutexCompare => Kind::Compare,
        StepKind::FutexSleep => Kind::Sleep,
        StepKind::FutexTimeout => Kind::Timeout,
        StepKind::FutexSpurious => Kind::Spurious,
        StepKind::FutexWoken => Kind::Woken,
        StepKind::FutexWake => Kind::Wake,
        StepKind::Allocate => Kind::Allocate,
        StepKind::Free => Kind::Free,
    })
}

fn summarise(execution: &Execution) -> Summary {
    let id = |step: StepId| {
        let earlier = &execution.threads[step.thread].steps[..step.index];
        Id {
            thread: step.thread as u8,
            index: earlier.iter().filter_map(kind).count() as u8,
        }
    };
    let mut graph = Graph::default();
    let mut registers = Vec::new();
    for trace in &execution.threads {
        let events = trace.steps.iter().filter_map(|step| {
            let variable = step
                .location
                .map(|index| cell_at(&execution.locations[index]));
            let event = Event::new(kind(step)?, Order::Relaxed, variable, step.value as u32);
            Some(Event {
                source: step.reads_from.map(id),
                ..event
            })
        });
        graph.threads.push(events.collect());
        registers.push(std::array::from_fn(|register| {
            trace.observed[register] as u32
        }));
    }
    for location in &execution.locations {
        let writes = location.coherence.iter().copied();
        let writes = writes.filter(|&step| kind(execution.step(step)).is_some_and(Kind::writes));
        graph.orders[cell_at(location)].extend(writes.map(id));
    }
    Summary::of_graph(&graph, &registers, execution.racy)
}

/// `options`, with every site given the orderings that it has in `program`.
pub fn with_orderings_of(program: &Program, options: &Options) -> Options {
    let mut program = program.clone();
    let accesses = program.accesses_mut().into_iter();
    let table: HashMap<_, _> = accesses.map(|access| (access.site, *access)).collect();
    let orderings = move |site: &Site| {
        let access = table[&site.position.line];
        Orderings {
            success: ordering(access.order).into(),
            failure: site
                .declared
                .failure
                .map(|_| ordering(access.failure).into()),
        }
    };
    Options {
        orderings: Some(Arc::new(orderings)),
        ..options.clone()
    }
}

/// A checker that records the complete executions of each run.
pub struct Subject {
    pub checker: Checker,
    executions: Arc<Mutex<Vec<Summary>>>,
}

impl Subject {
    pub fn new(program: &Program) -> Self {
        let executions = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&executions);
        let mut builder = vsyncer_engine::Program::new(|| Memory {
            variables: [const { Cell::new(0) }; VARIABLES],
            nodes: Default::default(),
            first_addresses: &FIRST_ADDRESSES,
        })
        .without_audit()
        .spurious_wakeups(program.spurious_wakeups.into())
        .inspect(move |execution: &Execution| {
            if execution.early_reads().is_empty() {
                record.lock().unwrap().push(summarise(execution));
            }
            Ok(())
        });
        for group in &program.groups {
            builder = builder.threads(group.copies, thread(&group.body));
        }
        if !program.finally.is_empty() {
            builder = builder.finally(thread(&program.finally));
        }
        Self {
            checker: Checker::new(builder.build()),
            executions,
        }
    }

    /// The outcome, and the complete executions, sorted.
    pub fn run(&mut self, options: &Options) -> (Outcome, Vec<Summary>) {
        self.executions.lock().unwrap().clear();
        let outcome = self.checker.run(options);
        let mut executions = self.executions.lock().unwrap().clone();
        if options.symmetry && !outcome.symmetry {
            // The search began again without symmetry, and counts only its second pass.
            let first_pass = executions
                .len()
                .saturating_sub(outcome.counts.complete as usize);
            executions.drain(..first_pass);
        }
        executions.sort();
        (outcome, executions)
    }
}
