//! Turns local variables into registers, a register for each field, where every access to the
//! variable can be seen and has a fixed place in it.

use super::simplify::assignments;
use crate::address::ObjectId;
use crate::arithmetic::truncate;
use crate::code::{
    Access, Definition, Function, Instruction, Module, Op, Operand, Order, Register,
};
use crate::ir::debug::NodeId;
use crate::ir::{MEMMOVE, MEMSET};
use std::collections::BTreeMap;

/// The variable, by the register that it is allocated in, and an offset into it.
type Pointer = (Register, i64);

struct Candidate {
    size: i64,
    variable: Option<NodeId>,
    /// The size and the register of each field, by offset.
    fields: BTreeMap<i64, (u8, Register)>,
    /// The ranges that are filled with constants.
    fills: Vec<(i64, i64)>,
}

struct Promotion<'m> {
    module: &'m Module,
    pointers: Vec<Option<Pointer>>,
    candidates: BTreeMap<Register, Candidate>,
}

/// Whether any variable was promoted.
pub fn promote(function: &mut Function, module: &Module) -> bool {
    let mut promotion = Promotion {
        module,
        pointers: vec![None; function.registers as usize],
        candidates: BTreeMap::new(),
    };
    promotion.find_pointers(function);
    function
        .instructions()
        .for_each(|instruction| promotion.examine(instruction));
    promotion
        .candidates
        .retain(|_, candidate| candidate.is_regular());
    if promotion.candidates.is_empty() {
        return false;
    }
    for field in promotion
        .candidates
        .values_mut()
        .flat_map(|candidate| candidate.fields.values_mut())
    {
        field.1 = function.new_registers(1).start;
    }
    for block in &mut function.blocks {
        let mut rewritten = Vec::new();
        block
            .instructions
            .drain(..)
            .for_each(|instruction| promotion.rewrite(instruction, &mut rewritten));
        block.instructions = rewritten;
        drop_needless_clears(&mut block.instructions);
    }
    true
}

impl Candidate {
    /// Whether the fields are inside it and apart, and no fill ends within one.
    fn is_regular(&self) -> bool {
        let mut free_from = 0;
        let fields_fit = self.fields.iter().all(|(&start, &(size, _))| {
            let end = start.saturating_add(size.into());
            let is_cut = self
                .fills
                .iter()
                .any(|&(from, to)| [from, to].iter().any(|&edge| start < edge && edge < end));
            std::mem::replace(&mut free_from, end) <= start && end <= self.size && !is_cut
        });
        fields_fit
            && self
                .fills
                .iter()
                .all(|&(from, to)| 0 <= from && to <= self.size)
    }
}

