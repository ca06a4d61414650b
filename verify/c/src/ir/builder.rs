//! A function under construction, and the operands of its instructions.

use super::debug::NodeId;
use super::tokens::{Token, Tokens};
use super::types::Type;
use super::{Parsed, Scope, malformed};
use crate::code::{
    Binary, Block, BlockId, Call, Function, Instruction, Op, Operand, PlaceId, Register,
};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Builder<'s, 'a> {
    pub scope: &'s Scope<'a>,
    pub function: Function,
    pub block: BlockId,
    pub place: PlaceId,
    values: FxHashMap<&'a str, Vec<Operand>>,
    /// Names that have been used and not yet defined.
    pub awaited: FxHashSet<&'a str>,
    pub labels: FxHashMap<&'a str, BlockId>,
    /// The number that stands for the first block, if that has no label.
    pub unnamed_entry: Option<usize>,
    /// What the `phi`s need done at the end of a block.
    pub edge_copies: Vec<(BlockId, Instruction)>,
    /// The source variable at the address in each register.
    pub variables: FxHashMap<Register, NodeId>,
    /// Registers that may be a struct, or a part of one, on its way into or out of a call.
    pub passed_on: FxHashSet<Register>,
}

impl<'s, 'a> Builder<'s, 'a> {
    pub fn new(scope: &'s Scope<'a>, place: PlaceId) -> Self {
        Self {
            scope,
            function: Function {
                blocks: vec![Block::default()],
                ..Function::default()
            },
            block: 0,
            place,
            values: FxHashMap::default(),
            awaited: FxHashSet::default(),
            labels: FxHashMap::default(),
            unnamed_entry: None,
            edge_copies: Vec::new(),
            variables: FxHashMap::default(),
            passed_on: FxHashSet::default(),
        }
    }

    pub fn push(&mut self, instruction: Instruction) {
        self.function.blocks[self.block as usize]
            .instructions
            .push(instruction);
    }

    pub fn emit_with_results(
        &mut self,
        op: Op,
        arguments: &[Operand],
        count: usize,
    ) -> Vec<Operand> {
        let results = self.function.new_registers(count as u32);
        self.push(Instruction::new(
            op,
            arguments.to_vec(),
            results.clone(),
            self.place,
        ));
        results.map(Operand::Register).collect()
    }

    pub fn emit(&mut self, op: Op, arguments: &[Operand]) {
        self.emit_with_results(op, arguments, 0);
    }

    pub fn compute(&mut self, op: Op, arguments: &[Operand]) -> Operand {
        self.emit_with_results(op, arguments, 1)[0]
    }

    pub fn binary(&mut self, binary: Binary, bits: u32, left: Operand, right: Operand) -> Operand {
        self.compute(Op::Binary(binary, bits), &[left, right])
    }

    pub fn offset(&mut self, address: Operand, offset: i64) -> Operand {
        match address {
            _ if offset == 0 => address,
            Operand::Constant(address) => {
                Operand::Constant((address as u64).wrapping_add_signed(offset).into())
            }
            _ => self.compute(Op::Offset(offset), &[address]),
        }
    }

    pub fn copy_memory(&mut self, to: Operand, from: Operand, size: u64) {
        let callee = Operand::Constant(
            crate::address::ObjectId::Static(super::MEMMOVE)
                .address()
                .into(),
        );
        self.emit(
            Op::Call(Call::default()),
            &[callee, to, from, Operand::Constant(size.into())],
        );
    }

    pub fn define(&mut self, name: &'a str, operands: Vec<Operand>) -> Parsed<()> {
        let Some(earlier) = self.values.get(name).cloned() else {
            self.values.insert(name, operands);
            return Ok(());
        };
        if !self.awaited.remove(name) {
            return Err(malformed(format!("%{name} is defined twice")));
        }
        for (to, from) in earlier
            .into_iter()
            .filter_map(Operand::register)
            .zip(operands)
        {
            self.push(Instruction::copy(to, from, self.place));
        }
        Ok(())
    }

    /// Reads a value of type `of`, as an operand for each of its scalars.
    pub fn value(&mut self, tokens: &mut Tokens<'a>, of: &Type) -> Parsed<Vec<Operand>> {
        let scalars = of.scalars()?;
        if let Token::Local(name) = tokens.peek() {
            tokens.take();
            let operands = self.values.entry(name).or_insert_with(|| {
                self.awaited.insert(name);
                self.function
                    .new_registers(scalars.len() as u32)
                    .map(Operand::Register)
                    .collect()
            });
            return match operands.len() == scalars.len() {
                true => Ok(operands.clone()),
                false => Err(malformed(format!("%{name} has another type"))),
            };
        }
        let mut operands = vec![Operand::Constant(0); scalars.len()];
        self.scope.mentions_thread_local.set(false);
        self.scope
            .constant(tokens, of, 0, &mut |start, size, bits| {
                for (operand, (offset, _)) in operands.iter_mut().zip(&scalars) {
                    if (start..start + size).contains(offset) {
                        *operand = bits.map_or(Operand::Undefined, Operand::Constant);
                    }
                }
            })?;
        if self.scope.mentions_thread_local.get() {
            for operand in &mut operands {
                *operand = self.compute(Op::ThreadLocal, &[*operand]);
            }
        }
        Ok(operands)
    }

    pub fn scalar(&mut self, tokens: &mut Tokens<'a>, of: &Type) -> Parsed<Operand> {
        match self.value(tokens, of)?[..] {
            [operand] => Ok(operand),
            _ => Err(malformed("expected a scalar")),
        }
    }

    pub fn typed_value(&mut self, tokens: &mut Tokens<'a>) -> Parsed<(Type, Vec<Operand>)> {
        let of = self.scope.types.parse(tokens)?;
        self.value(tokens, &of).map(|operands| (of, operands))
    }

    pub fn typed_scalar(&mut self, tokens: &mut Tokens<'a>) -> Parsed<(Type, Operand)> {
        let of = self.scope.types.parse(tokens)?;
        self.scalar(tokens, &of).map(|operand| (of, operand))
    }

    /// Reads a comma and then a scalar with its type.
    pub fn next_scalar(&mut self, tokens: &mut Tokens<'a>) -> Parsed<(Type, Operand)> {
        tokens.expect_mark(b',')?;
        self.typed_scalar(tokens)
    }

    pub fn block_named(&mut self, name: &'a str) -> BlockId {
        if self.unnamed_entry.is_some() && name.parse().ok() == self.unnamed_entry {
            return 0;
        }
        *self.labels.entry(name).or_insert_with(|| {
            self.function.blocks.push(Block::default());
            self.function.blocks.len() as BlockId - 1
        })
    }

    /// Reads `label %name`.
    pub fn target(&mut self, tokens: &mut Tokens<'a>) -> Parsed<BlockId> {
        tokens.expect_word("label")?;
        Ok(self.block_named(tokens.local()?))
    }

    /// Takes note of a `dbg.declare`, whose parenthesis comes next.
    pub fn declare_variable(&mut self, tokens: &mut Tokens<'a>) -> Parsed<()> {
        tokens.expect_mark(b'(')?;
        let mut address = None;
        while !tokens.accept_mark(b',') {
            if let Token::Local(name) = tokens.peek() {
                address = self
                    .values
                    .get(name)
                    .and_then(|operands| operands.first()?.register());
            }
            tokens.skip()?;
        }
        tokens.accept_word("metadata");
        if let (Some(address), Token::Metadata(node)) = (address, tokens.take()) {
            self.variables
                .extend(node.parse().ok().map(|node: NodeId| (address, node)));
        }
        Ok(())
    }
}
