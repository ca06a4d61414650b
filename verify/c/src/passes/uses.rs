//! What a function does with a value: with its parameters, or with an arbitrary number.

use super::loops::Registers;
use crate::code::{Binary, Function, Instruction, Op, Operand, Sign};

/// The most values of an arbitrary number that are tried.
const MAX_ALTERNATIVES: u128 = 16;

/// The instructions that use the values in `registers` other than to copy them.
fn uses(function: &Function, mut registers: Registers) -> Vec<&Instruction> {
    loop {
        let reads = |instruction: &&Instruction| {
            instruction
                .reads()
                .any(|register| registers.contains(&register))
        };
        let is_copy =
            |instruction: &&Instruction| matches!(instruction.op, Op::Copy | Op::ReadLocal(..));
        let (copies, others): (Vec<_>, Vec<_>) =
            function.instructions().filter(reads).partition(is_copy);
        let known = registers.len();
        registers.extend(copies.iter().flat_map(|copy| copy.results.clone()));
        if registers.len() == known {
            return others;
        }
    }
}

pub fn ignores_parameters(function: &Function) -> bool {
    let uses = uses(function, (0..function.parameters).collect());
    uses.iter()
        .all(|instruction| matches!(instruction.op, Op::Return))
}

/// A number such that the values below it stand for all that the result of `call` could be. There
/// is one if the result is only tested against zero, or only reduced by one small modulus.
pub fn alternatives(function: &Function, call: &Instruction, may_be_negative: bool) -> Option<u8> {
    let count = |instruction: &&Instruction| match (&instruction.op, &instruction.arguments[..]) {
        (Op::Compare(comparison, _), [_, Operand::Constant(0)])
            if comparison.less == comparison.greater =>
        {
            Some((true, 2))
        }
        (&Op::Binary(Binary::Remainder(sign), _), &[_, Operand::Constant(modulus)])
            if sign == Sign::Unsigned || !may_be_negative =>
        {
            Some((false, modulus))
        }
        (Op::Binary(Binary::And, _), &[_, Operand::Constant(mask @ ..MAX_ALTERNATIVES)]) => {
            Some((false, (mask + 1).next_power_of_two()))
        }
        _ => None,
    };
    let uses = uses(function, call.results.clone().collect());
    let first = count(uses.first()?).filter(|(_, count)| (1..=MAX_ALTERNATIVES).contains(count))?;
    uses.iter()
        .all(|other| count(other) == Some(first))
        .then_some(first.1 as u8)
}
