//! Spawns, joins, locks, halves of cells, hints, polls, and attempts that write or keep state.

use crate::code::Instruction::{self, *};
use crate::code::{Access, Code, Kind, Operand};
use crate::machine::Log;
use crate::states::{Behaviour, walk};
use crate::{check_seeds, in_rust, machine};
use fastrand::Rng;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use vsyncer_engine::{BugKind, Checker, Mode, Model, Options, Outcome, Program, Shard, Verdict};

const MUTEX: usize = 2;

struct Generator {
    rng: Rng,
    /// It is for the Rust front end, which has polls but no spawns and no halves.
    rust: bool,
    halves: bool,
}

fn access(kind: Kind, cell: usize, result: usize, operand: u32) -> Instruction {
    Do(Access::new(kind, cell, Mode::SeqCst, result, operand))
}

impl Generator {
    fn any_access(&mut self) -> Instruction {
        let rng = &mut self.rng;
        let kinds = [
            Kind::Load,
            Kind::Load,
            Kind::Store,
            Kind::Store,
            Kind::Add,
            Kind::Swap,
            Kind::Exchange(rng.u32(..2)),
        ];
        Do(Access {
            half: (self.halves && rng.bool()).then(|| rng.u8(..2)),
            operand: Operand(rng.u32(..3), (rng.u8(..5) == 0).then(|| rng.usize(..4))),
            ..Access::new(
                kinds[rng.usize(..7)],
                rng.usize(..2),
                Mode::SeqCst,
                rng.usize(..2),
                0,
            )
        })
    }

    fn any_loop(&mut self) -> Vec<Instruction> {
        let (cell, value) = (self.rng.usize(..2), self.rng.u32(..3) / 2);
        let load = access(Kind::Load, cell, 2, 0);
        let (lock, unlock) = (
            access(Kind::Lock, MUTEX, 0, 0),
            access(Kind::Store, MUTEX, 0, 0),
        );
        let choice = self.rng.u8(..9);
        let mut body = match choice {
            0 => vec![load],
            // The thread remembers that it had to wait, or what a hint said.
            1 => vec![load, If(2, 1 - value, 1), Set(3, 1)],
            2 => vec![Hint(3), load],
            3 => vec![load, access(Kind::Load, 1 - cell, 3, 0)],
            4 => vec![lock, load, unlock],
            // It counts itself in, and backs out.
            5 => vec![
                access(Kind::Add, 1 - cell, 3, 1),
                load,
                If(2, 1 - value, 1),
                access(Kind::Add, 1 - cell, 3, u32::MAX),
                Set(3, 0),
            ],
            6 => vec![access(Kind::Store, 1 - cell, 0, self.rng.u32(..2)), load],
            7 => vec![unlock, lock, load],
            _ => vec![access(Kind::Swap, cell, 2, 1 - value)],
        };
        let until = Until {
            register: 2,
            value,
            length: body.len(),
            polls: self.rust && choice < 4 && choice != 2 && self.rng.bool(),
        };
        body.insert(0, until);
        // Often the first attempt finds the register as a failure leaves it.
        body.splice(..0, self.rng.bool().then_some(Set(2, 1 - value)));
        match choice {
            7 => [&[lock], &body[..], &[unlock]].concat(),
            _ => body,
        }
    }

    fn part(&mut self) -> Vec<Instruction> {
        match self.rng.u8(..12) {
            0..3 => self.any_loop(),
            3 => vec![
                access(Kind::Lock, MUTEX, 0, 0),
                self.any_access(),
                access(Kind::Store, MUTEX, 0, 0),
            ],
            4 => vec![Hint(1), If(1, 1, 1), self.any_access()],
            5 => vec![
                access(Kind::Store, self.rng.usize(..2), 0, 1),
                access(Kind::Store, self.rng.usize(..2), 0, 0),
            ],
            _ => vec![self.any_access()],
        }
    }

    fn body(&mut self, longest: usize) -> Vec<Instruction> {
        (0..self.rng.usize(1..=longest))
            .flat_map(|_| self.part())
            .collect()
    }

    /// Spawns `children` and joins some of them, now and then with an access in between.
    fn parent(&mut self, children: &[usize]) -> Vec<Instruction> {
        let spawns = children.iter().map(|&body| Spawn(body));
        let mut joins: Vec<_> = (0..children.len()).map(Join).collect();
        self.rng.shuffle(&mut joins);
        joins.truncate(joins.len() - usize::from(self.rng.u8(..5) == 0));
        let mut body = Vec::new();
        for instruction in spawns.chain(joins) {
            body.push(instruction);
            body.extend((self.rng.u8(..4) == 0).then(|| self.any_access()));
        }
        body
    }
}

