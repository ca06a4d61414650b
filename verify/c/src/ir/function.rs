//! Lowers a function's definition.

use super::builder::Builder;
use super::calls::Attributes;
use super::debug::Places;
use super::tokens::{Token, Tokens};
use super::{Entity, Line, Parsed, Problem, Scope, malformed};
use crate::Error;
use crate::code::{Allocation, Binary, Function, Instruction, Op, Operand, Register, Unwritten};
use rustc_hash::{FxHashMap, FxHashSet};

pub fn lower<'a>(
    scope: &Scope<'a>,
    places: &mut Places,
    entity: &Entity<'a>,
    body: &[Line<'a>],
) -> Result<Function, Error> {
    let head = entity.head;
    let mut tokens = Tokens::new(head.text).map_err(|problem| head.error(problem))?;
    let subprogram = tokens.debug_attachment();
    let mut builder = Builder::new(scope, places.at(subprogram, head.number, entity.name));
    match builder.signature(&mut tokens, body.first().and_then(|line| label(line.text))) {
        Ok(()) => {}
        Err(Problem::Unsupported(construct)) => {
            builder.refuse(&construct);
            return Ok(builder.function);
        }
        Err(problem) => return Err(head.error(problem)),
    }
    let (mut ended, mut refused) = (false, false);
    for line in body {
        if let Some(name) = label(line.text) {
            builder.block = builder.block_named(name);
            if builder.block != 0
                && !builder.function.blocks[builder.block as usize]
                    .instructions
                    .is_empty()
            {
                return Err(line.error(malformed(format!("the label {name} is defined twice"))));
            }
            ended = builder.has_ended();
            continue;
        }
        // What follows a refusal in its block is never reached.
        if ended {
            continue;
        }
        let mut tokens = Tokens::new(line.text).map_err(|problem| line.error(problem))?;
        let location = tokens.debug_attachment();
        if location.is_some() || subprogram.is_none() {
            builder.place = places.at(location, line.number, entity.name);
        }
        match builder.statement(&mut tokens) {
            Ok(()) => {}
            Err(Problem::Unsupported(construct)) => builder.refuse(&construct),
            Err(problem) => return Err(line.error(problem)),
        }
        ended = builder.has_ended();
        refused |= builder
            .last()
            .is_some_and(|last| matches!(last.op, Op::Refuse(_)));
    }
    builder
        .finish(refused)
        .map_err(|problem| head.error(problem))
}

fn label(line: &str) -> Option<&str> {
    let (name, rest) = match line.strip_prefix('"') {
        Some(quoted) => quoted.split_once('"')?,
        None => line.split_at(line.find([':', ' '])?),
    };
    rest.starts_with(':').then_some(name)
}

