//! Walks through every state of a program under sequential consistency. Loops simply run.

use crate::code::{CELLS, Code, End, Instruction, Kind, Registers};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Programs with more states are left out.
const MAX_STATES: usize = 20_000;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Thread {
    body: usize,
    next: usize,
    /// The head of the loop that it is in.
    head: Option<usize>,
    registers: Registers,
    children: Vec<usize>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    threads: Vec<Thread>,
    memory: [u32; CELLS],
}

pub struct Behaviour {
    pub ends: BTreeSet<End>,
    /// In some state each unfinished thread is blocked, or would come back to that state by itself.
    pub may_hang: bool,
    /// From some state no end can be reached.
    pub gets_stuck: bool,
}

impl State {
    fn has_finished(&self, code: &Code, thread: usize) -> bool {
        let thread = &self.threads[thread];
        thread.head.is_none() && thread.next >= code.bodies[thread.body].len()
    }

    /// The states after one step of `thread`.
    fn steps(&self, code: &Code, thread: usize) -> Vec<Self> {
        let mut after = self.clone();
        let (count, this) = (after.threads.len(), &mut after.threads[thread]);
        let body = &code.bodies[this.body];
        if let Some(head) = this.head
            && let Instruction::Until {
                register,
                value,
                length,
                polls,
            } = body[head]
            && this.next > head + length
        {
            this.head = None;
            if this.registers[register] == value {
                return vec![after];
            }
            let gives_up = polls.then(|| after.clone());
            after.threads[thread].next = head;
            return gives_up.into_iter().chain([after]).collect();
        }
        let Some(&instruction) = body.get(this.next) else {
            return Vec::new();
        };
        this.next += 1;
        match instruction {
            Instruction::Do(access) => {
                let (shift, ones) = access
                    .half
                    .map_or((0, u32::MAX), |half| (16 * half, 0xffff));
                let cell = &mut after.memory[access.cell];
                let old = *cell >> shift & ones;
                if access.kind == Kind::Lock && old != 0 {
                    return Vec::new();
                }
                if let Some(new) = access.written(old, &this.registers) {
                    *cell = *cell & !(ones << shift) | new << shift;
                }
                access.set_result(old, &mut this.registers);
            }
            Instruction::Fence(_) | Instruction::Barrier(_) => {}
            Instruction::Set(register, value) => this.registers[register] = value,
            Instruction::Hint(register) => {
                this.registers[register] = 0;
                let mut unusual = after.clone();
                unusual.threads[thread].registers[register] = 1;
                return vec![after, unusual];
            }
            Instruction::If(register, value, length) => {
                this.next += length * usize::from(this.registers[register] != value);
            }
            Instruction::Until { .. } => this.head = Some(this.next - 1),
            Instruction::Spawn(body) => {
                this.children.push(count);
                after.threads.push(Thread {
                    body,
                    ..Thread::default()
                });
            }
            Instruction::Join(child) if self.has_finished(code, this.children[child]) => {}
            Instruction::Join(_) => return Vec::new(),
        }
        vec![after]
    }

    fn idles(&self, code: &Code, thread: usize) -> bool {
        let mut states = self.steps(code, thread);
        if states.is_empty() {
            return true;
        }
        for _ in 0..=code.bodies[self.threads[thread].body].len() {
            if states.contains(self) {
                return true;
            }
            states = states
                .iter()
                .flat_map(|state| state.steps(code, thread))
                .collect();
        }
        false
    }
}

/// Returns `None` if the program has too many states.
pub fn walk(code: &Code) -> Option<Behaviour> {
    let thread = |&body: &usize| Thread {
        body,
        ..Thread::default()
    };
    let mut states = vec![State {
        threads: code.roots.iter().map(thread).collect(),
        memory: [0; CELLS],
    }];
    let mut numbers = FxHashMap::from_iter([(states[0].clone(), 0)]);
    let (mut predecessors, mut ending) = (vec![Vec::new()], Vec::new());
    let (mut ends, mut may_hang) = (BTreeSet::new(), false);
    let mut number = 0;
    while let Some(state) = states.get(number).cloned() {
        let threads = || 0..state.threads.len();
        if threads().all(|thread| state.has_finished(code, thread)) {
            let mut threads: Vec<_> = state
                .threads
                .iter()
                .map(|thread| (thread.body, thread.registers))
                .collect();
            threads.sort_unstable();
            ends.insert((threads, state.memory));
            ending.push(number);
        } else {
            may_hang = may_hang || threads().all(|thread| state.idles(code, thread));
        }
        for next in threads().flat_map(|thread| state.steps(code, thread)) {
            let next = *numbers.entry(next).or_insert_with_key(|next| {
                states.push(next.clone());
                predecessors.push(Vec::new());
                states.len() - 1
            });
            predecessors[next].push(number);
        }
        if states.len() > MAX_STATES {
            return None;
        }
        number += 1;
    }
    let mut can_end = vec![false; states.len()];
    while let Some(number) = ending.pop() {
        if !std::mem::replace(&mut can_end[number], true) {
            ending.extend(&predecessors[number]);
        }
    }
    Some(Behaviour {
        ends,
        may_hang,
        gets_stuck: can_end.contains(&false),
    })
}
