//! A thread's code with names and macros resolved, and the interpreter that both back ends share.

use crate::error::{Error, Position};
use crate::limits::CODE_SIZE;
use crate::value::{Operator, Value};
use std::sync::Arc;

/// A C11 memory order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Relaxed,
    Consume,
    Acquire,
    Release,
    AcqRel,
    SeqCst,
}

impl Order {
    /// What is left of this order on the read of a read-modify-write.
    pub fn for_read(self) -> Self {
        match self {
            Self::Release => Self::Relaxed,
            Self::AcqRel => Self::Acquire,
            other => other,
        }
    }

    /// What is left of this order on the write of a read-modify-write.
    pub fn for_write(self) -> Self {
        match self {
            Self::Consume | Self::Acquire => Self::Relaxed,
            Self::AcqRel => Self::Release,
            other => other,
        }
    }
}

/// How an access or a fence is marked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Label {
    Plain,
    Order(Order),
    /// An annotation from a macro file, such as `once`, or several between commas.
    Tag(Arc<str>),
}

impl Label {
    pub fn tag(name: &str) -> Self {
        Self::Tag(name.into())
    }

    pub fn tags(&self) -> impl Iterator<Item = &str> {
        let list = match self {
            Self::Tag(list) => list,
            _ => "",
        };
        list.split_terminator(',')
    }
}

/// A read-modify-write. Its operands are the address, the value and, if guarded, the comparand.
/// It gives the value read.
#[derive(Clone, Debug)]
pub struct Update {
    /// Combines the value read with the operand. `None` writes the operand itself.
    pub operator: Option<Operator>,
    /// Writes only if this comparison of the value read with the comparand holds. Otherwise
    /// there is only a read, with this label.
    pub guard: Option<(Operator, Label)>,
    pub read: Label,
    pub write: Label,
    /// Whether `mb` fences surround it when it writes.
    pub fenced: bool,
}

/// What a back end carries out. Where there is an address it is the first operand.
#[derive(Clone, Debug)]
pub enum Operation {
    Load(Label),
    Store(Label),
    Fence(Label),
    Update(Update),
    /// Gives 0 in some executions and 1 in others.
    Choose,
    /// Drops the executions in which its operand is 0.
    Assume,
    Lock,
    Unlock,
    TryLock,
    IsLocked,
    /// Takes a C11 mutex, in one event. `Unlock` gives it back.
    MutexLock,
    Srcu(Label),
}

#[derive(Clone, Debug)]
pub enum Code {
    Constant(Value),
    Register(usize),
    Assign(usize, Box<Self>),
    Binary(Operator, Box<[Self; 2]>, Position),
    Perform(Operation, Vec<Self>, Position),
    If(Box<[Self; 3]>),
    /// An `if` that may jump, so that its condition also controls the code that it may skip.
    IfWithJump(Box<[Self; 3]>),
    Loop(Box<Loop>),
    Jump(Jump),
    /// Gives the value of its last part.
    Sequence(Vec<Self>),
    /// Parts that C does not order among themselves, like the operands of `Binary` and `Perform`.
    Unsequenced(Vec<Self>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Jump {
    Break,
    Continue,
    Return,
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub condition: Code,
    pub body: Code,
    /// The third clause of a `for`.
    pub step: Code,
    /// False for `do`.
    pub tests_first: bool,
    /// Whether the body has a `break` or a `return`.
    pub may_leave: bool,
    pub at: Position,
}

impl Code {
    /// Whether this accesses memory. Sets `unsequenced` if program order leaves two accesses
    /// unordered.
    fn accesses(&self, unsequenced: &mut bool) -> bool {
        let (parts, ordered): (Vec<&Self>, _) = match self {
            Self::Constant(_) | Self::Register(_) | Self::Jump(_) => return false,
            Self::Assign(_, value) => return value.accesses(unsequenced),
            Self::Binary(_, parts, _) => (parts.iter().collect(), false),
            Self::Perform(_, parts, _) | Self::Unsequenced(parts) => {
                (parts.iter().collect(), false)
            }
            Self::If(parts) | Self::IfWithJump(parts) => (parts.iter().collect(), true),
            Self::Sequence(parts) => (parts.iter().collect(), true),
            Self::Loop(parts) => (vec![&parts.condition, &parts.body, &parts.step], true),
        };
        let accessing = parts.iter().filter(|part| part.accesses(unsequenced));
        let accessing = accessing.count();
        *unsequenced |= !ordered && accessing > 1;
        accessing > 0 || matches!(self, Self::Perform(..))
    }
}

#[derive(Clone, Debug)]
pub struct Thread {
    pub at: Position,
    /// The initial value of each register.
    pub registers: Vec<Value>,
    pub code: Code,
}

/// Why a thread did not reach its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// An assumption failed, so this is no execution.
    Blocked,
    /// The loop here would run more often than loops are unrolled.
    Cut(Position),
    /// The access here is through something that is not a location's address.
    InvalidAddress(Position),
    Failed(Error),
}

pub type Step<T> = Result<T, Stop>;

/// Gives meaning to values and operations: concretely on the engine, symbolically for cat.
pub trait Machine {
    type Value: Copy;

    fn constant(&mut self, value: Value) -> Self::Value;

