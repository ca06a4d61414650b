//! Runs a C11 test on the model checker's engine, by interpreting its threads over checked cells.

use crate::code::{Label, Machine, Operation, Order, Step, Stop, Update};
use crate::error::{Error, Position, Result};
use crate::limits::timed_out;
use crate::parser::{Cell, Test};
use crate::report::{Report, Tally, UNDEFINED};
use crate::value::{Operator, Value, undefined_arithmetic};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::{
    Checked, Checker, Execution, MAX_THREADS, Model, Options, Program, StepKind, Verdict, assume,
    choose, observe, with_site,
};

type Word = Atomic<Checked, u64>;

/// The names under which the engine knows our accesses.
const ACCESS: &str = "litmus test";
const GUESS: &str = "litmus test, guessing";

struct Run {
    test: Test,
    unroll: u32,
    reports_races: bool,
    tally: Mutex<Tally>,
    /// Why threads have stopped early. A thread observes 0, or 1 more than its index here.
    stops: Mutex<Vec<Stop>>,
    failure: Mutex<Option<Error>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn run(test: Test, model: Model, unroll: u32, timeout: Option<Duration>) -> Result<Report> {
    if let Some(thread) = test.threads.get(MAX_THREADS) {
        let message = format!("too many threads for this model: the limit is {MAX_THREADS}");
        return Err(thread.at.error(message));
    }
    let run = Arc::new(Run {
        tally: Mutex::new(Tally::new(&test)),
        test,
        unroll,
        reports_races: matches!(model, Model::Rc20 | Model::Rc11),
        stops: Mutex::default(),
        failure: Mutex::default(),
    });
    let options = Options {
        model,
        timeout,
        symmetry: false,
        data_races: false,
        load_buffering_races: false,
        ..Options::default()
    };
    match Checker::new(program(&run)).run(&options).verdict {
        Verdict::Verified => Ok(lock(&run.tally).report(&run.test)),
        Verdict::TimedOut => Err(timed_out()),
        Verdict::Unsupported(reason) => Err(Error::GaveUp(reason.message)),
        Verdict::Bug(bug) => Err(lock(&run.failure)
            .take()
            .unwrap_or(Error::GaveUp(bug.message))),
    }
}

fn program(run: &Arc<Run>) -> Program {
    let initial = Vec::from_iter(run.test.locations.iter().map(|own| encode(own.initial)));
    let mut builder = Program::new(move || Vec::from_iter(initial.iter().copied().map(Word::new)));
    for thread in 0..run.test.threads.len() {
        let run = run.clone();
        builder = builder.thread(move |memory| run.thread(thread, memory));
    }
    let (last, inspector) = (run.clone(), run.clone());
    builder
        .finally(move |memory| {
            for place in &last.test.observed {
                if let Cell::Location(location) = place.cell {
                    observe(memory[location].load(Ordering::Relaxed));
                }
            }
        })
        .inspect(move |execution| {
            inspector
                .record(execution)
                .map_err(|error| lock(&inspector.failure).insert(error).to_string())
        })
        .build()
}

impl Run {
    fn thread(&self, number: usize, memory: &[Word]) {
        let (registers, stop) = self.test.threads[number].run(&mut Concrete(memory), self.unroll);
        assume(!matches!(stop, Some(Stop::Blocked)));
        observe(stop.map_or(0, |stop| {
            let mut stops = lock(&self.stops);
            let known = stops.iter().position(|known| *known == stop);
            known.map_or_else(
                || {
                    stops.push(stop);
                    stops.len()
                },
                |index| index + 1,
            ) as u64
        }));
        for place in &self.test.observed {
            match place.cell {
                Cell::Register { thread, register } if thread == number => {
                    observe(encode(registers[register]));
                }
                _ => {}
            }
        }
    }

