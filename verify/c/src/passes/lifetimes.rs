//! Makes each stack object where its scope begins, so that every round of a loop has a new one.

use super::flow;
use crate::code::{Function, Op, Operand, Register};
use rustc_hash::FxHashMap;

/// Moves each allocation to its `Begin`, if it has exactly one and that comes before all its uses.
/// Optimised IR may compute addresses earlier; there the object lives until the function returns.
pub fn place_allocations(function: &mut Function) {
    let (mut allocations, mut beginnings) = (
        FxHashMap::default(),
        FxHashMap::<Register, Vec<_>>::default(),
    );
    for (block, contents) in (0u32..).zip(&function.blocks) {
        for (index, instruction) in contents.instructions.iter().enumerate() {
            match instruction.op {
                Op::Allocate(_) if matches!(instruction.arguments[0], Operand::Constant(_)) => {
                    allocations.insert(instruction.results.start, instruction.clone());
                }
                Op::Begin(register) => beginnings.entry(register).or_default().push((block, index)),
                _ => {}
            }
        }
    }
    allocations.retain(|register, _| beginnings.get(register).is_some_and(|list| list.len() == 1));
    let parents = flow::dominators(&flow::successors(function), 0);
    let dominates = |upper: u32, lower: u32| {
        let mut ancestors = std::iter::successors(Some(lower), |&block| {
            parents[block as usize].filter(|_| block != 0)
        });
        ancestors.any(|block| block == upper)
    };
    for (block, contents) in (0u32..)
        .zip(&function.blocks)
        .filter(|&(block, _)| parents[block as usize].is_some())
    {
        for (index, instruction) in contents.instructions.iter().enumerate() {
            for register in instruction.reads() {
                if let Some(&[(home, start)]) = beginnings.get(&register).map(Vec::as_slice)
                    && (!dominates(home, block) || home == block && index < start)
                {
                    allocations.remove(&register);
                }
            }
        }
    }
    for block in &mut function.blocks {
        block
            .instructions
            .retain_mut(|instruction| match instruction.op {
                Op::Allocate(_) => !allocations.contains_key(&instruction.results.start),
                Op::Release(register) => allocations.contains_key(&register),
                Op::Begin(register) => allocations.get(&register).is_some_and(|allocation| {
                    *instruction = crate::code::Instruction {
                        place: instruction.place,
                        ..allocation.clone()
                    };
                    true
                }),
                _ => true,
            });
    }
}
