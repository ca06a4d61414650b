//! The functions of C11's `<stdatomic.h>`, and its mutexes.

use super::lower::{Lowering, binary, branch, integer, perform};
use super::macros::check_arity;
use super::syntax::{Node, Syntax};
use crate::code::{Code, Label, Operation, Order, Update};
use crate::error::{Position, Result};
use crate::value::Operator;

#[derive(Clone, Copy)]
enum Function {
    Load,
    Store,
    Fence,
    Update(Option<Operator>),
    CompareExchange { weak: bool },
    TestAndSet,
    Clear,
}

fn order(node: &Node) -> Result<Order> {
    let name = match &node.kind {
        Syntax::Name(name) => name.strip_prefix("memory_order_"),
        _ => None,
    };
    Ok(match name {
        Some("relaxed") => Order::Relaxed,
        Some("consume") => Order::Consume,
        Some("acquire") => Order::Acquire,
        Some("release") => Order::Release,
        Some("acq_rel") => Order::AcqRel,
        Some("seq_cst") => Order::SeqCst,
        _ => {
            let names = "relaxed, consume, acquire, release, acq_rel or seq_cst";
            let found = match &node.kind {
                Syntax::Name(name) => format!(", found `{name:.60}`"),
                _ => String::new(),
            };
            let message = format!("expected a memory order (memory_order_ and {names}){found}");
            return Err(node.at.error(message));
        }
    })
}

fn update(operator: Option<Operator>, order: Order, failure: Option<Order>) -> Operation {
    Operation::Update(Update {
        operator,
        guard: failure.map(|order| (Operator::Equal, Label::Order(order))),
        read: Label::Order(order),
        write: Label::Order(order),
        fenced: false,
    })
}

