//! Brute force: extend each graph in every way, keep what the axioms allow, and remember them all.

use crate::axioms::Relations;
use crate::graph::{Event, Graph, Id, Kind, queue};
use crate::program::{
    CHANGED, FIRST_NODE, Machine, Operation, Order, Program, Registers, Repeat, Request, TIMED_OUT,
    VARIABLES, WOKEN, interpret,
};
use crate::relation::MAX_EVENTS;
use crate::summary::Summary;
use rustc_hash::FxHashSet;
use std::cell::Cell;
use std::collections::BTreeSet;
use vsyncer_engine::Model;

/// Programs with more graphs than this, partial and inconsistent ones included, are left out.
const MAX_GRAPHS: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Assertion,
    DataRace,
    Hang,
    LostWakeup,
    UseBeforeInit,
    UseAfterFree,
    /// An await's failed attempt has an effect, or no execution is complete.
    Unsupported,
}

/// All that a program can do.
#[derive(Debug, Default)]
pub struct Behaviour {
    pub faults: BTreeSet<Fault>,
    /// The complete executions, sorted.
    pub executions: Vec<Summary>,
}

/// Where a thread stands after its events in a graph.
#[derive(Clone, Copy)]
enum Stop {
    Wants(Request),
    /// A futex wait has found the value that it expected.
    Matched {
        queue: usize,
        timed: bool,
    },
    Asleep {
        queue: usize,
        timed: bool,
    },
    /// Its events from this index on are an attempt that failed with no effect.
    Spinning(usize),
    /// It made a false assumption, or an attempt that failed by bad luck alone.
    Dropped,
    Faulty(Fault),
}

type Status = Result<Registers, Stop>;

/// Answers a thread's requests from its events.
struct Playback<'a> {
    events: &'a [Event],
    next: Cell<usize>,
    /// One past the latest weak compare-exchange that failed on the expected value.
    unlucky: Cell<usize>,
}

impl Playback<'_> {
    fn take(&self, otherwise: Stop) -> Result<&Event, Stop> {
        let event = self.events.get(self.next.get()).ok_or(otherwise)?;
        self.next.set(self.next.get() + 1);
        Ok(event)
    }

    fn has_effect_since(&self, start: usize) -> bool {
        (start..self.next.get()).any(|index| match self.events[index].kind {
            Kind::UpdateWrite => self.events[index].value != self.events[index - 1].value,
            kind => kind == Kind::Write,
        })
    }
}

impl Machine for Playback<'_> {
    type Stop = Stop;

    fn perform(&self, request: Request) -> Result<(u32, bool), Stop> {
        let Request {
            access, expected, ..
        } = request;
        if access.operation == Operation::Fence && access.order == Order::Relaxed {
            return Ok((0, false));
        }
        let event = self.take(Stop::Wants(request))?;
        match (event.kind, access.operation) {
            (Kind::UpdateRead, _) => self.next.set(self.next.get() + 1),
            (Kind::FailedExchange, _) if event.value == expected => {
                self.unlucky.set(self.next.get())
            }
            (_, Operation::Wait { .. }) if event.value != expected => return Ok((CHANGED, false)),
            (_, Operation::Wait { channel, timed }) => {
                let queue = queue(access.variable, channel);
                let kind = self.take(Stop::Matched { queue, timed })?.kind;
                if kind == Kind::Sleep {
                    self.take(Stop::Asleep { queue, timed })?;
                }
                return Ok((
                    if kind == Kind::Timeout {
                        TIMED_OUT
                    } else {
                        WOKEN
                    },
                    false,
                ));
            }
            _ => {}
        }
        Ok((event.value, event.kind == Kind::UpdateRead))
    }

    fn repeat(
        &self,
        repeat: Repeat,
        attempt: &dyn Fn() -> Result<Option<Registers>, Stop>,
    ) -> Status {
        loop {
            let start = self.next.get();
            if let Some(registers) = attempt()? {
                return Ok(registers);
            }
            match (self.has_effect_since(start), repeat) {
                (true, Repeat::Retry) => {}
                (true, Repeat::Await) => return Err(Stop::Faulty(Fault::Unsupported)),
                (false, _) if self.unlucky.get() > start => return Err(Stop::Dropped),
                (false, _) => return Err(Stop::Spinning(start)),
            }
        }
    }

    fn assert(&self, holds: bool) -> Result<(), Stop> {
        holds.then_some(()).ok_or(Stop::Faulty(Fault::Assertion))
    }

    fn assume(&self, holds: bool) -> Result<(), Stop> {
        holds.then_some(()).ok_or(Stop::Dropped)
    }
}

