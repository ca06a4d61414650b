//! The form in which programs are interpreted: blocks of instructions over registers.
//!
//! Unlike LLVM's, a register may be assigned more than once, and holds at most 128 bits. A struct
//! value takes a register for each of its scalars.

use crate::ir::debug::{DebugInfo, NodeId};
use crate::library::Builtin;
use std::ops::Range;
use std::sync::Arc;
use vsyncer_engine::front_end::Barrier;
use vsyncer_engine::{Mode, Position};

pub type Register = u32;
pub type BlockId = u32;
/// An index into [`Module::symbols`], and the number of the symbol's static object.
pub type SymbolId = u32;
/// An index into [`Module::places`].
pub type PlaceId = u32;
/// An index into [`Module::sites`].
pub type SiteId = u32;

pub struct Module {
    pub symbols: Vec<Symbol>,
    pub places: Vec<Place>,
    pub sites: Vec<AllocationSite>,
    pub main: SymbolId,
    /// What runs before and after `main`, in order.
    pub constructors: Vec<SymbolId>,
    pub destructors: Vec<SymbolId>,
    pub debug: DebugInfo,
    pub is_x86: bool,
}

pub struct Symbol {
    pub name: String,
    pub definition: Definition,
}

pub enum Definition {
    Function(Function),
    Builtin(Builtin),
    Variable(Variable),
    /// Declared only, or in a form that is not supported.
    Missing,
}

pub struct Variable {
    pub contents: Vec<u8>,
    pub constant: bool,
    /// Where a thread's own copy is made, if it is thread-local.
    pub thread_local: Option<SiteId>,
    pub debug: Option<NodeId>,
}

#[derive(Clone)]
pub struct Place {
    pub position: Position,
    pub function: Arc<str>,
    /// In the compiler's or the standard library's headers. Reports name its caller instead.
    pub in_library: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Stack,
    Heap,
    ThreadLocal(SymbolId),
}

/// An instruction that may make objects.
pub struct AllocationSite {
    pub storage: Storage,
    pub place: PlaceId,
    /// The variable that is made, or that is first given the address of a heap object.
    pub variable: Option<NodeId>,
}

#[derive(Clone, Default)]
pub struct Function {
    /// The parameters are the first registers.
    pub parameters: u32,
    pub registers: u32,
    pub variadic: bool,
    pub blocks: Vec<Block>,
    /// It does nothing with its parameters but return them.
    pub ignores_parameters: bool,
}

#[derive(Clone, Default)]
pub struct Block {
    /// The last one, and no other, is a terminator.
    pub instructions: Vec<Instruction>,
    /// At the head of a loop, the registers that matter from here on.
    pub loop_state: Option<Vec<Register>>,
    pub poll: Option<Poll>,
}

/// What is known of a loop that counts its rounds only to give up after some number.
#[derive(Clone)]
pub struct Poll {
    /// The registers that matter at its head, but for the counter.
    pub state: Vec<Register>,
    /// The blocks that end a round.
    pub latches: Vec<BlockId>,
    /// The block that tests the counter, and where it goes to give up.
    pub test: BlockId,
    pub exit: BlockId,
}

#[derive(Clone)]
pub struct Instruction {
    pub op: Op,
    pub arguments: Vec<Operand>,
    pub results: Range<Register>,
    pub place: PlaceId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(Register),
    Constant(u128),
    Undefined,
}

#[derive(Clone)]
pub enum Op {
    Copy,
    /// A read of a local variable that lives in a register.
    ReadLocal(Unwritten, Option<NodeId>),
    Binary(Binary, u32),
    Compare(Comparison, u32),
    Unary(Unary, u32),
    Float(Float, u32),
    /// Between widths.
    Convert(Conversion, u32, u32),
    Select,
    /// Adds a constant to an address.
    Offset(i64),
    /// Adds a signed index of `bits` bits, times `stride`, to an address.
    Index {
        stride: u64,
        bits: u32,
    },
    /// Turns an address in a thread-local's first contents into one in the thread's copy.
    ThreadLocal,
    Allocate(Allocation),
    /// Where the life of the object in this register begins. It is gone once a function is lowered.
    Begin(Register),
    /// Ends the life of the stack object that this register was given.
    Release(Register),
    Load(Access, Unwritten),
    /// Takes the address, then the value.
    Store(Access),
    /// Gives the old value.
    Update(Access, Update),
    /// Takes the address, the expected and the new value. Gives the old one, and whether it matched.
    Exchange {
        access: Access,
        failure: Mode,
        weak: bool,
    },
    Fence(Mode),
    Barrier(Barrier),
    /// Takes the callee, then its arguments.
    Call(Call),
    Jump(BlockId),
    Switch {
        cases: Vec<(u128, BlockId)>,
        default: BlockId,
    },
    Return,
    Unreachable,
    /// Something that is not supported. It is an error only if it is reached.
    Refuse(Arc<str>),
}

#[derive(Clone, Default)]
pub struct Allocation {
    /// Of one element; the argument is their number.
    pub size: u64,
    pub variable: Option<NodeId>,
    pub site: SiteId,
    /// Its address may outlive it, so it must not become registers.
    pub pinned: bool,
}

