//! Inline assembly: pauses and barriers of x86-64 and AArch64, and the atomics of x86-64.
//!
//! An x86 instruction keeps the order that the processor gives it, under every model: a load
//! acquires, a store releases, and a locked instruction has a full fence on each side.

use super::builder::Builder;
use super::calls::Argument;
use super::types::Type;
use super::{Parsed, Problem, unsupported};
use crate::arithmetic::truncate;
use crate::code::{
    Access, Binary, Comparison, Conversion, Instruction, Op, Operand, Order, Register, Sign,
    Unwritten, Update,
};
use vsyncer_engine::Mode;

const ZERO: Operand = Operand::Constant(0);
const ONE: Operand = Operand::Constant(1);

/// What `$0`, `$1` and so on stand for.
#[derive(Clone, Copy)]
enum Location {
    Register(Register),
    Memory(Operand),
}

struct Assembler<'b, 's, 'a> {
    builder: &'b mut Builder<'s, 'a>,
    /// With its size in bytes.
    locations: Vec<(Location, u8)>,
    /// The operands that a constraint ties to a machine register, such as `ax`.
    named: Vec<(String, Register)>,
    zero_flag: Option<Operand>,
    carry_flag: Option<Operand>,
    locked: bool,
}

impl Builder<'_, '_> {
    pub fn assembly(
        &mut self,
        text: &str,
        constraints: &str,
        result: &Type,
        arguments: &[Argument],
    ) -> Parsed<Vec<Operand>> {
        let words = Vec::from_iter(text.split_whitespace()).join(" ");
        let refusal = || -> Problem { unsupported(format!("the inline assembly `{words:.80}`")) };
        let sizes = result.scalars()?.into_iter().map(|(_, size)| size);
        let mut assembler = Assembler {
            builder: self,
            locations: Vec::new(),
            named: Vec::new(),
            zero_flag: None,
            carry_flag: None,
            locked: false,
        };
        let outputs = assembler
            .bind(constraints, sizes, arguments)
            .ok_or_else(refusal)?;
        for statement in text.to_lowercase().split([';', '\n']) {
            assembler.statement(statement.trim()).ok_or_else(refusal)?;
        }
        let output =
            |(register, constraint): (Register, &str)| match constraint.strip_prefix("{@cc") {
                Some(condition) => assembler.condition(condition.trim_end_matches('}')),
                None => Some(Operand::Register(register)),
            };
        outputs
            .into_iter()
            .map(output)
            .collect::<Option<_>>()
            .ok_or_else(refusal)
    }
}