impl Promotion<'_> {
    fn pointer(&self, operand: Operand) -> Option<Pointer> {
        *self.pointers.get(operand.register()? as usize)?
    }

    fn find_pointers(&mut self, function: &Function) {
        let counts = assignments(function);
        for instruction in function
            .instructions()
            .filter(|instruction| instruction.results.len() == 1)
        {
            let result = instruction.results.start;
            let source = instruction
                .arguments
                .first()
                .and_then(|&argument| self.pointer(argument));
            self.pointers[result as usize] = match &instruction.op {
                _ if counts[result as usize] != 1 => None,
                Op::Allocate(allocation)
                    if !allocation.pinned && instruction.arguments == [Operand::Constant(1)] =>
                {
                    let (size, variable) = (allocation.size as i64, allocation.variable);
                    self.candidates.insert(
                        result,
                        Candidate {
                            size,
                            variable,
                            fields: BTreeMap::new(),
                            fills: Vec::new(),
                        },
                    );
                    Some((result, 0))
                }
                Op::Copy | Op::ReadLocal(..) => source,
                Op::Offset(step) => {
                    source.map(|(variable, offset)| (variable, offset.wrapping_add(*step)))
                }
                _ => None,
            };
        }
    }

    /// The bytes that a `memset`, or a `memcpy` from a constant, writes.
    fn fill(&self, instruction: &Instruction) -> Option<Vec<u8>> {
        let &[
            _,
            _,
            Operand::Constant(source),
            Operand::Constant(length @ ..=4096),
            ..,
        ] = &instruction.arguments[..]
        else {
            return None;
        };
        match instruction.callee()? {
            MEMSET => Some(vec![source as u8; length as usize]),
            MEMMOVE => {
                let (ObjectId::Static(symbol), offset) = ObjectId::locate(source as u64)? else {
                    return None;
                };
                let Definition::Variable(variable) =
                    &self.module.symbols.get(symbol as usize)?.definition
                else {
                    return None;
                };
                let bytes = variable
                    .contents
                    .get(usize::try_from(offset).ok()?..)?
                    .get(..length as usize)?;
                variable.constant.then(|| bytes.to_vec())
            }
            _ => None,
        }
    }

    /// Records what `instruction` does with candidates, and drops those whose address it lets out.
    fn examine(&mut self, instruction: &Instruction) {
        for (index, &argument) in instruction.arguments.iter().enumerate() {
            let Some((variable, offset)) = self.pointer(argument) else {
                continue;
            };
            let fill = self.fill(instruction).filter(|_| index == 1);
            let Some(candidate) = self.candidates.get_mut(&variable) else {
                continue;
            };
            let stays = match (&instruction.op, fill) {
                (Op::Copy | Op::ReadLocal(..) | Op::Offset(_), _) => {
                    self.pointers[instruction.results.start as usize].is_some()
                }
                (Op::Load(Access { size, order }, _) | Op::Store(Access { size, order }), _) => {
                    let is_plain = index == 0 && !matches!(order, Order::Atomic(_));
                    is_plain && candidate.fields.entry(offset).or_insert((*size, 0)).0 == *size
                }
                (_, Some(bytes)) => {
                    candidate
                        .fills
                        .push((offset, offset.saturating_add(bytes.len() as i64)));
                    true
                }
                _ => false,
            };
            if !stays {
                self.candidates.remove(&variable);
            }
        }
    }

    fn promoted(&self, operand: Option<&Operand>) -> Option<(&Candidate, i64)> {
        let (variable, offset) = self.pointer(*operand?)?;
        Some((self.candidates.get(&variable)?, offset))
    }

    fn rewrite(&self, instruction: Instruction, rewritten: &mut Vec<Instruction>) {
        let (place, arguments) = (instruction.place, &instruction.arguments);
        match (&instruction.op, self.promoted(arguments.first())) {
            (Op::Allocate(_), _)
                if let Some(candidate) = self.candidates.get(&instruction.results.start) =>
            {
                rewritten.extend(
                    candidate
                        .fields
                        .values()
                        .map(|field| Instruction::copy(field.1, Operand::Undefined, place)),
                );
            }
            (Op::Release(variable), _) if self.candidates.contains_key(variable) => {}
            (Op::Load(_, unwritten), Some((candidate, offset))) => {
                let field = Operand::Register(candidate.fields[&offset].1);
                rewritten.push(Instruction::new(
                    Op::ReadLocal(*unwritten, candidate.variable),
                    vec![field],
                    instruction.results,
                    place,
                ));
            }
            (Op::Store(_), Some((candidate, offset))) => rewritten.push(Instruction::copy(
                candidate.fields[&offset].1,
                arguments[1],
                place,
            )),
            (_, Some(_)) => {}
            _ if let Some((candidate, start)) = self.promoted(arguments.get(1)) => {
                let bytes = self.fill(&instruction).unwrap_or_default();
                for (offset, &(size, field)) in
                    candidate.fields.range(start..start + bytes.len() as i64)
                {
                    let from = bytes[(offset - start) as usize..].iter().take(16);
                    let value = from.rfold(0, |value, &byte| value << 8 | u128::from(byte));
                    rewritten.push(Instruction::copy(
                        field,
                        Operand::Constant(truncate(value, u32::from(size) * 8)),
                        place,
                    ));
                }
            }
            _ => rewritten.push(instruction),
        }
    }
}

/// A variable that is given a value at once is then assigned only once, and can be followed.
fn drop_needless_clears(instructions: &mut Vec<Instruction>) {
    let mut overwritten = rustc_hash::FxHashSet::default();
    instructions.reverse();
    instructions.retain(|instruction| {
        let is_clear =
            matches!(instruction.op, Op::Copy) && instruction.arguments == [Operand::Undefined];
        let is_needless = is_clear && overwritten.contains(&instruction.results.start);
        overwritten.extend(instruction.results.clone());
        for register in instruction.reads() {
            overwritten.remove(&register);
        }
        !is_needless
    });
    instructions.reverse();
}
