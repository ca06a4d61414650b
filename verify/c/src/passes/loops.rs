//! Finds the loops, and the registers that matter at the head of each and at each call.
//!
//! An instruction matters if it touches memory, calls, returns or fails, or if one that matters
//! needs its result or depends on it as a branch. So a counter that only decides how long to pause
//! does not matter, and a flag that is tested after the loop does. This is a backward slice, computed
//! together with liveness so that a register can matter in one place and not in another.

use super::flow::{self, DepthFirst};
use super::library_effect;
use super::polls::Loop;
use crate::code::{Function, Instruction, Module, Op, Register};
use crate::library::Effect;
use std::collections::BTreeSet;

pub type Registers = BTreeSet<Register>;

pub struct Slice {
    /// At the start of each block.
    pub live: Vec<Registers>,
    /// Whether each block holds an instruction that matters, and whether its branch does.
    block_matters: Vec<bool>,
    branch_matters: Vec<bool>,
}

pub fn analyse(function: &mut Function, module: &Module) {
    let graph = flow::successors(function);
    let back_edges = DepthFirst::new(&graph, [0]).back_edges;
    let deciders = flow::control_dependences(&graph, back_edges.iter().map(|edge| edge.1));
    let slice = Slice::new(function, module, &graph, &deciders, false);
    let (predecessors, mut whole) = (flow::reverse(&graph), None);
    let heads: BTreeSet<_> = back_edges.iter().map(|edge| edge.1).collect();
    let dominators = flow::dominators(&graph, 0);
    for head in heads {
        let mut backwards = predecessors.clone();
        backwards[head as usize].clear();
        let latches = back_edges
            .iter()
            .filter(|edge| edge.1 == head)
            .map(|edge| edge.0);
        let body = DepthFirst::new(&backwards, latches.clone()).postorder;
        let slice = if body
            .iter()
            .any(|&block| slice.block_matters[block as usize])
        {
            let found = Loop {
                head,
                latches: latches.collect(),
                body,
                dominators: &dominators,
            };
            function.blocks[head as usize].poll = found.as_poll(function, module, &slice);
            &slice
        } else {
            // A loop in which nothing matters is a delay. It hangs only if all its state recurs.
            whole.get_or_insert_with(|| Slice::new(function, module, &graph, &deciders, true))
        };
        function.blocks[head as usize].loop_state =
            Some(slice.live[head as usize].iter().copied().collect());
    }
    for (number, block) in function.blocks.iter_mut().enumerate() {
        let mut live = slice.live_after(&graph[number]);
        for instruction in block.instructions.iter_mut().rev() {
            if let Op::Call(call) = &mut instruction.op {
                call.result_matters = instruction
                    .results
                    .clone()
                    .any(|result| live.contains(&result));
                call.state = live
                    .iter()
                    .copied()
                    .filter(|register| !instruction.results.contains(register))
                    .collect();
            }
            step_back(instruction, module, slice.branch_matters[number], &mut live);
        }
    }
}

/// Turns what is live after `instruction` into what is live before. Tells whether it matters.
fn step_back(
    instruction: &Instruction,
    module: &Module,
    branch_matters: bool,
    live: &mut Registers,
) -> bool {
    let needed = instruction
        .results
        .clone()
        .filter(|result| live.remove(result))
        .count()
        > 0;
    let matters = needed
        || match &instruction.op {
            Op::Switch { .. } => branch_matters,
            Op::Call(call) => match library_effect(module, instruction) {
                Some(Effect::None | Effect::Arbitrary) => false,
                Some(Effect::Prints) => call.later_pointers,
                _ => true,
            },
            Op::Load(..)
            | Op::Store(_)
            | Op::Update(..)
            | Op::Exchange { .. }
            | Op::Fence(_)
            | Op::Barrier(_) => true,
            Op::Return | Op::Unreachable | Op::Refuse(_) => true,
            // It may divide by zero.
            Op::Binary(crate::code::Binary::Divide(_) | crate::code::Binary::Remainder(_), _) => {
                live.extend(instruction.arguments[1].register());
                false
            }
            _ => false,
        };
    if matters {
        live.extend(instruction.reads());
    }
    matters
}

impl Slice {
    fn new(
        function: &Function,
        module: &Module,
        graph: &flow::Graph,
        deciders: &flow::Graph,
        all_branches: bool,
    ) -> Self {
        let count = graph.len();
        let mut slice = Self {
            live: vec![Registers::new(); count],
            block_matters: vec![false; count],
            branch_matters: vec![all_branches; count],
        };
        let predecessors = flow::reverse(graph);
        let mut pending: BTreeSet<_> = (0..count as u32).collect();
        while let Some(block) = pending.pop_last() {
            let number = block as usize;
            let (mut live, mut matters) = (slice.live_after(&graph[number]), false);
            for instruction in function.blocks[number].instructions.iter().rev() {
                matters |= step_back(instruction, module, slice.branch_matters[number], &mut live);
            }
            if matters && !std::mem::replace(&mut slice.block_matters[number], true) {
                let branches = deciders[number].iter().copied();
                pending.extend(branches.filter(|&branch| {
                    !std::mem::replace(&mut slice.branch_matters[branch as usize], true)
                }));
            }
            if live != slice.live[number] {
                slice.live[number] = live;
                pending.extend(&predecessors[number]);
            }
        }
        slice
    }

    pub fn step_back(
        &self,
        block: u32,
        instruction: &Instruction,
        module: &Module,
        live: &mut Registers,
    ) -> bool {
        step_back(
            instruction,
            module,
            self.branch_matters[block as usize],
            live,
        )
    }

    pub fn live_after(&self, successors: &[u32]) -> Registers {
        successors
            .iter()
            .flat_map(|&next| &self.live[next as usize])
            .copied()
            .collect()
    }
}