    fn binary(&mut self, op: Operator, of: [Self::Value; 2], at: &Position) -> Step<Self::Value>;

    fn perform(&mut self, op: &Operation, on: &[Self::Value], at: &Position) -> Step<Self::Value>;

    /// Tells whether `condition` holds. Until the matching `leave`, events are under its control.
    fn enter(&mut self, condition: Self::Value) -> bool;

    /// Ends the innermost branch, whose value was `result`.
    fn leave(&mut self, result: Self::Value) -> Self::Value;

    /// Marks the start of a list of unsequenced operands, the end of each, and the end of the list.
    fn operands(&mut self, mark: OperandMark);
}

#[derive(Clone, Copy)]
pub enum OperandMark {
    Start,
    Next,
    End,
}

impl Thread {
    /// Returns the registers as they were when the thread ended or stopped.
    pub fn run<M: Machine>(&self, machine: &mut M, unroll: u32) -> (Vec<M::Value>, Option<Stop>) {
        let registers = self.registers.iter().map(|&value| machine.constant(value));
        let mut interpreter = Interpreter {
            registers: registers.collect(),
            machine,
            unroll,
            steps: 0,
            open_branches: 0,
            jump: None,
        };
        let stop = interpreter.evaluate(&self.code).err();
        (interpreter.registers, stop)
    }

    /// Whether program order may be partial, as between the loads of `*x + *y`.
    pub fn has_unsequenced_accesses(&self) -> bool {
        let mut unsequenced = false;
        self.code.accesses(&mut unsequenced);
        unsequenced
    }
}

struct Interpreter<'a, M: Machine> {
    machine: &'a mut M,
    registers: Vec<M::Value>,
    unroll: u32,
    steps: usize,
    open_branches: usize,
    /// The jump under way, if statements are being skipped.
    jump: Option<Jump>,
}

impl<M: Machine> Interpreter<'_, M> {
    fn evaluate(&mut self, code: &Code) -> Step<M::Value> {
        self.steps += 1;
        match code {
            Code::Constant(value) => Ok(self.machine.constant(*value)),
            Code::Register(register) => Ok(self.registers[*register]),
            Code::Assign(register, value) => {
                self.registers[*register] = self.evaluate(value)?;
                Ok(self.registers[*register])
            }
            Code::Binary(operator, operands, at) => {
                let [left, right, _] = self.operands(&operands[..])?;
                self.machine.binary(*operator, [left, right], at)
            }
            Code::Perform(operation, operands, at) => {
                let values = &self.operands(operands)?[..operands.len()];
                self.machine.perform(operation, values, at)
            }
            Code::Unsequenced(parts) => Ok(self.operands(parts)?[0]),
            Code::If(parts) | Code::IfWithJump(parts) => {
                let outer = self.open_branches;
                let taken = if self.enter(&parts[0])? { 1 } else { 2 };
                let result = self.evaluate(&parts[taken])?;
                Ok(match code {
                    Code::If(_) => self.leave(outer, result),
                    _ => result,
                })
            }
            Code::Loop(parts) => self.repeat(parts),
            Code::Jump(jump) => {
                self.jump = Some(*jump);
                Ok(self.machine.constant(Value::ZERO))
            }
            Code::Sequence(parts) => {
                let mut value = self.machine.constant(Value::ZERO);
                for part in parts {
                    value = self.evaluate(part)?;
                    if self.jump.is_some() {
                        break;
                    }
                }
                Ok(value)
            }
        }
    }

    /// Nothing has more than three operands.
    fn operands(&mut self, operands: &[Code]) -> Step<[M::Value; 3]> {
        let mut values = [self.machine.constant(Value::ZERO); 3];
        self.machine.operands(OperandMark::Start);
        for (value, operand) in values.iter_mut().zip(operands) {
            *value = self.evaluate(operand)?;
            self.machine.operands(OperandMark::Next);
        }
        self.machine.operands(OperandMark::End);
        Ok(values)
    }

    fn enter(&mut self, condition: &Code) -> Step<bool> {
        let condition = self.evaluate(condition)?;
        self.open_branches += 1;
        Ok(self.machine.enter(condition))
    }

    /// Ends branches until `outer` are open.
    fn leave(&mut self, outer: usize, result: M::Value) -> M::Value {
        let open = std::mem::replace(&mut self.open_branches, outer);
        (outer..open).fold(result, |value, _| self.machine.leave(value))
    }

    fn repeat(&mut self, parts: &Loop) -> Step<M::Value> {
        let (outer, nothing) = (self.open_branches, self.machine.constant(Value::ZERO));
        for round in 0.. {
            if (parts.tests_first || round > 0) && !self.enter(&parts.condition)? {
                break;
            }
            if round == self.unroll || self.steps > CODE_SIZE {
                return Err(Stop::Cut(parts.at.clone()));
            }
            let before_body = self.open_branches;
            self.evaluate(&parts.body)?;
            if self.jump == Some(Jump::Return) || self.jump.take() == Some(Jump::Break) {
                break;
            }
            // What could only skip to the next round has no control over that round.
            if !parts.may_leave {
                self.leave(before_body, nothing);
            }
            self.evaluate(&parts.step)?;
        }
        Ok(self.leave(outer, nothing))
    }
}
