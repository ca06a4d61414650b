//! From a thread's syntax, macros expanded, to its code.

use super::syntax::{Node, Syntax};
use super::{Names, Registers};
use crate::code::{Code, Label, Operation};
use crate::error::{Position, Result};
use crate::value::{Operator, Value};

pub struct Lowering<'a> {
    pub names: &'a mut Names,
    pub registers: &'a mut Registers,
    /// herd7's `lkmmv2` variant: a read-modify-write hands its tag to the model as it is.
    pub verbatim_tags: bool,
}

pub fn integer(value: i32) -> Code {
    Code::Constant(Value::Integer(value))
}

pub fn binary(operator: Operator, left: Code, right: Code, at: &Position) -> Code {
    Code::Binary(operator, Box::new([left, right]), at.clone())
}

pub fn perform<const N: usize>(operation: Operation, operands: [Code; N], at: &Position) -> Code {
    Code::Perform(operation, operands.into(), at.clone())
}

pub fn branch(condition: Code, then: Code, otherwise: Code) -> Code {
    Code::If(Box::new([condition, then, otherwise]))
}

impl Lowering<'_> {
    pub fn value(&mut self, node: &Node) -> Result<Code> {
        let (at, children) = (&node.at, node.children.as_slice());
        Ok(match &node.kind {
            Syntax::Number(number) => integer(*number),
            Syntax::Name(name) => {
                let code = self.name(name, at);
                if let Code::Constant(value) = code {
                    self.names.escape(value);
                }
                code
            }
            Syntax::Declare(name) => match children {
                [value] => Code::Assign(self.registers.named(name), Box::new(self.value(value)?)),
                _ => integer(0),
            },
            Syntax::Dereference => {
                let address = self.address(&children[0])?;
                perform(Operation::Load(Label::Plain), [address], at)
            }
            Syntax::AddressOf => match &children[0].kind {
                Syntax::Dereference => self.value(&children[0].children[0])?,
                _ => return Err(at.error("`&` is not supported here: a parameter is an address")),
            },
            Syntax::Binary(operator) => self.operator(*operator, &children[0], &children[1], at)?,
            Syntax::Operator(_) => return Err(at.error("expected an expression")),
            Syntax::Assign(operator) => self.assign(*operator, &children[0], &children[1], at)?,
            Syntax::Call(name, tag) => self.call(name, tag.as_deref(), node)?,
            Syntax::If => branch(
                self.value(&children[0])?,
                self.value(&children[1])?,
                self.value(&children[2])?,
            ),
            Syntax::While => {
                let parts = [self.value(&children[0])?, self.value(&children[1])?];
                Code::While(Box::new(parts), at.clone())
            }
            Syntax::Block => {
                let parts = children.iter().map(|child| self.value(child));
                Code::Sequence(parts.collect::<Result<_>>()?)
            }
        })
    }

    /// An operand that is only accessed through, so that a location named here does not escape.
    pub fn address(&mut self, node: &Node) -> Result<Code> {
        match &node.kind {
            Syntax::Name(name) => Ok(self.name(name, &node.at)),
            _ => self.value(node),
        }
    }

    /// Makes `code` safe to use twice, by adding an assignment to `steps` if it needs one.
    pub fn keep(&mut self, code: Code, steps: &mut Vec<Code>) -> Code {
        if matches!(code, Code::Constant(_)) {
            return code;
        }
        let register = self.registers.temporary();
        steps.push(Code::Assign(register, Box::new(code)));
        Code::Register(register)
    }

    fn name(&mut self, name: &str, at: &Position) -> Code {
        if let Some(register) = self.registers.find(name) {
            return Code::Register(register);
        }
        match self.names.find(name) {
            Some(location) => Code::Constant(Value::Address(location)),
            None => {
                self.names.unknown(name, at);
                integer(0)
            }
        }
    }

    fn operator(&mut self, op: Operator, left: &Node, right: &Node, at: &Position) -> Result<Code> {
        let mut may_be_skipped = false;
        right.walk(&mut |node| {
            may_be_skipped |= matches!(
                node.kind,
                Syntax::Dereference
                    | Syntax::Call(..)
                    | Syntax::Assign(_)
                    | Syntax::Binary(Operator::Divide | Operator::Remainder)
            );
        });
        let (left, right) = (self.value(left)?, self.value(right)?);
        let truth = |code| binary(Operator::NotEqual, code, integer(0), at);
        Ok(match op {
            Operator::Both if may_be_skipped => branch(left, truth(right), integer(0)),
            Operator::Either if may_be_skipped => branch(left, integer(1), truth(right)),
            _ => binary(op, left, right, at),
        })
    }

    fn assign(
        &mut self,
        operator: Option<Operator>,
        target: &Node,
        value: &Node,
        at: &Position,
    ) -> Result<Code> {
        let value = self.value(value)?;
        let combined = |old| match operator {
            Some(operator) => binary(operator, old, value, at),
            None => value,
        };
        match &target.kind {
            Syntax::Name(name) => {
                let register = self.registers.named(name);
                let value = combined(Code::Register(register));
                Ok(Code::Assign(register, Box::new(value)))
            }
            Syntax::Dereference => {
                let mut steps = Vec::new();
                let address = self.address(&target.children[0])?;
                let address = self.keep(address, &mut steps);
                let old = perform(Operation::Load(Label::Plain), [address.clone()], &target.at);
                let store = Operation::Store(Label::Plain);
                steps.push(perform(store, [address, combined(old)], at));
                Ok(Code::Sequence(steps))
            }
            _ => Err(at.error("only a variable or `*pointer` can be assigned to")),
        }
    }
}
