//! Inline assembly: its operands, and the pauses and barriers of x86-64 and AArch64.

use super::builder::Builder;
use super::calls::Argument;
use super::types::Type;
use super::{Parsed, Problem, unsupported};
use crate::code::{Instruction, Op, Operand, Register};
use vsyncer_engine::Mode;

pub const ZERO: Operand = Operand::Constant(0);

/// What `$0`, `$1` and so on stand for.
#[derive(Clone, Copy)]
pub enum Location {
    Register(Register),
    Memory(Operand),
}

pub struct Assembler<'b, 's, 'a> {
    pub builder: &'b mut Builder<'s, 'a>,
    /// With its size in bytes.
    locations: Vec<(Location, u8)>,
    /// The operands that a constraint ties to a machine register, such as `ax`.
    named: Vec<(String, Register)>,
    pub zero_flag: Option<Operand>,
    pub carry_flag: Option<Operand>,
    pub locked: bool,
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

    pub fn named(&self, name: &str) -> Option<Register> {
        self.named
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, register)| *register)
    }

    pub fn assign(&mut self, register: Register, value: Operand) {
        self.builder
            .push(Instruction::copy(register, value, self.builder.place));
    }

    pub fn fence(&mut self, mode: Mode) {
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
}

pub fn suffix_size(suffix: &str) -> Option<u8> {
    match suffix {
        "b" => Some(1),
        "w" => Some(2),
        "l" => Some(4),
        "q" => Some(8),
        _ => None,
    }
}
