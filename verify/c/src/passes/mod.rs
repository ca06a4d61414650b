//! Prepares a module for checking.
//!
//! clang's own optimisations would hide bugs: they drop racy accesses, allocations and
//! dependencies. These passes change no access to memory whose address escapes. They only bring a
//! loop's local state into registers, where [`loops`] can tell which of it matters.

mod flow;
mod inline;
mod lifetimes;
mod loops;
mod polls;
mod promote;
mod simplify;
mod uses;

pub use lifetimes::place_allocations;

use crate::code::{
    AllocationSite, Definition, Function, Instruction, Module, Op, Storage, SymbolId,
};
use crate::library::Effect;

/// How often promotion is repeated. Each round frees the variables that the last ones pointed to.
const MAX_ROUNDS: usize = 12;

pub fn prepare(module: &mut Module) {
    let mut done = vec![false; module.symbols.len()];
    for symbol in callees_first(module) {
        let Definition::Function(function) = &mut module.symbols[symbol as usize].definition else {
            continue;
        };
        let mut function = std::mem::take(function);
        simplify::simplify(&mut function);
        inline::inline_calls(&mut function, module, &done);
        simplify::simplify(&mut function);
        for _ in 0..MAX_ROUNDS {
            if !promote::promote(&mut function, module) {
                break;
            }
            simplify::simplify(&mut function);
        }
        simplify::renumber_registers(&mut function);
        function.ignores_parameters = uses::ignores_parameters(&function);
        count_alternatives(&mut function, module);
        loops::analyse(&mut function, module);
        module.symbols[symbol as usize].definition = Definition::Function(function);
        done[symbol as usize] = true;
    }
    number_sites(module);
}

fn function(module: &Module, symbol: SymbolId) -> Option<&Function> {
    match &module.symbols.get(symbol as usize)?.definition {
        Definition::Function(function) => Some(function),
        _ => None,
    }
}

/// What a call does, if it is a direct one of the library.
fn library_effect(module: &Module, call: &Instruction) -> Option<Effect> {
    match &module.symbols.get(call.callee()? as usize)?.definition {
        Definition::Builtin(builtin) => Some(builtin.effect),
        _ => None,
    }
}

fn count_alternatives(function: &mut Function, module: &Module) {
    let count = |call: &Instruction| {
        let name = &module.symbols.get(call.callee()? as usize)?.name;
        let is_arbitrary = library_effect(module, call) == Some(Effect::Arbitrary);
        is_arbitrary.then(|| uses::alternatives(function, call, !name.contains("rand")))?
    };
    let counts: Vec<_> = function.instructions().map(count).collect();
    for (instruction, count) in function.instructions_mut().zip(counts) {
        if let Op::Call(call) = &mut instruction.op {
            call.alternatives = count;
        }
    }
}

/// The functions, each after those that it calls, except in a recursion.
fn callees_first(module: &Module) -> Vec<SymbolId> {
    let callees = |symbol| {
        let instructions = function(module, symbol)
            .into_iter()
            .flat_map(Function::instructions);
        instructions
            .filter_map(Instruction::callee)
            .filter(|&callee| function(module, callee).is_some())
            .collect()
    };
    let count = module.symbols.len() as u32;
    let calls: Vec<Vec<_>> = (0..count).map(callees).collect();
    flow::DepthFirst::new(&calls, 0..count).postorder
}

/// Comes after inlining, so that a wrapper of `malloc` has a site for each of its callers.
fn number_sites(module: &mut Module) {
    let allocates: Vec<_> = (module.symbols.iter())
        .map(|symbol| matches!(&symbol.definition, Definition::Builtin(builtin) if builtin.effect == Effect::Allocates))
        .collect();
    for symbol in &mut module.symbols {
        let Definition::Function(function) = &mut symbol.definition else {
            continue;
        };
        for instruction in function.instructions_mut() {
            let may_allocate = instruction
                .callee()
                .is_none_or(|callee| allocates.get(callee as usize) == Some(&true));
            let (site, storage, variable) = match &mut instruction.op {
                Op::Allocate(allocation) => {
                    (&mut allocation.site, Storage::Stack, allocation.variable)
                }
                Op::Call(call) if may_allocate => (&mut call.site, Storage::Heap, call.variable),
                _ => continue,
            };
            *site = module.sites.len() as u32;
            module.sites.push(AllocationSite {
                storage,
                place: instruction.place,
                variable,
            });
        }
    }
}
