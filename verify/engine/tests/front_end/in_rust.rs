//! The register machine on the Rust front end, with its registers kept between attempts.

use crate::code::{Access, CELLS, Code, Instruction, Kind, Registers};
use crate::machine::Log;
use std::cell::Cell;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::{Checked, Program, observe, with_site};

type Memory = [Atomic<Checked, u32>; CELLS];

/// The code spawns no threads, and touches whole cells.
pub fn program(code: &Code) -> (Program, Arc<Mutex<Log>>) {
    let log = Arc::<Mutex<Log>>::default();
    let mut builder = Program::new(|| [const { Atomic::new(0) }; CELLS]);
    for group in code.roots.chunk_by(usize::eq) {
        let (number, body) = (group[0], code.bodies[group[0]].clone());
        builder = builder.threads(group.len(), move |memory: &Memory| {
            let registers = Cell::default();
            run(&body, 100 * number, memory, &registers);
            observe(number as u64);
            registers
                .get()
                .into_iter()
                .for_each(|word| observe(word.into()));
        });
    }
    let record = log.clone();
    let builder = builder
        .finally(|memory| {
            memory
                .iter()
                .for_each(|cell| observe(cell.load(SeqCst).into()))
        })
        .inspect(move |execution| {
            record.lock().unwrap().record(execution);
            Ok(())
        });
    (builder.build(), log)
}

fn run(body: &[Instruction], first_line: usize, memory: &Memory, registers: &Cell<Registers>) {
    let set = |register: usize, value: u32| {
        let mut all = registers.get();
        all[register] = value;
        registers.set(all);
    };
    let mut next = 0;
    while let Some(&instruction) = body.get(next) {
        next += 1;
        let line = first_line + next;
        match instruction {
            Instruction::Do(access) => with_site("machine", line as u32, 1, || {
                perform(&access, memory, registers)
            }),
            Instruction::Set(register, value) => set(register, value),
            Instruction::Hint(register) => set(register, Checked::hint(|| false).into()),
            Instruction::If(register, value, length) => {
                next += length * usize::from(registers.get()[register] != value);
            }
            Instruction::Until {
                register,
                value,
                length,
                polls,
            } => {
                let attempt = || {
                    run(&body[next..next + length], line, memory, registers);
                    (registers.get()[register] == value).then_some(())
                };
                match polls {
                    true => _ = Checked::poll(|| true, attempt),
                    false => Checked::retry(attempt),
                }
                next += length;
            }
            other => unreachable!("{other:?}"),
        }
    }
}

fn perform(access: &Access, memory: &Memory, registers: &Cell<Registers>) {
    let (cell, mut all) = (&memory[access.cell], registers.get());
    let operand = access.operand.value(&all);
    let old = match access.kind {
        Kind::Load => cell.load(SeqCst),
        Kind::Store => return cell.store(operand, SeqCst),
        Kind::Add => cell.fetch_add(operand, SeqCst),
        Kind::Swap => cell.swap(operand, SeqCst),
        Kind::Exchange(expected) => {
            let result = cell.compare_exchange(expected, operand, SeqCst, SeqCst);
            result.unwrap_or_else(|found| found)
        }
        Kind::Lock => Checked::await_until(|| cell.compare_exchange(0, 1, SeqCst, SeqCst).ok()),
    };
    access.set_result(old, &mut all);
    registers.set(all);
}
