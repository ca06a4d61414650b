//! The register machine as a front end. A last thread waits for the others, and reads the memory.

use crate::code::{Access, CELLS, Code, End, Instruction, Kind, Registers};
use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};
use vsyncer_engine::front_end::{
    Cell, Dependencies, Failure, FrontEnd, Origin, Reply, Request, Root, Settings, Threads,
};
use vsyncer_engine::{Execution, Mode, Position, Program, StepId};

const MAX_REQUESTS: usize = 60;

/// The complete executions of a run.
#[derive(Default)]
pub struct Log {
    pub ends: BTreeSet<End>,
    /// For each, the source of every step and the order of the writes.
    pub graphs: Vec<Vec<Option<StepId>>>,
}

impl Log {
    /// Each thread has observed its body and its registers, and the last the memory.
    pub fn record(&mut self, execution: &Execution) {
        let (mut threads, mut memory) = (Vec::new(), [0; CELLS]);
        for thread in &execution.threads {
            let word = |index: usize| thread.observed[index] as u32;
            match thread.observed.len() {
                0 => {}
                CELLS => memory = std::array::from_fn(word),
                _ => threads.push((
                    word(0) as usize,
                    std::array::from_fn(|index| word(index + 1)),
                )),
            }
        }
        threads.sort_unstable();
        self.ends.insert((threads, memory));
        let steps = execution.threads.iter().flat_map(|thread| &thread.steps);
        let writes = execution.locations.iter().flat_map(|cell| &cell.coherence);
        let graph = steps
            .map(|step| step.reads_from)
            .chain(writes.copied().map(Some));
        self.graphs.push(graph.collect());
    }
}

struct Machine {
    code: Code,
    shared_heap: bool,
    log: Arc<Mutex<Log>>,
}

pub fn program(code: &Code, shared_heap: bool) -> (Program, Arc<Mutex<Log>>) {
    let log = Arc::<Mutex<Log>>::default();
    let machine = Machine {
        code: code.clone(),
        shared_heap,
        log: log.clone(),
    };
    (Program::of(machine), log)
}

impl FrontEnd for Machine {
    fn settings(&self) -> Settings {
        let roots = &self.code.roots;
        let root = |index: usize| Root {
            twin: index > 0 && roots.get(index) == Some(&roots[index - 1]),
            ..Root::default()
        };
        let mut settings = Settings::default();
        settings.roots = (0..=roots.len()).map(root).collect();
        (settings.inspects, settings.shared_heap) = (true, self.shared_heap);
        settings
    }

    fn threads(self: Arc<Self>) -> Box<dyn Threads> {
        let threads = (0..16).map(|_| Thread::default()).collect();
        Box::new(Running(self, threads))
    }

    fn inspect(&self, execution: &Execution) -> Result<(), Failure> {
        self.log.lock().unwrap().record(execution);
        Ok(())
    }
}

/// A loop that a thread is in, as it was when the attempt began.
#[derive(Clone, Copy)]
struct Attempt {
    head: usize,
    registers: Registers,
    first_request: usize,
    has_written: bool,
}

#[derive(Default)]
struct Thread {
    /// `None` for the last thread.
    body: Option<usize>,
    next: usize,
    registers: Registers,
    /// The request that each register was read by.
    sources: [Option<u32>; 4],
    /// Those that have decided a branch since the last access.
    branched_on: Vec<u32>,
    requests: usize,
    /// The instruction that the next reply is for.
    waiting: Option<Instruction>,
    attempt: Option<Attempt>,
    children: Vec<usize>,
    last_requests: VecDeque<Request>,
}

struct Running(Arc<Machine>, Vec<Thread>);

fn at(line: usize) -> Position {
    Position {
        file: "machine",
        line: line as u32 + 1,
        column: 1,
    }
}

fn cell(index: usize) -> Cell {
    Cell {
        address: 8 * (index + 1),
        size: 4,
    }
}

impl Threads for Running {
    fn start(&mut self, thread: usize, entry: u64) -> Request {
        let roots = &self.0.code.roots;
        let body = roots.get(thread).copied().unwrap_or(entry as usize);
        self.1[thread] = Thread {
            body: (thread != roots.len()).then_some(body),
            ..Thread::default()
        };
        self.resume(thread, Reply::default())
    }

    fn resume(&mut self, thread: usize, reply: Reply) -> Request {
        let thread = &mut self.1[thread];
        let request = match thread.body {
            Some(body) => {
                (thread.take(reply)).unwrap_or_else(|| thread.run(body, &self.0.code.bodies[body]))
            }
            None => match thread.requests {
                0 => Request::join_all(at(0)),
                step if step > 2 * CELLS => Request::finish(0),
                step if step % 2 == 1 => Request::read(at(0), cell(step / 2)),
                _ => Request::observe(at(0), reply.value),
            },
        };
        thread.requests += 1;
        if thread.requests > MAX_REQUESTS {
            return Request::refuse(at(0), "a thread takes more than the steps of a test");
        }
        match self.0.shared_heap {
            true => request.depending(Dependencies::default()),
            false => request,
        }
    }

    fn origin(&mut self, _address: usize, _size: usize) -> Result<Origin, String> {
        Ok(Origin::Fixed(0))
    }

