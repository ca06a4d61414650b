//! The instructions of x86-64 that inline assembly builds atomics from.
//!
//! Each keeps the order that the processor gives it, under every model: a load acquires, a store
//! releases, and a locked instruction has a full fence on each side.

use super::assembly::{Assembler, Location, ZERO, suffix_size};
use crate::arithmetic::truncate;
use crate::code::{
    Access, Binary, Comparison, Conversion, Op, Operand, Order, Sign, Unwritten, Update,
};
use vsyncer_engine::Mode;

const ONE: Operand = Operand::Constant(1);

/// `None` is for all that is not supported.
impl Assembler<'_, '_, '_> {
    pub fn condition(&mut self, condition: &str) -> Option<Operand> {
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

    pub fn instruction(&mut self, mnemonic: &str, operands: &[(Location, u8)]) -> Option<()> {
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