impl Lowering<'_> {
    /// Returns `None` if C11 has no such function.
    pub fn c11(&mut self, name: &str, call: &Node) -> Result<Option<Code>> {
        if let Some(code) = self.without_order(name, call)? {
            return Ok(Some(code));
        }
        let stem = name.strip_suffix("_explicit");
        let (function, operands, orders) = match stem.unwrap_or(name) {
            "atomic_load" => (Function::Load, 1, 1),
            "atomic_store" => (Function::Store, 2, 1),
            "atomic_thread_fence" => (Function::Fence, 0, 1),
            "atomic_exchange" => (Function::Update(None), 2, 1),
            "atomic_fetch_add" => (Function::Update(Some(Operator::Add)), 2, 1),
            "atomic_fetch_sub" => (Function::Update(Some(Operator::Subtract)), 2, 1),
            "atomic_fetch_and" => (Function::Update(Some(Operator::And)), 2, 1),
            "atomic_fetch_or" => (Function::Update(Some(Operator::Or)), 2, 1),
            "atomic_fetch_xor" => (Function::Update(Some(Operator::Xor)), 2, 1),
            "atomic_flag_test_and_set" => (Function::TestAndSet, 1, 1),
            "atomic_flag_clear" => (Function::Clear, 1, 1),
            "atomic_compare_exchange_strong" | "SCAS" => {
                (Function::CompareExchange { weak: false }, 3, 2)
            }
            "atomic_compare_exchange_weak" | "WCAS" => {
                (Function::CompareExchange { weak: true }, 3, 2)
            }
            _ => return Ok(None),
        };
        let explicit = stem.is_some() || operands == 0;
        check_arity(call, name, operands + if explicit { orders } else { 0 })?;
        let (at, arguments) = (&call.at, &call.children);
        let nth_order = |index| {
            let given = arguments.get(operands + index);
            given.map_or(Ok(Order::SeqCst), order)
        };
        let order = nth_order(0)?;
        let label = Label::Order(order);
        self.names.first_c11.get_or_insert_with(|| at.clone());
        let operation = match function {
            Function::Load => Operation::Load(label),
            Function::Store | Function::Clear => Operation::Store(label),
            Function::Fence => Operation::Fence(label),
            Function::Update(operator) => update(operator, order, None),
            Function::TestAndSet => update(None, order, None),
            Function::CompareExchange { weak } => {
                let failure = nth_order(1)?;
                return self.compare_exchange(call, weak, order, failure).map(Some);
            }
        };
        let mut operands = self.operands(&arguments[..operands])?;
        match function {
            Function::TestAndSet => operands.push(integer(1)),
            Function::Clear => operands.push(integer(0)),
            _ => {}
        }
        Ok(Some(Code::Perform(operation, operands, at.clone())))
    }

    fn without_order(&mut self, name: &str, call: &Node) -> Result<Option<Code>> {
        let (at, arguments) = (&call.at, &call.children);
        let code = match name {
            "mtx_lock" | "lock" | "mtx_unlock" | "unlock" => {
                check_arity(call, name, 1)?;
                let mutex = self.address(&arguments[0])?;
                self.mutex(mutex, !name.ends_with("unlock"), at)
            }
            "atomic_init" => {
                check_arity(call, name, 2)?;
                let operands = self.operands(arguments)?;
                Code::Perform(Operation::Store(Label::Plain), operands, at.clone())
            }
            _ => return Ok(None),
        };
        self.names.first_c11.get_or_insert_with(|| at.clone());
        Ok(Some(code))
    }

    /// For a model that knows no mutexes, one is a word that is acquired and released.
    fn mutex(&self, mutex: Code, locks: bool, at: &Position) -> Code {
        match (self.semantics.mutex_events, locks) {
            (true, true) => perform(Operation::MutexLock, [mutex], at),
            (true, false) => perform(Operation::Unlock, [mutex], at),
            (false, true) => {
                let attempt = update(None, Order::Acquire, Some(Order::Relaxed));
                let old = perform(attempt, [mutex, integer(1), integer(0)], at);
                let was_free = binary(Operator::Equal, old, integer(0), at);
                perform(Operation::Assume, [was_free], at)
            }
            (false, false) => {
                let store = Operation::Store(Label::Order(Order::Release));
                perform(store, [mutex, integer(0)], at)
            }
        }
    }

    /// The expected value is in memory, which is accessed plainly, or in a register as `&r0`.
    fn compare_exchange(
        &mut self,
        call: &Node,
        weak: bool,
        success: Order,
        failure: Order,
    ) -> Result<Code> {
        let (at, arguments) = (&call.at, &call.children);
        let mut steps = Vec::new();
        let address = self.address(&arguments[0])?;
        let register = self.register_behind(&arguments[1]);
        let cell = match register {
            Some(_) => integer(0),
            None => self.address(&arguments[1])?,
        };
        let desired = self.value(&arguments[2])?;
        let [address, cell, desired] = self.keep_all([address, cell, desired], &mut steps);
        let old = self.registers.temporary();
        let (expected, write_back) = match register {
            Some(register) => (
                Code::Register(register),
                Code::Assign(register, Box::new(Code::Register(old))),
            ),
            None => (
                perform(Operation::Load(Label::Plain), [cell.clone()], at),
                perform(
                    Operation::Store(Label::Plain),
                    [cell, Code::Register(old)],
                    at,
                ),
            ),
        };
        let expected = self.keep(expected, &mut steps);
        let matches = |access| {
            let read = Code::Assign(old, Box::new(access));
            binary(Operator::Equal, read, expected.clone(), at)
        };
        let operands = [address.clone(), desired, expected.clone()];
        let mut succeeds = matches(perform(update(None, success, Some(failure)), operands, at));
        if weak {
            // A spurious failure is a load that found the expected value.
            let load = perform(Operation::Load(Label::Order(failure)), [address], at);
            let spurious = vec![perform(Operation::Assume, [matches(load)], at), integer(0)];
            let choice = perform(Operation::Choose, [], at);
            succeeds = branch(choice, Code::Sequence(spurious), succeeds);
        }
        let failed = Code::Sequence(vec![write_back, integer(0)]);
        steps.push(branch(succeeds, integer(1), failed));
        Ok(Code::Sequence(steps))
    }

    fn register_behind(&self, pointer: &Node) -> Option<usize> {
        match (&pointer.kind, &pointer.children.first()?.kind) {
            (Syntax::AddressOf, Syntax::Name(name)) => self.registers.find(name),
            _ => None,
        }
    }
}
