//! Load buffering and the models with dependencies, against models written in cat.
//!
//! In these programs a write that uses a register really depends on it, so the engine's test of
//! dependencies must agree with the evaluator's syntactic one.

use crate::code::Instruction::{self, *};
use crate::code::{Access, CELLS, Code, End, Kind, Operand};
use crate::{check_seeds, machine};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;
use vsyncer_engine::front_end::Barrier as KernelBarrier;
use vsyncer_engine::{Checker, DependencyModel, Mode, Options, Verdict};
use vsyncer_litmus::{Model, ModelFiles, Report};

const NAMES: [&str; CELLS] = ["x", "y", "z"];

struct Generator {
    rng: Rng,
    kernel: bool,
    /// One ordering in so many is not relaxed.
    rarity: u8,
}

impl Generator {
    fn mode(&mut self, kind: Kind) -> Mode {
        use Mode::*;
        let modes: &[Mode] = match (kind, self.kernel) {
            (Kind::Load, true) => &[Acquire],
            (Kind::Store, true) => &[Release],
            (_, true) => &[Acquire, Release, SeqCst],
            (Kind::Load, _) => &[Acquire, Acquire, SeqCst],
            (Kind::Store, _) => &[Release, Release, SeqCst],
            _ => &[Acquire, Release, AcqRel, SeqCst],
        };
        match self.rng.u8(..self.rarity) {
            0 => modes[self.rng.usize(..modes.len())],
            _ => Relaxed,
        }
    }

    fn fence(&mut self) -> Instruction {
        use KernelBarrier::*;
        match self.kernel {
            true => Barrier(
                [
                    Full,
                    Full,
                    Read,
                    Read,
                    Write,
                    Write,
                    BeforeAtomic,
                    AfterAtomic,
                ][self.rng.usize(..8)],
            ),
            false => Fence(
                [Mode::Acquire, Mode::Release, Mode::SeqCst, Mode::SeqCst][self.rng.usize(..4)],
            ),
        }
    }

    /// Goes from one cell to the next, as in a cycle, and mostly from reads to writes.
    fn body(&mut self, length: usize, first_cell: usize, cells: usize) -> Vec<Instruction> {
        let (mut body, mut values) = (Vec::new(), Vec::new());
        for result in 0..length {
            let likely = if 2 * result + 1 < length {
                Kind::Load
            } else {
                Kind::Store
            };
            let others = [
                Kind::Load,
                Kind::Store,
                Kind::Add,
                Kind::Add,
                Kind::Swap,
                Kind::Exchange(self.rng.u32(..3)),
            ];
            let kind = others.get(self.rng.usize(..10)).copied().unwrap_or(likely);
            let cell = match self.rng.u8(..4) {
                0 => self.rng.usize(..cells),
                _ => (first_cell + usize::from(likely == Kind::Store)) % cells,
            };
            let mut access = Access::new(kind, cell, self.mode(kind), result, self.rng.u32(1..3));
            // The kernel no longer orders a release before an acquire that reads it in its thread.
            let releases_cell = |earlier: &Instruction| matches!(earlier, Do(write) if write.cell == cell && write.mode == Some(Mode::Release));
            if self.kernel && access.mode == Some(Mode::Acquire) && body.iter().any(releases_cell) {
                access.mode = Some(Mode::Relaxed);
            }
            // In the kernel an exchange that fails orders nothing.
            if !self.kernel && matches!(access.mode, Some(Mode::Acquire | Mode::AcqRel)) {
                access.failure = Mode::Acquire;
            }
            match (self.rng.choice(values.iter().copied()), self.rng.u8(..8)) {
                (Some(register), 0 | 1) if kind == Kind::Store => access.operand.1 = Some(register),
                (Some(register), 2) => body.push(If(register, self.rng.u32(..2), 0)),
                _ => {}
            }
            if result > 0 && self.rng.u8(..2 * self.rarity) == 0 {
                body.push(self.fence());
            }
            body.push(Do(access));
            values.extend(matches!(kind, Kind::Load | Kind::Add | Kind::Swap).then_some(result));
        }
        // A branch covers the rest of its thread.
        for (rest, instruction) in body.iter_mut().rev().enumerate() {
            if let If(_, _, length) = instruction {
                *length = rest;
            }
        }
        body
    }
}