    fn may_speculate(&mut self, _address: usize, _value: u64) -> bool {
        true
    }
}

impl Thread {
    fn source(&self, register: Option<usize>) -> Vec<u32> {
        Vec::from_iter(register.and_then(|register| self.sources[register]))
    }

    /// Takes the reply to the last request. Returns the commit, if one must follow.
    fn take(&mut self, reply: Reply) -> Option<Request> {
        let this = self.requests.wrapping_sub(1) as u32;
        match self.waiting.take()? {
            Instruction::Hint(register) => self.registers[register] = reply.variant.into(),
            Instruction::Spawn(_) => self.children.push(reply.value as usize),
            Instruction::Do(access) => {
                let written = access.written(reply.value as u32, &self.registers);
                if let (Some(attempt), Some(_)) = (&mut self.attempt, written) {
                    attempt.has_written = true;
                }
                if let Kind::Store | Kind::Lock = access.kind {
                    return None;
                }
                let mut data = self.source(access.operand.1);
                data.extend((access.kind == Kind::Add).then_some(this));
                access.set_result(reply.value as u32, &mut self.registers);
                self.sources[access.result] = Some(this);
                let dependencies = Dependencies {
                    data,
                    ..Dependencies::default()
                };
                return Some(Request::commit(written?.into()).depending(dependencies));
            }
            _ => {}
        }
        None
    }

    fn run(&mut self, number: usize, body: &[Instruction]) -> Request {
        loop {
            if let Some(end) = self.end_attempt(body) {
                return end;
            }
            let here = at(100 * number + self.next);
            let Some(&instruction) = body.get(self.next) else {
                if self.last_requests.is_empty() {
                    let words = [number as u32].into_iter().chain(self.registers);
                    let observations = words.map(|word| Request::observe(here, word.into()));
                    self.last_requests = observations.chain([Request::finish(0)]).collect();
                }
                return self.last_requests.pop_front().expect("a finish");
            };
            self.next += 1;
            let request = match instruction {
                Instruction::Do(access) => self.request(here, &access),
                Instruction::Fence(mode) => Request::fence(here, mode),
                Instruction::Barrier(barrier) => Request::barrier(here, barrier),
                Instruction::Hint(_) => Request::hint(here),
                Instruction::Spawn(child) => {
                    let previous = body[..self.next - 1]
                        .iter()
                        .rfind(|other| matches!(other, Instruction::Spawn(_)));
                    let twin =
                        matches!(previous, Some(&Instruction::Spawn(elder)) if elder == child);
                    Request::spawn(here, child as u64, twin)
                }
                Instruction::Join(child) => Request::join(here, self.children[child]),
                Instruction::Set(register, value) => {
                    (self.registers[register], self.sources[register]) = (value, None);
                    continue;
                }
                Instruction::If(register, value, length) => {
                    self.branched_on.extend(self.sources[register]);
                    self.next += length * usize::from(self.registers[register] != value);
                    continue;
                }
                Instruction::Until { .. } => {
                    self.attempt = Some(Attempt {
                        head: self.next - 1,
                        registers: self.registers,
                        first_request: self.requests,
                        has_written: false,
                    });
                    continue;
                }
            };
            self.waiting = Some(instruction);
            return request;
        }
    }

    /// Goes back to the head of a loop whose attempt has failed, and says so if that changed nothing.
    fn end_attempt(&mut self, body: &[Instruction]) -> Option<Request> {
        let attempt = self.attempt?;
        let Instruction::Until {
            register,
            value,
            length,
            ..
        } = body[attempt.head]
        else {
            unreachable!("an attempt begins at a loop");
        };
        if self.next <= attempt.head + length {
            return None;
        }
        self.attempt = None;
        self.branched_on.extend(self.sources[register]);
        if self.registers[register] == value {
            return None;
        }
        self.next = attempt.head;
        let end = if attempt.has_written {
            Request::back_out
        } else {
            Request::spin
        };
        (self.registers == attempt.registers).then(|| end(at(attempt.head), attempt.first_request))
    }

    fn request(&mut self, here: Position, access: &Access) -> Request {
        let (cell, mode) = (cell(access.cell), access.mode.unwrap_or(Mode::Relaxed));
        let stored = access.written(0, &self.registers).unwrap_or(0).into();
        let mut request = match (access.kind, access.mode) {
            (Kind::Load, None) => Request::read(here, cell),
            (Kind::Load, _) => Request::load(here, cell, mode),
            (Kind::Store, None) => Request::write(here, cell, stored),
            (Kind::Store, _) => Request::store(here, cell, stored, mode),
            (Kind::Add | Kind::Swap, _) => Request::update(here, cell, mode),
            (Kind::Exchange(expected), _) => {
                Request::exchange(here, cell, expected.into(), false, mode, access.failure)
            }
            (Kind::Lock, _) => Request::lock(here, cell, u64::MAX, 1),
        };
        if let Some(half) = access.half {
            request = request.part(2 * half, 2);
        }
        if self.attempt.is_some() {
            request = request.awaiting();
        }
        request.depending(Dependencies {
            address: self.source(access.indexed_by),
            data: self.source(access.operand.1.filter(|_| access.kind == Kind::Store)),
            control: std::mem::take(&mut self.branched_on),
        })
    }
}
