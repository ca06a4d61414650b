//! Inlines small functions, so that a counter that a helper keeps is seen in the loop that calls it.

use crate::code::{Block, Function, Instruction, Module, Op, Operand};

/// In instructions.
const MAX_CALLEE: usize = 400;
const MAX_CALLER: usize = 10_000;

/// `done` tells which functions are in their final form, which no recursive one is yet.
pub fn inline_calls(function: &mut Function, module: &Module, done: &[bool]) {
    let mut size = function.instructions().count();
    let mut pending: Vec<_> = (0..function.blocks.len()).collect();
    while let Some(block) = pending.pop() {
        let mut instructions = function.blocks[block].instructions.iter().enumerate();
        let found = instructions.find_map(|(index, call)| {
            let symbol = call
                .callee()
                .filter(|&symbol| done.get(symbol as usize) == Some(&true))?;
            let is_atomic_section =
                crate::library::is_atomic_function(&module.symbols[symbol as usize].name);
            let callee = super::function(module, symbol)
                .filter(|callee| is_small(callee) && !is_atomic_section)?;
            Some((index, callee))
        });
        if let Some((index, callee)) = found.filter(|_| size < MAX_CALLER) {
            size += callee.instructions().count();
            pending.push(function.blocks.len());
            splice(function, block, index, callee, module);
        }
    }
}

fn is_small(callee: &Function) -> bool {
    let is_fixed = |instruction: &Instruction| {
        !matches!(instruction.op, Op::Allocate(_)) || instruction.reads().next().is_none()
    };
    !callee.variadic
        && callee.instructions().nth(MAX_CALLEE).is_none()
        && callee.instructions().all(is_fixed)
}

/// Adds a block for what follows the call, and then the callee's.
fn splice(function: &mut Function, block: usize, index: usize, callee: &Function, module: &Module) {
    let after = function.blocks.len() as u32;
    let base = function.new_registers(callee.registers).start;
    let head = &mut function.blocks[block].instructions;
    let rest = head.split_off(index + 1);
    let call = head.remove(index);
    let padded = |operands: &[Operand]| {
        Vec::from(operands)
            .into_iter()
            .chain(std::iter::repeat(Operand::Undefined))
    };
    let parameters = (base..base + callee.parameters).zip(padded(&call.arguments[1..]));
    head.extend(parameters.map(|(to, from)| Instruction::copy(to, from, call.place)));
    head.push(Instruction::new(
        Op::Jump(after + 1),
        Vec::new(),
        0..0,
        call.place,
    ));
    function.blocks.push(Block {
        instructions: rest,
        ..Block::default()
    });

    let allocations = callee
        .instructions()
        .filter(|instruction| matches!(instruction.op, Op::Allocate(_)));
    let objects: Vec<_> = allocations
        .map(|allocation| allocation.results.start + base)
        .collect();
    let Op::Call(outer) = &call.op else { return };
    for original in &callee.blocks {
        let mut instructions = Vec::new();
        for mut instruction in original.instructions.iter().cloned() {
            for argument in &mut instruction.arguments {
                if let Operand::Register(register) = argument {
                    *register += base;
                }
            }
            instruction.results = instruction.results.start + base..instruction.results.end + base;
            instruction.op.retarget(|target| target + after + 1);
            if module.places[instruction.place as usize].in_library {
                instruction.place = call.place;
            }
            let place = instruction.place;
            match &mut instruction.op {
                Op::Allocate(allocation) => allocation.pinned = true,
                Op::Release(register) => *register += base,
                Op::Call(inner) => inner.variable = inner.variable.or(outer.variable),
                Op::Return => {
                    let results = call.results.clone().zip(padded(&instruction.arguments));
                    instructions
                        .extend(results.map(|(to, from)| Instruction::copy(to, from, place)));
                    instructions.extend(objects.iter().map(|&object| {
                        Instruction::new(Op::Release(object), Vec::new(), 0..0, place)
                    }));
                    instruction = Instruction::new(Op::Jump(after), Vec::new(), 0..0, place);
                }
                _ => {}
            }
            instructions.push(instruction);
        }
        function.blocks.push(Block {
            instructions,
            ..Block::default()
        });
    }
}