fn generate(seed: u64, kernel: bool) -> Code {
    let mut rng = Rng::with_seed(seed);
    let shapes: [&[usize]; 7] = [
        &[2, 2],
        &[3, 3],
        &[4, 3],
        &[4, 4],
        &[2, 2, 2],
        &[3, 2, 2],
        &[2, 2, 2, 1],
    ];
    let shape = shapes[rng.usize(..shapes.len())];
    let (cells, rarity) = (
        rng.usize(2..=CELLS.min(shape.len() + 1)),
        [1, 2, 5, 50][rng.usize(..4)],
    );
    let mut generator = Generator {
        rng,
        kernel,
        rarity,
    };
    let threads = shape.iter().enumerate();
    Code::of(
        threads
            .map(|(thread, &length)| generator.body(length, thread, cells))
            .collect(),
    )
}

fn order(mode: Mode) -> &'static str {
    match mode {
        Mode::Relaxed => "memory_order_relaxed",
        Mode::Acquire => "memory_order_acquire",
        Mode::Release => "memory_order_release",
        Mode::AcqRel => "memory_order_acq_rel",
        Mode::SeqCst => "memory_order_seq_cst",
    }
}

fn expression(Operand(constant, register): Operand) -> String {
    register.map_or(constant.to_string(), |register| {
        format!("r{register} + {constant}")
    })
}

/// `expected` is the variable that holds the value that an exchange expects.
fn in_c11(access: &Access, expected: &str) -> String {
    let (cell, value, mode) = (
        NAMES[access.cell],
        expression(access.operand),
        order(access.mode.unwrap()),
    );
    let (result, failure) = (access.result, order(access.failure));
    match access.kind {
        Kind::Load => format!("r{result} = atomic_load_explicit({cell}, {mode})"),
        Kind::Store => format!("atomic_store_explicit({cell}, {value}, {mode})"),
        Kind::Add => format!("r{result} = atomic_fetch_add_explicit({cell}, {value}, {mode})"),
        Kind::Swap => format!("r{result} = atomic_exchange_explicit({cell}, {value}, {mode})"),
        _ => format!(
            "r{result} = atomic_compare_exchange_strong_explicit({cell}, {expected}, {value}, {mode}, {failure})"
        ),
    }
}

fn in_kernel(access: &Access) -> String {
    let (cell, value, result) = (
        NAMES[access.cell],
        expression(access.operand),
        access.result,
    );
    let suffix = match access.mode.unwrap() {
        Mode::Relaxed => "_relaxed",
        Mode::Acquire => "_acquire",
        Mode::Release => "_release",
        _ => "",
    };
    match (access.kind, suffix) {
        (Kind::Load, "_relaxed") => format!("r{result} = READ_ONCE(*{cell})"),
        (Kind::Load, _) => format!("r{result} = smp_load_acquire({cell})"),
        (Kind::Store, "_relaxed") => format!("WRITE_ONCE(*{cell}, {value})"),
        (Kind::Store, _) => format!("smp_store_release({cell}, {value})"),
        (Kind::Add, _) => format!("r{result} = atomic_fetch_add{suffix}({value}, {cell})"),
        (Kind::Exchange(old), _) => {
            format!("r{result} = cmpxchg{suffix}({cell}, {old}, {value}) == {old}")
        }
        _ => format!("r{result} = xchg{suffix}({cell}, {value})"),
    }
}

fn litmus_test(code: &Code, kernel: bool) -> String {
    let (mut initial, mut threads, mut shown) = (String::new(), String::new(), String::new());
    for (thread, body) in code.bodies.iter().enumerate() {
        let kind = if kernel { "int" } else { "atomic_int" };
        let mut parameters = NAMES.map(|name| format!("{kind} *{name}")).join(", ");
        let (mut text, mut ends) = (String::new(), String::new());
        for (index, instruction) in body.iter().enumerate() {
            let expected = format!("e{thread}{index}");
            text += &match instruction {
                Do(access) if kernel => in_kernel(access),
                Do(access) => {
                    if let Kind::Exchange(value) = access.kind {
                        write!(initial, "{expected}={value}; ").unwrap();
                        write!(parameters, ", int *{expected}").unwrap();
                    }
                    in_c11(access, &expected)
                }
                Fence(mode) => format!("atomic_thread_fence({})", order(*mode)),
                Barrier(KernelBarrier::Full) => "smp_mb()".to_owned(),
                Barrier(KernelBarrier::Read) => "smp_rmb()".to_owned(),
                Barrier(KernelBarrier::Write) => "smp_wmb()".to_owned(),
                Barrier(KernelBarrier::BeforeAtomic) => "smp_mb__before_atomic()".to_owned(),
                Barrier(_) => "smp_mb__after_atomic()".to_owned(),
                If(register, value, _) => {
                    writeln!(text, "  if (r{register} == {value}) {{").unwrap();
                    ends += "}";
                    continue;
                }
                other => unreachable!("{other:?}"),
            };
            text += ";\n";
        }
        let registers = "int r0 = 0; int r1 = 0; int r2 = 0; int r3 = 0;";
        writeln!(
            threads,
            "P{thread}({parameters}) {{\n{registers}\n{text}{ends}}}"
        )
        .unwrap();
        (0..4).for_each(|register| write!(shown, "{thread}:r{register}; ").unwrap());
    }
    format!("C random\n{{ {initial}}}\n{threads}locations [{shown}x; y; z;]\nexists (x=0)\n")
}