/// The status of each thread that has started.
fn statuses(program: &Program, graph: &Graph) -> Vec<Status> {
    let mut statuses: Vec<Status> = Vec::new();
    for (body, events) in program.threads().into_iter().zip(&graph.threads) {
        let is_finally = graph.has_finally && statuses.len() + 1 == graph.threads.len();
        if !is_finally || statuses.iter().all(Result::is_ok) {
            let playback = Playback {
                events,
                next: Cell::new(0),
                unlucky: Cell::new(0),
            };
            statuses.push(interpret(&playback, body, Registers::default()));
        }
    }
    statuses
}

/// The ways to go on from one graph.
struct Extensions<'a> {
    graph: &'a Graph,
    statuses: &'a [Status],
    found: &'a mut Vec<Graph>,
}

impl Extensions<'_> {
    fn add(&mut self, thread: usize, event: Event) -> (&mut Graph, Id) {
        self.found.push(self.graph.clone());
        let graph = self.found.last_mut().expect("just pushed");
        let id = graph.push(thread, event);
        (graph, id)
    }

    fn request(&mut self, thread: usize, request: Request) {
        let Request {
            access, operand, ..
        } = request;
        let variable = access.variable;
        match access.operation {
            Operation::Fence => {
                self.add(thread, Event::new(Kind::Fence, access.order, None, 0));
            }
            Operation::Allocate => {
                let (node, pointer) = (VARIABLES + thread, FIRST_NODE + thread as u32);
                self.add(
                    thread,
                    Event::new(Kind::Allocate, Order::Relaxed, Some(node), pointer),
                );
            }
            Operation::Free => {
                self.add(
                    thread,
                    Event::new(Kind::Free, Order::Relaxed, Some(variable), 0),
                );
            }
            Operation::Choose => {
                for choice in 0..2 {
                    self.add(thread, Event::marker(Kind::Choice, choice));
                }
            }
            Operation::Store => {
                for place in 0..=self.graph.orders[variable].len() {
                    let write = Event::new(Kind::Write, access.order, Some(variable), operand);
                    let (graph, id) = self.add(thread, write);
                    graph.orders[variable].insert(place, id);
                }
            }
            Operation::Wake { channel, all } => self.wake(thread, queue(variable, channel), all),
            _ => {
                self.read(thread, request, None);
                for &write in &self.graph.orders[variable] {
                    self.read(thread, request, Some(write));
                }
            }
        }
    }

    fn read(&mut self, thread: usize, request: Request, source: Option<Id>) {
        let Request {
            access,
            operand,
            expected,
        } = request;
        let variable = access.variable;
        let value = source.map_or(0, |write| self.graph.event(write).value);
        let read = |kind, order| Event {
            source,
            ..Event::new(kind, order, Some(variable), value)
        };
        let (only_reads, writes) = match access.operation {
            Operation::Swap => (None, Some(operand)),
            Operation::Add => (None, Some(value.wrapping_add(operand))),
            Operation::Or => (None, Some(value | operand)),
            Operation::Exchange { weak } => (
                (weak || value != expected).then(|| read(Kind::FailedExchange, access.failure)),
                (value == expected).then_some(operand),
            ),
            Operation::Wait { .. } => (Some(read(Kind::Compare, Order::Relaxed)), None),
            _ => (Some(read(Kind::Read, access.order)), None),
        };
        if let Some(event) = only_reads {
            self.add(thread, event);
        }
        if let Some(new) = writes {
            let (graph, _) = self.add(thread, read(Kind::UpdateRead, access.order));
            let write = Event::new(Kind::UpdateWrite, access.order, Some(variable), new);
            let (id, place) = (
                graph.push(thread, write),
                graph.place_after(variable, source),
            );
            graph.orders[variable].insert(place, id);
        }
    }

    fn enqueue(&mut self, thread: usize, kind: Kind, queue: usize, value: u32) -> (&mut Graph, Id) {
        let (graph, id) = self.add(thread, Event::new(kind, Order::Relaxed, Some(queue), value));
        graph.orders[queue].push(id);
        (graph, id)
    }

    fn wake(&mut self, thread: usize, here: usize, all: bool) {
        let sleepers: Vec<usize> = (0..self.statuses.len())
            .filter(|&other| matches!(self.statuses[other], Err(Stop::Asleep { queue, .. }) if queue == here))
            .collect();
        let choices: Vec<&[usize]> = if all || sleepers.is_empty() {
            vec![&sleepers]
        } else {
            sleepers.chunks(1).collect()
        };
        for woken in choices {
            let (graph, wake) = self.enqueue(thread, Kind::Wake, here, (!woken.is_empty()).into());
            for &sleeper in woken {
                let event = Event::new(Kind::Woken, Order::Relaxed, Some(here), 0);
                graph.push(
                    sleeper,
                    Event {
                        source: Some(wake),
                        ..event
                    },
                );
            }
        }
    }

    fn all(&mut self, spurious_wakeups: u8) {
        // A step that looks at nothing is in every graph that extends this one, so it may go first.
        for (thread, status) in self.statuses.iter().enumerate() {
            if let Err(Stop::Wants(request)) = *status
                && let Operation::Store | Operation::Fence | Operation::Choose | Operation::Allocate =
                    request.access.operation
            {
                return self.request(thread, request);
            }
        }
        let spurious = self
            .graph
            .events()
            .filter(|event| event.kind == Kind::Spurious)
            .count();
        for (thread, status) in self.statuses.iter().enumerate() {
            match *status {
                Err(Stop::Wants(request)) => self.request(thread, request),
                Err(Stop::Matched { queue, timed }) => {
                    self.enqueue(thread, Kind::Sleep, queue, 0);
                    if timed {
                        self.add(thread, Event::marker(Kind::Timeout, 0));
                    }
                    if spurious < spurious_wakeups.into() {
                        self.add(thread, Event::marker(Kind::Spurious, 0));
                    }
                }
                _ => {}
            }
        }
    }
}

