//! The register machine's programs.

use vsyncer_engine::Mode;
use vsyncer_engine::front_end::Barrier;

pub const CELLS: usize = 3;

pub type Registers = [u32; 4];

/// What a complete execution leaves: each thread's body and registers, sorted, and the memory.
pub type End = (Vec<(usize, Registers)>, [u32; CELLS]);

/// A constant, plus a register if there is one.
#[derive(Clone, Copy, Debug)]
pub struct Operand(pub u32, pub Option<usize>);

impl Operand {
    pub fn value(self, registers: &Registers) -> u32 {
        self.0
            .wrapping_add(self.1.map_or(0, |register| registers[register]))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Load,
    Store,
    Add,
    Swap,
    /// Its result is 1 if it found this value.
    Exchange(u32),
    /// Waits for 0, and writes 1.
    Lock,
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub kind: Kind,
    pub cell: usize,
    /// The half of the cell that it touches, if not both.
    pub half: Option<u8>,
    /// `None` for a plain access.
    pub mode: Option<Mode>,
    /// The ordering of an exchange that fails.
    pub failure: Mode,
    pub result: usize,
    pub operand: Operand,
    /// The register on which its address depends.
    pub indexed_by: Option<usize>,
}

impl Access {
    pub fn new(kind: Kind, cell: usize, mode: Mode, result: usize, operand: u32) -> Self {
        Self {
            kind,
            cell,
            half: None,
            mode: Some(mode),
            failure: Mode::Relaxed,
            result,
            operand: Operand(operand, None),
            indexed_by: None,
        }
    }

    /// What it writes, having read `old`.
    pub fn written(&self, old: u32, registers: &Registers) -> Option<u32> {
        let operand = self.operand.value(registers);
        let new = match self.kind {
            Kind::Load => None,
            Kind::Store | Kind::Swap => Some(operand),
            Kind::Add => Some(old.wrapping_add(operand)),
            Kind::Exchange(expected) => (old == expected).then_some(operand),
            Kind::Lock => Some(1),
        };
        new.map(|new| {
            if self.half.is_some() {
                new & 0xffff
            } else {
                new
            }
        })
    }

    pub fn set_result(&self, old: u32, registers: &mut Registers) {
        match self.kind {
            Kind::Store | Kind::Lock => {}
            Kind::Exchange(expected) => registers[self.result] = (old == expected).into(),
            _ => registers[self.result] = old,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Do(Access),
    Fence(Mode),
    Barrier(Barrier),
    Set(usize, u32),
    /// Sets a register to 0 or 1.
    Hint(usize),
    /// Skips so many instructions unless the register has the value.
    If(usize, u32, usize),
    /// Repeats the next `length` instructions until the register has the value. One that `polls` may
    /// give up after any attempt. Loops are not nested.
    Until {
        register: usize,
        value: u32,
        length: usize,
        polls: bool,
    },
    /// Starts a thread with this body.
    Spawn(usize),
    /// Waits for the thread's child with this number.
    Join(usize),
}

#[derive(Clone, Debug, Default)]
pub struct Code {
    pub bodies: Vec<Vec<Instruction>>,
    /// The bodies of the threads that exist from the start.
    pub roots: Vec<usize>,
}

impl Code {
    /// One thread for each body.
    pub fn of(bodies: Vec<Vec<Instruction>>) -> Self {
        Self {
            roots: (0..bodies.len()).collect(),
            bodies,
        }
    }

    pub fn listing(&self) -> String {
        let lines = self.bodies.iter().enumerate().flat_map(|(number, body)| {
            body.iter()
                .map(move |instruction| format!("  {number}: {instruction:?}\n"))
        });
        format!("roots {:?}\n{}", self.roots, String::from_iter(lines))
    }
}