fn generate(seed: u64, rust: bool) -> Code {
    let mut rng = Rng::with_seed(seed);
    let groups: [&[usize]; 5] = [&[0, 1], &[0, 1], &[0, 0], &[0, 0, 1], &[0, 1, 2]];
    let (threads, halves) = (groups[rng.usize(..5)], !rust && rng.u8(..4) == 0);
    let nesting = if rust { 0 } else { rng.u8(..4) };
    let mut generator = Generator { rng, rust, halves };
    let mut bodies: Vec<_> = (0..3).map(|_| generator.body(5 - threads.len())).collect();
    let (first, rest) = threads.split_at(threads.len() / 2);
    let roots = match nesting {
        0 => threads.to_vec(),
        1 | 2 => {
            bodies.push(generator.parent(threads));
            vec![3]
        }
        _ => {
            bodies.extend([
                generator.parent(first),
                generator.parent(rest),
                generator.parent(&[3, 4]),
            ]);
            vec![5]
        }
    };
    Code { bodies, roots }
}

fn options(symmetry: bool) -> Options {
    Options {
        model: Model::Sc,
        symmetry,
        timeout: Some(Duration::from_secs(2)),
        ..Options::default()
    }
}

/// Returns the outcome if the program was verified.
fn agree(
    (program, log): (Program, Arc<Mutex<Log>>),
    options: &Options,
    expected: &Behaviour,
) -> Result<Option<Outcome>, String> {
    let outcome = Checker::new(program).run(options);
    let ends = &log.lock().unwrap().ends;
    if let Some(end) = ends.difference(&expected.ends).next() {
        return Err(format!("the engine invents {end:?}"));
    }
    match &outcome.verdict {
        Verdict::Verified if expected.gets_stuck => Err("the engine misses a hang".to_owned()),
        Verdict::Verified => match expected.ends.difference(ends).next() {
            Some(end) => Err(format!("the engine misses {end:?}")),
            None => Ok(Some(outcome)),
        },
        Verdict::Bug(bug)
            if expected.may_hang && matches!(bug.kind, BugKind::Hang | BugKind::LostWakeup) =>
        {
            Ok(None)
        }
        Verdict::Bug(bug) => Err(format!("the engine reports: {}", bug.message)),
        // Threads that keep disturbing each other have executions of every length.
        Verdict::TimedOut => Ok(None),
        Verdict::Unsupported(why) if why.message.contains("more than") => Ok(None),
        // So does a loop that keeps what a hint said.
        Verdict::Unsupported(why) if why.message.contains("no end to explore") => Ok(None),
        Verdict::Unsupported(why) => Err(format!("the engine refuses: {why}")),
    }
}

/// The parts of a search have the executions of the whole, each once.
fn shards_add_up(code: &Code, whole: &Outcome, count: u32) -> Result<(), String> {
    let mut counts = (0, 0);
    for index in 1..=count {
        let shard = Shard::new(index, count)?;
        let part = Checker::new(machine::program(code, false).0)
            .with_shard(shard)
            .run(&options(false));
        if matches!(part.verdict, Verdict::TimedOut) {
            return Ok(());
        }
        counts = (
            counts.0 + part.counts.complete,
            counts.1 + part.counts.blocked,
        );
    }
    let adds_up = counts == (whole.counts.complete, whole.counts.blocked);
    adds_up.then_some(()).ok_or(format!(
        "the shards have {counts:?}, the whole {:?}",
        whole.counts
    ))
}

fn compare(seed: u64, rust: bool) -> Result<bool, String> {
    let code = generate(seed, rust);
    let Some(expected) = walk(&code) else {
        return Ok(false);
    };
    let run = |symmetry, shared_heap| {
        let program = match rust {
            true => in_rust::program(&code),
            false => machine::program(&code, shared_heap),
        };
        let setting = format!("symmetry {symmetry}, shared heap {shared_heap}");
        agree(program, &options(symmetry), &expected)
            .map_err(|error| format!("{setting}: {error}\n{}", code.listing()))
    };
    // The machine soon gives up on a program that has executions of every length.
    let is_endless = |verdict| matches!(verdict, Verdict::Unsupported(_) | Verdict::TimedOut);
    if rust
        && is_endless(
            Checker::new(machine::program(&code, false).0)
                .run(&options(false))
                .verdict,
        )
    {
        return Ok(false);
    }
    let Some(whole) = run(false, false)? else {
        return Ok(false);
    };
    run(true, false)?;
    if !rust {
        run(false, true)?;
        shards_add_up(&code, &whole, 2 + seed as u32 % 2)?;
    }
    Ok(true)
}

#[test]
fn through_the_interface() {
    check_seeds(0..150, 3, |seed| compare(seed, false));
}

#[test]
fn through_the_rust_front_end() {
    check_seeds(0..100, 3, |seed| compare(seed, true));
}