/// `None` is for all that is not supported.
impl Assembler<'_, '_, '_> {
    /// Gives the register and the constraint of each result.
    fn bind<'c>(
        &mut self,
        constraints: &'c str,
        mut sizes: impl Iterator<Item = u8>,
        arguments: &[Argument],
    ) -> Option<Vec<(Register, &'c str)>> {
        let (mut arguments, mut outputs) = (arguments.iter(), Vec::new());
        for constraint in constraints
            .split(',')
            .filter(|constraint| !constraint.is_empty() && !constraint.starts_with('~'))
        {
            let kind = constraint.trim_start_matches(['=', '&', '%']);
            if kind.starts_with('*') {
                let argument = arguments.next()?;
                let size = argument.attributes.element_size.unwrap_or(0) as u8;
                self.locations
                    .push((Location::Memory(*argument.operands.first()?), size));
                continue;
            }
            let name = kind
                .strip_prefix('{')
                .map(|name| name.trim_end_matches('}'));
            let register = match kind.parse::<usize>() {
                Ok(tied) => match self.locations.get(tied)? {
                    (Location::Register(register), _) => *register,
                    _ => return None,
                },
                Err(_) => name
                    .and_then(|name| self.named(name))
                    .unwrap_or_else(|| self.new_register()),
            };
            self.named
                .extend(name.map(|name| (name.to_owned(), register)));
            let size = if constraint.starts_with('=') {
                outputs.push((register, kind));
                sizes.next()?
            } else {
                let argument = arguments.next()?;
                self.assign(register, *argument.operands.first()?);
                argument.of.size as u8
            };
            self.locations.push((Location::Register(register), size));
        }
        Some(outputs)
    }

    /// A machine register always holds something.
    fn new_register(&mut self) -> Register {
        let register = self.builder.function.new_registers(1).start;
        self.assign(register, ZERO);
        register
    }

    fn named(&self, name: &str) -> Option<Register> {
        self.named
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, register)| *register)
    }

    fn assign(&mut self, register: Register, value: Operand) {
        self.builder
            .push(Instruction::copy(register, value, self.builder.place));
    }

    fn fence(&mut self, mode: Mode) {
        self.builder.emit(Op::Fence(mode), &[]);
    }

    fn statement(&mut self, statement: &str) -> Option<()> {
        let (mnemonic, rest) = statement
            .split_once(char::is_whitespace)
            .unwrap_or((statement, ""));
        let rest = rest.trim();
        match (mnemonic, rest) {
            ("" | "pause" | "nop" | "yield" | "isb" | "wfe" | "sev" | "sevl", _) => {}
            _ if mnemonic.starts_with('#') || mnemonic.starts_with("prefetch") => {}
            ("lock" | "rep", _) => {
                self.locked = mnemonic == "lock";
                return self.statement(rest);
            }
            ("mfence", _) | ("dmb" | "dsb", "ish" | "sy" | "osh") => self.fence(Mode::SeqCst),
            ("lfence", _) | ("dmb" | "dsb", "ishld" | "ld" | "oshld") => self.fence(Mode::Acquire),
            ("sfence", _) => self.fence(Mode::Release),
            ("dmb" | "dsb", "ishst" | "st" | "oshst") => self
                .builder
                .emit(Op::Barrier(vsyncer_engine::front_end::Barrier::Write), &[]),
            _ if !self.builder.scope.is_x86 => return None,
            // A locked instruction that leaves the top of the stack as it is serves as a fence.
            _ if self.locked && rest.ends_with("sp)") && rest.starts_with("$$0") => {
                self.locked = false;
                self.fence(Mode::SeqCst);
            }
            _ => {
                let operands = rest.split(',').map(|operand| self.location(operand.trim()));
                let operands = operands.collect::<Option<Vec<_>>>()?;
                self.instruction(mnemonic, &operands)?;
                self.locked = false;
            }
        }
        Some(())
    }

    fn location(&mut self, text: &str) -> Option<(Location, u8)> {
        if let Some(number) = text.strip_prefix("$$") {
            let register = self.builder.function.new_registers(1).start;
            self.assign(
                register,
                Operand::Constant(number.parse::<i64>().ok()? as u128),
            );
            return Some((Location::Register(register), 0));
        }
        if let Some(name) = text
            .strip_prefix("%r")
            .filter(|name| ["ax", "bx", "cx", "dx"].contains(name))
        {
            let register = self.named(name).unwrap_or_else(|| self.new_register());
            self.named.push((name.to_owned(), register));
            return Some((Location::Register(register), 8));
        }
        if let Some((offset, base)) = text.strip_suffix(')').and_then(|text| text.split_once('(')) {
            let (Location::Register(base), _) =
                self.location(Some(base).filter(|base| !base.contains('('))?)?
            else {
                return None;
            };
            let offset = if offset.is_empty() {
                0
            } else {
                offset.parse().ok()?
            };
            return Some((
                Location::Memory(
                    self.builder
                        .compute(Op::Offset(offset), &[Operand::Register(base)]),
                ),
                0,
            ));
        }
        let reference = text
            .strip_prefix('$')?
            .trim_start_matches('{')
            .trim_end_matches('}');
        let (number, modifier) = reference.split_once(':').unwrap_or((reference, ""));
        let (location, size) = *self.locations.get(number.parse::<usize>().ok()?)?;
        Some((
            location,
            if modifier.is_empty() {
                size
            } else {
                suffix_size(&modifier.replace('k', "l"))?
            },
        ))
    }

    fn condition(&mut self, condition: &str) -> Option<Operand> {
        let flag = match condition.trim_start_matches('n') {
            "z" | "e" => self.zero_flag?,
            "c" | "b" => self.carry_flag?,
            _ => return None,
        };
        Some(if condition.starts_with('n') {
            self.builder.binary(Binary::Xor, 1, flag, ONE)
        } else {
            flag
        })
    }

    fn read(&mut self, location: Location, size: u8) -> Operand {
        match location {
            Location::Register(register) => {
                let narrow = Op::Convert(
                    Conversion::Integer(Sign::Unsigned),
                    128,
                    u32::from(size) * 8,
                );
                self.builder.compute(narrow, &[Operand::Register(register)])
            }
            Location::Memory(address) => {
                let access = Access {
                    size,
                    order: Order::Atomic(Mode::Acquire),
                };
                self.builder
                    .compute(Op::Load(access, Unwritten::Report), &[address])
            }
        }
    }

    fn write(&mut self, location: Location, size: u8, value: Operand) {
        match location {
            Location::Register(register) => self.assign(register, value),
            Location::Memory(address) => {
                self.builder.emit(
                    Op::Store(Access {
                        size,
                        order: Order::Atomic(Mode::Release),
                    }),
                    &[address, value],
                );
            }
        }
    }

    /// Gives the old value, and sets the zero flag by the new one.
    fn modify(
        &mut self,
        location: Location,
        size: u8,
        update: Update,
        operand: Operand,
    ) -> Operand {
        let bits = u32::from(size) * 8;
        let atomic = match location {
            Location::Memory(address) if self.locked || matches!(update, Update::Swap) => {
                Some(address)
            }
            _ => None,
        };
        let old = match atomic {
            Some(address) => self.fenced(
                Op::Update(locked_access(size), update),
                &[address, operand],
                1,
            )[0],
            None => self.read(location, size),
        };
        let new = match update {
            Update::Integer(binary) => self.builder.binary(binary, bits, old, operand),
            _ => operand,
        };
        if atomic.is_none() {
            self.write(location, size, new);
        }
        self.zero_flag = Some(
            self.builder
                .compute(Op::Compare(Comparison::EQUAL, bits), &[new, ZERO]),
        );
        self.carry_flag = None;
        old
    }

    fn fenced(&mut self, op: Op, arguments: &[Operand], results: usize) -> Vec<Operand> {
        self.fence(Mode::SeqCst);
        let results = self.builder.emit_with_results(op, arguments, results);
        self.fence(Mode::SeqCst);
        results
    }

    /// Gives the old value.
    fn exchange(
        &mut self,
        location: Location,
        size: u8,
        expected: Operand,
        new: Operand,
    ) -> Option<Operand> {
        let (Location::Memory(address), true) = (location, self.locked) else {
            return None;
        };
        let op = Op::Exchange {
            access: locked_access(size),
            failure: Mode::SeqCst,
            weak: false,
        };
        let results = self.fenced(op, &[address, expected, new], 2);
        (self.zero_flag, self.carry_flag) = (Some(results[1]), None);
        Some(results[0])
    }

    fn instruction(&mut self, mnemonic: &str, operands: &[(Location, u8)]) -> Option<()> {
        const STEMS: [&str; 16] = [
            "cmpxchg", "xchg", "xadd", "mov", "add", "sub", "and", "xor", "or", "inc", "dec",
            "not", "bts", "btr", "btc", "neg",
        ];
        let (&(source, source_size), &(target, target_size)) =
            (operands.first()?, operands.last()?);
        if let Some(condition) = mnemonic.strip_prefix("set") {
            let flag = self.condition(condition)?;
            self.write(target, 1, flag);
            return Some(());
        }
        if mnemonic == "cmpxchg16b" {
            return self.wide_exchange(target);
        }
        let (stem, suffix) = STEMS
            .iter()
            .find_map(|stem| Some((*stem, mnemonic.strip_prefix(stem)?)))?;
        let size = match suffix {
            "" if matches!(source, Location::Register(_)) && source_size > 0 => source_size,
            "" => target_size,
            _ => suffix_size(suffix)?,
        };
        let is_unary = matches!(stem, "inc" | "dec" | "not" | "neg");
        if !matches!(size, 1 | 2 | 4 | 8) || operands.len() != 2 - usize::from(is_unary) {
            return None;
        }
        let (source, target) = match source {
            Location::Memory(_) if stem == "xchg" => (target, source),
            _ => (source, target),
        };
        let bits = u32::from(size) * 8;
        let ones = Operand::Constant(truncate(u128::MAX, bits));
        let value = if is_unary {
            ONE
        } else {
            self.read(source, size)
        };
        match stem {
            "mov" => self.write(target, size, value),
            "cmpxchg" => {
                let accumulator = Location::Register(self.named("ax")?);
                let expected = self.read(accumulator, size);
                let old = self.exchange(target, size, expected, value)?;
                self.write(accumulator, size, old);
            }
            "xchg" | "xadd" => {
                let update = if stem == "xchg" {
                    Update::Swap
                } else {
                    Update::Integer(Binary::Add)
                };
                let old = self.modify(target, size, update, value);
                self.write(source, size, old);
            }
            "bts" | "btr" | "btc" => {
                let bit = self.builder.binary(Binary::ShiftLeft, bits, ONE, value);
                let (binary, operand) = match stem {
                    "bts" => (Binary::Or, bit),
                    "btc" => (Binary::Xor, bit),
                    _ => (
                        Binary::And,
                        self.builder.binary(Binary::Xor, bits, bit, ones),
                    ),
                };
                // A bit's number may lead beyond the first word.
                let Location::Memory(address) = target else {
                    return None;
                };
                let word = self.builder.binary(
                    Binary::ShiftRight(Sign::Signed),
                    bits,
                    value,
                    Operand::Constant(bits.ilog2().into()),
                );
                let address = self.builder.compute(
                    Op::Index {
                        stride: size.into(),
                        bits,
                    },
                    &[address, word],
                );
                let old = self.modify(
                    Location::Memory(address),
                    size,
                    Update::Integer(binary),
                    operand,
                );
                let masked = self.builder.binary(Binary::And, bits, old, bit);
                self.carry_flag = Some(
                    self.builder
                        .compute(Op::Compare(Comparison::EQUAL, bits), &[masked, bit]),
                );
                self.zero_flag = None;
            }
            _ => {
                let (binary, operand) = match stem {
                    "inc" => (Binary::Add, ONE),
                    "dec" => (Binary::Subtract, ONE),
                    "not" => (Binary::Xor, ones),
                    "neg" => (Binary::Multiply, ones),
                    _ => (super::keywords::binary(stem)?, value),
                };
                self.modify(target, size, Update::Integer(binary), operand);
            }
        }
        Some(())
    }

    fn wide_exchange(&mut self, target: Location) -> Option<()> {
        let [ax, dx, bx, cx] = [
            self.named("ax")?,
            self.named("dx")?,
            self.named("bx")?,
            self.named("cx")?,
        ];
        let half = Operand::Constant(64);
        let [expected, new] = [(dx, ax), (cx, bx)].map(|(high, low)| {
            let high = self
                .builder
                .binary(Binary::ShiftLeft, 128, Operand::Register(high), half);
            self.builder
                .binary(Binary::Or, 128, high, Operand::Register(low))
        });
        let old = self.exchange(target, 16, expected, new)?;
        let low = self
            .builder
            .binary(Binary::And, 128, old, Operand::Constant(u64::MAX.into()));
        let high = self
            .builder
            .binary(Binary::ShiftRight(Sign::Unsigned), 128, old, half);
        self.assign(ax, low);
        self.assign(dx, high);
        Some(())
    }
}

fn locked_access(size: u8) -> Access {
    Access {
        size,
        order: Order::Atomic(Mode::SeqCst),
    }
}

fn suffix_size(suffix: &str) -> Option<u8> {
    match suffix {
        "b" => Some(1),
        "w" => Some(2),
        "l" => Some(4),
        "q" => Some(8),
        _ => None,
    }
}
