//! Finds the loops that give up after a number of rounds, as in "spin 100 times, then sleep".
//!
//! If the counter matters only to that one exit, all rounds are alike. Then one failed round
//! can stand for any number of them.

use super::loops::{Registers, Slice};
use crate::code::{BlockId, Function, Instruction, Module, Op, Poll};

pub struct Loop<'a> {
    pub head: BlockId,
    pub latches: Vec<BlockId>,
    pub body: Vec<BlockId>,
    pub dominators: &'a [Option<BlockId>],
}

impl Loop<'_> {
    fn runs_in_every_round(&self, block: BlockId) -> bool {
        let above = |latch| {
            std::iter::successors(Some(latch), |&lower| {
                self.dominators[lower as usize].filter(|_| lower != self.head && lower != 0)
            })
        };
        self.latches
            .iter()
            .all(|&latch| above(latch).any(|upper| upper == block))
    }

    fn instructions<'f>(
        &self,
        function: &'f Function,
    ) -> impl Iterator<Item = (BlockId, &'f Instruction)> {
        self.body.iter().flat_map(|&block| {
            function.blocks[block as usize]
                .instructions
                .iter()
                .map(move |instruction| (block, instruction))
        })
    }

    pub fn as_poll(&self, function: &Function, module: &Module, slice: &Slice) -> Option<Poll> {
        self.body.iter().find_map(|&test| {
            let targets = function.blocks[test as usize].successors();
            let (&[one, other], true) = (&targets[..], self.runs_in_every_round(test)) else {
                return None;
            };
            let exit = [one, other]
                .into_iter()
                .find(|target| !self.body.contains(target))?;
            let counting = self.counting_registers(function, test)?;
            let state = &slice.live[self.head as usize];
            let is_counted = !counting.is_disjoint(state)
                && self.only_counts(function, module, slice, test, &counting);
            is_counted.then(|| Poll {
                state: state.difference(&counting).copied().collect(),
                latches: self.latches.clone(),
                test,
                exit,
            })
        })
    }

    /// The registers that the loop assigns and that the branch at the end of `test` is computed
    /// from, if every round computes them in the same way and without memory.
    fn counting_registers(&self, function: &Function, test: BlockId) -> Option<Registers> {
        let mut pending: Vec<_> = function.blocks[test as usize]
            .instructions
            .last()?
            .reads()
            .collect();
        let mut counting = Registers::new();
        while let Some(register) = pending.pop() {
            if counting.contains(&register) {
                continue;
            }
            for (block, definition) in self
                .instructions(function)
                .filter(|(_, instruction)| instruction.results.contains(&register))
            {
                let is_pure = matches!(
                    definition.op,
                    Op::Copy
                        | Op::ReadLocal(..)
                        | Op::Binary(..)
                        | Op::Compare(..)
                        | Op::Convert(..)
                );
                if !is_pure || !self.runs_in_every_round(block) {
                    return None;
                }
                counting.insert(register);
                pending.extend(definition.reads());
            }
        }
        Some(counting)
    }

    /// Whether nothing that matters, in the loop or after it, uses `counting`, but the test.
    fn only_counts(
        &self,
        function: &Function,
        module: &Module,
        slice: &Slice,
        test: BlockId,
        counting: &Registers,
    ) -> bool {
        self.body.iter().all(|&number| {
            let block = &function.blocks[number as usize];
            let exits: Vec<_> = block
                .successors()
                .into_iter()
                .filter(|target| !self.body.contains(target))
                .collect();
            let mut live = slice.live_after(&block.successors());
            let is_harmless = |instruction: &Instruction| {
                let matters = slice.step_back(number, instruction, module, &mut live);
                let counts = instruction
                    .results
                    .clone()
                    .any(|result| counting.contains(&result))
                    || number == test && instruction.op.is_terminator();
                !matters
                    || counts
                    || instruction
                        .reads()
                        .all(|register| !counting.contains(&register))
            };
            slice.live_after(&exits).is_disjoint(counting)
                && block.instructions.iter().rev().all(is_harmless)
        })
    }
}