#[derive(Clone, Default)]
pub struct Call {
    pub site: SiteId,
    /// The variable that the result is stored in.
    pub variable: Option<NodeId>,
    /// The registers that matter after it.
    pub state: Vec<Register>,
    pub result_matters: bool,
    pub result_bits: u32,
    /// For an arbitrary result: the values below this stand for all.
    pub alternatives: Option<u8>,
    /// Whether an argument other than the first is a pointer.
    pub later_pointers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub size: u8,
    pub order: Order,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Plain,
    /// Taken for a relaxed atomic access.
    Volatile,
    Atomic(Mode),
}

/// What a load does about bytes that were never written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unwritten {
    /// It is a bug if all are.
    Report,
    /// They stay so in the result, as when a struct is passed by value.
    Keep,
    /// They become zero, as when a bit-field's neighbours are written back.
    Zero,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide(Sign),
    Remainder(Sign),
    ShiftLeft,
    ShiftRight(Sign),
    And,
    Nand,
    Or,
    Xor,
    Minimum(Sign),
    Maximum(Sign),
    AddOverflows(Sign),
    SubtractOverflows(Sign),
    MultiplyOverflows(Sign),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sign {
    Signed,
    Unsigned,
}

/// The outcomes for which a comparison holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison {
    pub sign: Sign,
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    CountOnes,
    LeadingZeros,
    TrailingZeros,
    SwapBytes,
    ReverseBits,
    Absolute,
}

#[derive(Clone, Copy, Debug)]
pub enum Float {
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
    Compare { holds: Comparison, unordered: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    Integer(Sign),
    Float,
    ToFloat(Sign),
    FromFloat(Sign),
}

#[derive(Clone, Copy, Debug)]
pub enum Update {
    Swap,
    Integer(Binary),
    Float(fn(f64, f64) -> f64),
}

impl Comparison {
    pub const EQUAL: Self = Self {
        sign: Sign::Unsigned,
        less: false,
        equal: true,
        greater: false,
    };
}

impl Operand {
    pub fn register(self) -> Option<Register> {
        match self {
            Self::Register(register) => Some(register),
            _ => None,
        }
    }
}

impl Op {
    pub fn is_terminator(&self) -> bool {
        matches!(
            self,
            Self::Jump(_)
                | Self::Switch { .. }
                | Self::Return
                | Self::Unreachable
                | Self::Refuse(_)
        )
    }

    pub fn targets(&self) -> Vec<BlockId> {
        match self {
            Self::Jump(target) => vec![*target],
            Self::Switch { cases, default } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn retarget(&mut self, change: impl Fn(BlockId) -> BlockId) {
        match self {
            Self::Jump(target) => *target = change(*target),
            Self::Switch { cases, default } => {
                let targets = cases.iter_mut().map(|case| &mut case.1).chain([default]);
                targets.for_each(|target| *target = change(*target));
            }
            _ => {}
        }
    }
}

impl Instruction {
    pub fn new(op: Op, arguments: Vec<Operand>, results: Range<Register>, place: PlaceId) -> Self {
        Self {
            op,
            arguments,
            results,
            place,
        }
    }

    pub fn copy(to: Register, from: Operand, place: PlaceId) -> Self {
        Self::new(Op::Copy, vec![from], to..to + 1, place)
    }

    pub fn reads(&self) -> impl Iterator<Item = Register> {
        self.arguments
            .iter()
            .filter_map(|argument| argument.register())
    }

    /// The symbol that a direct call names.
    pub fn callee(&self) -> Option<SymbolId> {
        match (&self.op, self.arguments.first()?) {
            (Op::Call(_), &Operand::Constant(address)) => symbol_at(address as u64),
            _ => None,
        }
    }
}

/// The number of the static object that starts at `address`, which need not exist.
pub fn symbol_at(address: u64) -> Option<SymbolId> {
    match crate::address::ObjectId::locate(address)? {
        (crate::address::ObjectId::Static(symbol), 0) => Some(symbol),
        _ => None,
    }
}

impl Block {
    pub fn successors(&self) -> Vec<BlockId> {
        self.instructions
            .last()
            .map_or(Vec::new(), |last| last.op.targets())
    }
}

impl Function {
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.blocks.iter().flat_map(|block| &block.instructions)
    }

    pub fn instructions_mut(&mut self) -> impl Iterator<Item = &mut Instruction> {
        self.blocks
            .iter_mut()
            .flat_map(|block| &mut block.instructions)
    }

    pub fn new_registers(&mut self, count: u32) -> Range<Register> {
        self.registers += count;
        self.registers - count..self.registers
    }
}

impl Symbol {
    /// The name as the source has it.
    pub fn readable_name(&self) -> String {
        readable(&self.name)
    }
}

/// A symbol's name, without C++'s mangling.
pub fn readable(name: &str) -> String {
    let mangled = cpp_demangle::Symbol::new(name)
        .ok()
        .filter(|_| name.starts_with("_Z"));
    mangled
        .and_then(|symbol| symbol.demangle().ok())
        .unwrap_or_else(|| name.to_owned())
}