/// Whether another try would read the same: only failed attempts wrote after what this one saw.
fn spins_for_ever(graph: &Graph, statuses: &[Status], attempt: &[Event]) -> bool {
    let in_failed_attempt = |id: &Id| matches!(statuses[usize::from(id.thread)], Err(Stop::Spinning(start)) if start <= id.index.into());
    attempt
        .iter()
        .filter(|event| event.kind.reads())
        .all(|read| {
            let variable = usize::from(read.location.expect("a read has a location"));
            let later = &graph.orders[variable][graph.place_after(variable, read.source)..];
            later.iter().all(in_failed_attempt)
        })
}

/// The faults of a graph in which no thread will ever move again; of any other, none.
fn stuck(graph: &Graph, statuses: &[Status]) -> Vec<Fault> {
    let mut faults = Vec::new();
    for (status, events) in statuses.iter().zip(&graph.threads) {
        match *status {
            Ok(_) => {}
            Err(Stop::Asleep { timed: false, .. }) => faults.push(Fault::LostWakeup),
            Err(Stop::Spinning(start)) if spins_for_ever(graph, statuses, &events[start..]) => {
                faults.push(Fault::Hang);
            }
            Err(_) => return Vec::new(),
        }
    }
    faults
}

/// Returns `None` if the program is too large for brute force.
pub fn enumerate(program: &Program, model: Model) -> Option<Behaviour> {
    let mut pending = vec![Graph {
        threads: vec![Vec::new(); program.threads().len()],
        has_finally: !program.finally.is_empty(),
        ..Graph::default()
    }];
    let mut seen = FxHashSet::default();
    let mut behaviour = Behaviour::default();
    while let Some(graph) = pending.pop() {
        if seen.contains(&graph) {
            continue;
        }
        if seen.len() == MAX_GRAPHS || graph.events().count() > MAX_EVENTS {
            return None;
        }
        let relations = Relations::new(&graph, model);
        if relations.is_consistent() {
            let statuses = statuses(program, &graph);
            let racy = relations.has_data_race();
            behaviour.faults.extend(racy.then_some(Fault::DataRace));
            behaviour.faults.extend(
                relations
                    .has_use_before_init()
                    .then_some(Fault::UseBeforeInit),
            );
            behaviour.faults.extend(
                relations
                    .has_use_after_free()
                    .then_some(Fault::UseAfterFree),
            );
            behaviour.faults.extend(stuck(&graph, &statuses));
            for status in &statuses {
                if let Err(Stop::Faulty(fault)) = status {
                    behaviour.faults.insert(*fault);
                }
            }
            if let Ok(registers) = statuses.iter().copied().collect::<Result<Vec<_>, _>>() {
                behaviour
                    .executions
                    .push(Summary::of_graph(&graph, &registers, racy));
            }
            Extensions {
                graph: &graph,
                statuses: &statuses,
                found: &mut pending,
            }
            .all(program.spurious_wakeups);
        }
        seen.insert(graph);
    }
    behaviour.executions.sort();
    Some(behaviour)
}