/// A state lists each thread's registers, and then the cells.
fn ends(report: &Report) -> BTreeSet<End> {
    let end = |state: &String| {
        let value = |entry: &str| {
            entry
                .split_once('=')
                .unwrap()
                .1
                .trim_end_matches(';')
                .parse()
                .unwrap()
        };
        let values: Vec<u32> = state.split_whitespace().map(value).collect();
        let (registers, memory) = values.split_last_chunk().unwrap();
        (
            registers
                .as_chunks()
                .0
                .iter()
                .copied()
                .enumerate()
                .collect(),
            *memory,
        )
    };
    report.states.iter().map(end).collect()
}

/// Tells whether load buffering added an execution.
fn compare(code: &Code, oracle: &Model, model: Option<DependencyModel>) -> Result<bool, String> {
    let text = litmus_test(code, model == Some(DependencyModel::Lkmm));
    let report = oracle
        .run("random", &text)
        .map_err(|error| format!("{error}\n{text}"))?;
    let expected = ends(&report);
    let options = Options {
        timeout: Some(Duration::from_secs(60)),
        ..Options::default()
    };
    let mut buffered = false;
    for shared_heap in [false, true]
        .into_iter()
        .take(1 + usize::from(model.is_none()))
    {
        let (program, log) = machine::program(code, shared_heap);
        let mut checker = Checker::new(program);
        if let Some(model) = model {
            checker = checker.with_dependency_model(model);
        }
        let verdict = checker.run(&options).verdict;
        let log = log.lock().unwrap();
        let (found, wanted) = (
            BTreeSet::from_iter(&log.graphs).len() as u64,
            report.satisfying + report.violating,
        );
        buffered |= checker.statistics().buffered > 0;
        let complaint = if !matches!(verdict, Verdict::Verified) {
            format!("{verdict:?}")
        } else if let Some(end) = log.ends.difference(&expected).next() {
            format!("the engine invents {end:?}, shared heap {shared_heap}")
        } else if shared_heap {
            // A real run explores only some of the cycles.
            continue;
        } else if let Some(end) = expected.difference(&log.ends).next() {
            format!("the engine misses {end:?}")
        } else if found != wanted {
            format!("the engine has {found} executions, the evaluator {wanted}")
        } else {
            continue;
        };
        return Err(format!("{complaint}\n{text}"));
    }
    Ok(buffered)
}

fn buffering_model() -> Model {
    let mut files = ModelFiles::default();
    files.cat = Some(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/front_end/buffering.cat").into());
    files.variant = vec!["normw".to_owned()];
    Model::load(&files).unwrap()
}

#[test]
fn a_real_run_makes_no_cycle_of_a_dependency_and_a_barrier() {
    for seed in [176, 950, 1610, 1818, 1927] {
        compare(&generate(seed, false), &buffering_model(), None).unwrap();
    }
}

#[test]
fn load_buffering() {
    let oracle = buffering_model();
    check_seeds(0..400, 10, |seed| {
        compare(&generate(seed, false), &oracle, None)
    });
}

#[test]
fn imm() {
    let oracle = Model::built_in("imm").unwrap();
    check_seeds(0..300, 20, |seed| {
        compare(&generate(seed, false), &oracle, Some(DependencyModel::Imm))
    });
}

#[test]
fn lkmm() {
    let mut files = ModelFiles::default();
    files.conf = Some("lkmm.cfg".into());
    files.cat = Some(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/front_end/kernel.cat").into());
    // The kernel's own linux-kernel.cfg may take the place of both.
    if let Some(conf) = std::env::var_os("VSYNCER_KERNEL_CONF") {
        (files.conf, files.cat) = (Some(conf.into()), None);
    }
    let oracle = Model::load(&files).unwrap();
    check_seeds(0..300, 20, |seed| {
        compare(&generate(seed, true), &oracle, Some(DependencyModel::Lkmm))
    });
}