impl<'a> Builder<'_, 'a> {
    fn last(&self) -> Option<&Instruction> {
        self.function.blocks[self.block as usize]
            .instructions
            .last()
    }

    fn has_ended(&self) -> bool {
        self.last().is_some_and(|last| last.op.is_terminator())
    }

    fn refuse(&mut self, construct: &str) {
        self.emit(
            Op::Refuse(format!("{construct} is not supported").into()),
            &[],
        );
    }

    /// `entry` is the label of the first block, if it has one.
    fn signature(&mut self, tokens: &mut Tokens<'a>, entry: Option<&'a str>) -> Parsed<()> {
        while !matches!(tokens.take(), Token::Global(_) | Token::End) {}
        tokens.expect_mark(b'(')?;
        let mut parameters = Vec::new();
        while !tokens.accept_mark(b')') {
            tokens.accept_mark(b',');
            if tokens.accept_word("...") {
                self.function.variadic = true;
                continue;
            }
            let of = self.scope.types.parse(tokens)?;
            let attributes = Attributes::parse(self.scope, tokens)?;
            let registers = self.function.new_registers(of.scalars()?.len() as u32);
            parameters.push((
                tokens.local()?,
                Vec::from_iter(registers.map(Operand::Register)),
                attributes,
            ));
        }
        self.function.parameters = self.function.registers;
        self.labels.extend(entry.map(|entry| (entry, 0)));
        self.unnamed_entry = entry.is_none().then(|| {
            parameters
                .iter()
                .filter(|(name, ..)| name.parse::<u32>().is_ok())
                .count()
        });
        for (name, mut operands, attributes) in parameters {
            if let (Some(size), &[original]) = (attributes.by_value, &operands[..]) {
                let allocation = Allocation {
                    size,
                    ..Allocation::default()
                };
                operands = vec![self.compute(Op::Allocate(allocation), &[Operand::Constant(1)])];
                self.copy_memory(operands[0], original, size);
            }
            self.define(name, operands)?;
        }
        Ok(())
    }

    fn statement(&mut self, tokens: &mut Tokens<'a>) -> Parsed<()> {
        let Token::Local(name) = tokens.peek() else {
            return self.instruction(tokens).map(drop);
        };
        tokens.take();
        tokens.expect_mark(b'=')?;
        let operands = self.instruction(tokens)?;
        // An `invoke` gives its result before it jumps.
        let jump = self
            .has_ended()
            .then(|| self.function.blocks[self.block as usize].instructions.pop());
        self.define(name, operands)?;
        jump.into_iter().flatten().for_each(|jump| self.push(jump));
        Ok(())
    }

    fn finish(mut self, refused: bool) -> Parsed<Function> {
        if let Some(name) = self.awaited.iter().min().filter(|_| !refused) {
            return Err(malformed(format!(
                "%{name} is not defined in this function"
            )));
        }
        let ends = |block: &crate::code::Block| {
            block
                .instructions
                .last()
                .is_some_and(|last| last.op.is_terminator())
        };
        if !self.function.blocks.iter().all(ends) {
            return Err(malformed(
                "a block of this function is missing or does not end",
            ));
        }
        for (block, copy) in std::mem::take(&mut self.edge_copies) {
            let instructions = &mut self.function.blocks[block as usize].instructions;
            instructions.insert(instructions.len() - 1, copy);
        }
        self.annotate();
        crate::passes::place_allocations(&mut self.function);
        Ok(self.function)
    }

    /// Gives allocations their variables, and tells each load what to make of unwritten bytes.
    fn annotate(&mut self) {
        let mut receivers = FxHashMap::default();
        for store in self
            .function
            .instructions()
            .filter(|instruction| matches!(instruction.op, Op::Store(_)))
        {
            if let [Operand::Register(address), Operand::Register(value)] = store.arguments[..] {
                receivers.extend(
                    self.variables
                        .get(&address)
                        .map(|&variable| (value, variable)),
                );
            }
        }
        let bit_fields = bit_field_loads(&self.function);
        let used: FxHashSet<_> = self
            .function
            .instructions()
            .flat_map(Instruction::reads)
            .collect();
        for instruction in self.function.instructions_mut() {
            let result = instruction.results.start;
            match &mut instruction.op {
                Op::Allocate(allocation) => {
                    allocation.variable = self.variables.get(&result).copied()
                }
                Op::Call(call) if !instruction.results.is_empty() => {
                    call.variable = receivers.get(&result).copied()
                }
                // clang loads `this` in every method, and passes nothing for it where it goes unused.
                Op::Load(_, unwritten) if !used.contains(&result) => *unwritten = Unwritten::Keep,
                Op::Load(_, unwritten) if bit_fields.contains(&result) => {
                    *unwritten = Unwritten::Zero
                }
                Op::Load(access, unwritten)
                    if access.order == crate::code::Order::Plain
                        && self.passed_on.contains(&result) =>
                {
                    *unwritten = Unwritten::Keep;
                }
                _ => {}
            }
        }
    }
}

/// The loads with which clang assigns to a bit-field: load, clear some bits, set some, store back.
fn bit_field_loads(function: &Function) -> FxHashSet<Register> {
    let defining = function
        .instructions()
        .filter(|instruction| !instruction.results.is_empty());
    let definitions: FxHashMap<_, _> = defining
        .map(|instruction| (instruction.results.start, instruction))
        .collect();
    let definition = |operand: Operand| definitions.get(&operand.register()?).copied();
    let load_of = |store: &Instruction| {
        let (Op::Store(_), &[address, value]) = (&store.op, &store.arguments[..]) else {
            return None;
        };
        let mut cleared = definition(value)?;
        if matches!(cleared.op, Op::Binary(Binary::Or, _)) {
            cleared = definition(cleared.arguments[0])?;
        }
        let (Op::Binary(Binary::And, _), &[old, Operand::Constant(_)]) =
            (&cleared.op, &cleared.arguments[..])
        else {
            return None;
        };
        let load = definition(old)?;
        (matches!(load.op, Op::Load(..)) && load.arguments[0] == address)
            .then_some(load.results.start)
    };
    function.instructions().filter_map(load_of).collect()
}