    fn record(&self, execution: &Execution) -> Result<()> {
        if !guesses_match(execution) {
            return Ok(());
        }
        let threads = self.test.threads.len();
        let mut observed = Vec::from_iter(execution.threads.iter().map(|t| t.observed.iter()));
        let stops = observed[..threads].iter_mut().filter_map(Iterator::next);
        let stop = stops.max().and_then(|stop| stop.checked_sub(1));
        let stop = stop.map(|index| lock(&self.stops)[index as usize].clone());
        let state = Vec::from_iter(self.test.observed.iter().map(|place| {
            let thread = match place.cell {
                Cell::Register { thread, .. } => thread,
                Cell::Location(_) => threads,
            };
            decode(*observed[thread].next().expect("each place is observed"))
        }));
        let flags = (execution.racy && self.reports_races).then_some(UNDEFINED);
        lock(&self.tally).record(&self.test, &state, stop.as_ref(), flags)
    }
}

/// Whether each guess read the very write that its update did. Others repeat an execution.
fn guesses_match(execution: &Execution) -> bool {
    execution.threads.iter().all(|thread| {
        let is_read = |kind| matches!(kind, StepKind::Read | StepKind::UpdateRead);
        let reads = Vec::from_iter(thread.steps.iter().filter(|step| is_read(step.kind)));
        let mut guesses = reads.windows(2).filter(|two| two[0].position.file == GUESS);
        guesses.all(|two| two[0].reads_from == two[1].reads_from)
    })
}

/// An integer takes the high half of a word, so that sums wrap at 32 bits; an address the low.
fn encode(value: Value) -> u64 {
    match value {
        Value::Integer(number) => u64::from(number.cast_unsigned()) << 32,
        Value::Address(location) => location as u64 + 1,
        Value::ThinAir(_) => unreachable!("the engine's executions have no cycles"),
    }
}

fn decode(word: u64) -> Value {
    match word as u32 {
        0 => Value::Integer((word >> 32) as i32),
        address => Value::Address(address as usize - 1),
    }
}

/// Consume is acquire, as it is in compilers.
fn ordering(order: Order) -> Ordering {
    match order {
        Order::Relaxed => Ordering::Relaxed,
        Order::Consume | Order::Acquire => Ordering::Acquire,
        Order::Release => Ordering::Release,
        Order::AcqRel => Ordering::AcqRel,
        Order::SeqCst => Ordering::SeqCst,
    }
}

fn order(label: &Label) -> Order {
    match label {
        Label::Order(order) => *order,
        _ => unreachable!("kernel primitives were refused, and only loads and stores are plain"),
    }
}

struct Concrete<'a>(&'a [Word]);

impl Concrete<'_> {
    fn access(&mut self, operation: &Operation, on: &[Value], at: &Position) -> Step<Value> {
        let Value::Address(location) = on[0] else {
            return Err(Stop::InvalidAddress(at.clone()));
        };
        let cell = &self.0[location];
        match operation {
            Operation::Load(Label::Plain) => {
                // SAFETY: the cell is live, and the checker touches no real memory, race or not.
                return Ok(decode(unsafe { Checked::read_plain(cell.as_ptr()) }));
            }
            Operation::Load(label) => {
                return Ok(decode(cell.load(ordering(order(label).for_read()))));
            }
            // SAFETY: as for the plain load.
            Operation::Store(Label::Plain) => unsafe {
                Checked::write_plain(cell.as_ptr(), encode(on[1]));
            },
            Operation::Store(label) => {
                cell.store(encode(on[1]), ordering(order(label).for_write()))
            }
            Operation::Update(update) => return self.update(cell, update, on, at),
            _ => unreachable!("kernel primitives were refused"),
        }
        Ok(on[1])
    }

    fn update(&mut self, cell: &Word, update: &Update, on: &[Value], at: &Position) -> Step<Value> {
        let (operand, success) = (encode(on[1]), ordering(order(&update.read)));
        if let Some((_, failure)) = &update.guard {
            let failure = ordering(order(failure).for_read());
            let (Ok(old) | Err(old)) =
                cell.compare_exchange(encode(on[2]), operand, success, failure);
            return Ok(decode(old));
        }
        let old = decode(match update.operator {
            None => cell.swap(operand, success),
            Some(Operator::Add) => cell.fetch_add(operand, success),
            Some(Operator::Subtract) => cell.fetch_sub(operand, success),
            Some(Operator::And) => cell.fetch_and(operand, success),
            Some(Operator::Or) => cell.fetch_or(operand, success),
            // The engine has no exclusive or, so guess the old value and swap in the result.
            Some(_) => {
                let guess = with_site(GUESS, at.line, at.column, || cell.load(Ordering::Relaxed));
                let old = with_site(ACCESS, at.line, at.column, || {
                    cell.swap(guess ^ operand, success)
                });
                assume(old == guess);
                old
            }
        });
        if let Some(operator) = update.operator {
            self.binary(operator, [old, on[1]], at)?;
        }
        Ok(old)
    }
}

impl Machine for Concrete<'_> {
    type Value = Value;

    fn constant(&mut self, value: Value) -> Value {
        value
    }

    fn binary(&mut self, op: Operator, [left, right]: [Value; 2], at: &Position) -> Step<Value> {
        let undefined = || Stop::Failed(undefined_arithmetic(at));
        op.apply(left, right).ok_or_else(undefined)
    }

    fn perform(&mut self, operation: &Operation, on: &[Value], at: &Position) -> Step<Value> {
        with_site(ACCESS, at.line, at.column, || match operation {
            Operation::Fence(label) => {
                Checked::fence(ordering(order(label)));
                Ok(Value::ZERO)
            }
            Operation::Choose => Ok((choose(2) == 1).into()),
            Operation::Assume if on[0].is_true() => Ok(on[0]),
            Operation::Assume => Err(Stop::Blocked),
            _ => self.access(operation, on, at),
        })
    }

    fn enter(&mut self, condition: Value) -> bool {
        condition.is_true()
    }

    fn leave(&mut self, result: Value) -> Value {
        result
    }
}
