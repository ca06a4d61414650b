//! Runs a C11 test on the model checker's engine, by interpreting its threads over checked cells.

use crate::code::{Label, Machine, OperandMark, Operation, Order, Step, Stop, Update};
use crate::error::{Error, Position, Result};
use crate::limits::timed_out;
use crate::parser::{Cell, Test};
use crate::report::{Report, Tally, UNDEFINED};
use crate::settings::Settings;
use crate::value::{Address, Operator, Value, undefined_arithmetic};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::{
    Checked, Checker, Execution, MAX_THREADS, Model, Options, Program, Verdict, assume, choose,
    observe, with_site,
};

type Word = Atomic<Checked, u64>;

/// The name under which the engine knows our accesses.
const ACCESS: &str = "litmus test";

struct Run {
    test: Test,
    unroll: u32,
    reports_races: bool,
    /// How many executions to explore at most.
    budget: u64,
    explored: AtomicU64,
    tally: Mutex<Tally>,
    /// Why threads have stopped early. A thread observes 0, or 1 more than its index here.
    stops: Mutex<Vec<Stop>>,
    failure: Mutex<Option<Error>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether the engine can run this test at all. Its threads run one access after another.
pub fn can_run(test: &Test) -> bool {
    let mut threads = test.threads.iter();
    threads.len() <= MAX_THREADS && !threads.any(|thread| thread.has_unsequenced_accesses())
}

/// Returns `None` if there are more executions than the `budget`.
pub fn run(test: &Test, model: Model, settings: &Settings, budget: u64) -> Result<Option<Report>> {
    let run = Arc::new(Run {
        tally: Mutex::new(Tally::new(test, settings.hexadecimal)),
        test: test.clone(),
        unroll: settings.unroll,
        budget,
        explored: AtomicU64::new(0),
        reports_races: matches!(model, Model::Rc20 | Model::Rc11),
        stops: Mutex::default(),
        failure: Mutex::default(),
    });
    let options = Options {
        model,
        timeout: settings.deadline.remaining(),
        symmetry: false,
        data_races: false,
        load_buffering_races: false,
        ..Options::default()
    };
    match Checker::new(program(&run)).run(&options).verdict {
        Verdict::Verified => Ok(Some(lock(&run.tally).report(&run.test))),
        Verdict::Bug(_) if run.explored.load(Ordering::Relaxed) > budget => Ok(None),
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
        .without_audit()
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
        if self.explored.fetch_add(1, Ordering::Relaxed) >= self.budget {
            return Err(Error::GaveUp("too many executions".into()));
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

/// An integer or an index takes the high half of a word, so that sums wrap at 32 bits and move a
/// pointer along its array. The low half names the array.
fn encode(value: Value) -> u64 {
    let (high, low) = match value {
        Value::Integer(number) => (number, 0),
        Value::Address(to) => (to.index, u64::from(to.length) << 16 | u64::from(to.first)),
        Value::ThinAir(_) => unreachable!("the engine's executions have no cycles"),
    };
    u64::from(high.cast_unsigned()) << 32 | low
}

fn decode(word: u64) -> Value {
    let (index, length, first) = ((word >> 32) as i32, (word >> 16) as u16, word as u16);
    match length {
        0 => Value::Integer(index),
        _ => Value::Address(Address {
            first,
            length,
            index,
        }),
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
        let cell = on[0].location().and_then(|location| self.0.get(location));
        let cell = cell.ok_or_else(|| Stop::InvalidAddress(at.clone()))?;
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
            Some(Operator::Xor) => cell.fetch_xor(operand, success),
            Some(_) => unreachable!("C11 has no other update"),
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

    fn operands(&mut self, _: OperandMark) {}

    fn leave(&mut self, result: Value) -> Value {
        result
    }
}
