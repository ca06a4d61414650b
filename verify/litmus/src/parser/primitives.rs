//! herd7's primitives, such as `__load{once}`, in which macro files define the kernel's dialect.

use super::lower::{Lowering, binary, perform};
use super::macros::check_arity;
use super::syntax::{Node, Syntax};
use crate::code::{Code, Label, Operation, Update};
use crate::error::Result;
use crate::value::Operator;

pub const UNKNOWN_MACRO: &str = "unknown macro or function";

impl Lowering<'_> {
    pub fn call(&mut self, name: &str, tag: Option<&str>, call: &Node) -> Result<Code> {
        if let Some(code) = self.c11(name, call)? {
            return Ok(code);
        }
        let (at, arguments) = (&call.at, call.children.as_slice());
        self.names.first_kernel.get_or_insert_with(|| at.clone());
        let label = tag.map_or(Label::Plain, Label::tag);
        let (operation, arity) = match name {
            "__load" | "__store" => return self.marked_access(name, tag, call),
            "__atomic_op" | "__atomic_op_return" | "__atomic_fetch_op" => {
                return self.arithmetic(name, tag, call);
            }
            "__cmpxchg" => {
                check_arity(call, name, 3)?;
                let mut operands = self.operands(arguments)?;
                operands.swap(1, 2);
                let update = self.update(None, Some(Operator::Equal), tag.unwrap_or("mb"));
                return Ok(Code::Perform(update, operands, at.clone()));
            }
            "atomic_add_unless" | "__atomic_add_unless" => return self.add_unless(name, tag, call),
            "__xchg" => (self.update(None, None, tag.unwrap_or("mb")), 2),
            "__fence" => (Operation::Fence(label), 0),
            "__lock" => (Operation::Lock, 1),
            "__unlock" => (Operation::Unlock, 1),
            "__trylock" => (Operation::TryLock, 1),
            "__islocked" => (Operation::IsLocked, 1),
            "__srcu" => (Operation::Srcu(label), arguments.len().clamp(1, 2)),
            "__assume" => (Operation::Assume, 1),
            _ => return Err(at.error(format!("{UNKNOWN_MACRO} `{name:.60}`"))),
        };
        check_arity(call, name, arity)?;
        let operands = self.operands(arguments)?;
        Ok(Code::Perform(operation, operands, at.clone()))
    }

    /// An address, and then values.
    pub fn operands(&mut self, arguments: &[Node]) -> Result<Vec<Code>> {
        let lower = |(index, argument)| match index {
            0 => self.address(argument),
            _ => self.value(argument),
        };
        arguments.iter().enumerate().map(lower).collect()
    }

    /// `__load` and `__store` take the object, `*x`, where the others take its address.
    fn marked_access(&mut self, name: &str, tag: Option<&str>, call: &Node) -> Result<Code> {
        let (at, arguments) = (&call.at, &call.children);
        check_arity(call, name, if name == "__load" { 1 } else { 2 })?;
        let Syntax::Dereference = arguments[0].kind else {
            return Err(arguments[0].at.error("expected an object, such as `*x`"));
        };
        let address = self.address(&arguments[0].children[0])?;
        let label = tag.map_or(Label::Plain, Label::tag);
        if let Some(value) = arguments.get(1) {
            let operands = [address, self.value(value)?];
            return Ok(perform(Operation::Store(label), operands, at));
        }
        if !matches!(tag, Some("deref" | "lderef")) {
            return Ok(perform(Operation::Load(label), [address], at));
        }
        let mut steps = Vec::new();
        let load = perform(Operation::Load(Label::tag("once")), [address], at);
        let value = self.keep(load, &mut steps);
        let fence = perform(Operation::Fence(Label::tag("rb_dep")), [], at);
        steps.extend([fence, value]);
        Ok(Code::Sequence(steps))
    }

    fn arithmetic(&mut self, name: &str, tag: Option<&str>, call: &Node) -> Result<Code> {
        let (at, arguments) = (&call.at, &call.children);
        check_arity(call, name, 3)?;
        let Syntax::Operator(operator) = arguments[1].kind else {
            return Err(at.error(format!("the second argument of `{name}` is an operator")));
        };
        let mut steps = Vec::new();
        let address = self.address(&arguments[0])?;
        let operand = self.value(&arguments[2])?;
        let [address, operand] = self.keep_all([address, operand], &mut steps);
        let untagged = if name == "__atomic_op" {
            "noreturn"
        } else {
            "mb"
        };
        let update = self.update(Some(operator), None, tag.unwrap_or(untagged));
        let old = perform(update, [address, operand.clone()], at);
        steps.push(match name {
            "__atomic_op_return" => binary(operator, old, operand, at),
            _ => old,
        });
        Ok(Code::Sequence(steps))
    }

    /// `atomic_add_unless` tells whether it added. The untagged `__` form gives the value read.
    fn add_unless(&mut self, name: &str, tag: Option<&str>, call: &Node) -> Result<Code> {
        let (at, arguments) = (&call.at, &call.children);
        check_arity(call, name, 3)?;
        let mut steps = Vec::new();
        let (address, addend) = (self.address(&arguments[0])?, self.value(&arguments[1])?);
        let unless = self.value(&arguments[2])?;
        let [address, addend, unless] = self.keep_all([address, addend, unless], &mut steps);
        let guard = Some(Operator::NotEqual);
        let update = self.update(Some(Operator::Add), guard, tag.unwrap_or("mb"));
        let old = perform(update, [address, addend, unless.clone()], at);
        steps.push(match (name, tag) {
            ("__atomic_add_unless", None) => old,
            _ => binary(Operator::NotEqual, old, unless, at),
        });
        Ok(Code::Sequence(steps))
    }

    /// Spreads a tag over the events of a read-modify-write, as in Table 3 of the kernel paper.
    fn update(&self, operator: Option<Operator>, guard: Option<Operator>, tag: &str) -> Operation {
        let verbatim = self.semantics.verbatim_tags;
        let label = |kept: &[&str]| match verbatim || kept.contains(&tag) {
            true => Label::tag(tag),
            false => Label::tag("once"),
        };
        Operation::Update(Update {
            operator,
            guard: guard.map(|comparison| (comparison, label(&[]))),
            read: label(&["acquire", "noreturn"]),
            write: label(&["release"]),
            fenced: !verbatim && tag == "mb",
        })
    }
}
