//! Macro files (`.def`), which define a dialect's functions in terms of primitives.

use super::file::Function;
use super::lexer::tokenize;
use super::syntax::{self, Node, Syntax};
use crate::error::Result;
use crate::limits::CODE_SIZE;
use crate::source::Source;
use crate::tokens::check_nesting;
use crate::value::Operator;
use std::collections::HashMap;

struct Macro {
    parameters: Vec<String>,
    body: Node,
}

pub struct Macros(HashMap<String, Macro>);

impl Macros {
    pub fn parse(source: &Source) -> Result<Self> {
        let tokens = &mut tokenize(source.scanner(), true)?;
        let mut macros = HashMap::new();
        while !tokens.at_end() {
            let name = tokens.word("a macro's name")?;
            tokens.expect("(")?;
            let parameters = tokens.list(")", |tokens| tokens.word("a parameter"))?;
            let body = match tokens.sees("{") {
                true => syntax::block(tokens)?,
                false => syntax::expression(tokens)?,
            };
            tokens.eat(";");
            macros.insert(name, Macro { parameters, body });
        }
        Ok(Self(macros))
    }

    /// Replaces every call of a macro. What a macro adds takes the position of its call.
    pub fn expand(&self, function: &Function) -> Result<Node> {
        let mut expansion = Expansion {
            macros: self,
            function,
            size: 0,
            depth: 0,
        };
        expansion.node(&function.body, None)
    }
}

struct Expansion<'a> {
    macros: &'a Macros,
    function: &'a Function,
    size: usize,
    depth: usize,
}

/// The macro whose body is being expanded, and its call with the arguments expanded.
type Within<'a> = Option<(&'a Macro, &'a Node)>;

impl Expansion<'_> {
    fn node(&mut self, node: &Node, within: Within) -> Result<Node> {
        let at = within.map_or(&node.at, |(_, call)| &call.at);
        self.size += 1;
        self.depth += 1;
        check_nesting(self.depth, at)?;
        if self.size > CODE_SIZE {
            let limit = format!("the limit is {CODE_SIZE} operations, macros expanded");
            return Err(at.error(format!("this thread is too large: {limit}")));
        }
        let expanded = match argument(node, within) {
            Some(argument) => {
                argument.walk(&mut |_| self.size += 1);
                argument.clone()
            }
            None => {
                let children = node.children.iter().map(|child| self.node(child, within));
                let node = Node::new(node.kind.clone(), children.collect::<Result<_>>()?, at)?;
                self.call(node)?
            }
        };
        self.depth -= 1;
        Ok(expanded)
    }

    fn call(&mut self, node: Node) -> Result<Node> {
        let Syntax::Call(name, None) = &node.kind else {
            return Ok(node);
        };
        let Some(called) = self
            .macros
            .0
            .get(name)
            .filter(|_| !self.is_c11_fetch(name, &node))
        else {
            return Ok(node);
        };
        check_arity(&node, name, called.parameters.len())?;
        self.node(&called.body, Some((called, &node)))
    }

    /// Both dialects have `atomic_fetch_add` and its like. C11 puts the address first, and the
    /// kernel last.
    fn is_c11_fetch(&self, name: &str, call: &Node) -> bool {
        let (Some("add" | "sub" | "and" | "or" | "xor"), [first, last]) =
            (name.strip_prefix("atomic_fetch_"), call.children.as_slice())
        else {
            return false;
        };
        self.is_address(first) || matches!(last.kind, Syntax::Number(_))
    }

    /// Whether this is a parameter, perhaps with an offset.
    fn is_address(&self, node: &Node) -> bool {
        match &node.kind {
            Syntax::Name(name) => self.function.parameters.iter().any(|own| own.0 == *name),
            Syntax::AddressOf => true,
            Syntax::Binary(Operator::Add) => self.is_address(&node.children[0]),
            _ => false,
        }
    }
}

fn argument<'a>(node: &Node, within: Within<'a>) -> Option<&'a Node> {
    let (Syntax::Name(name), Some((called, call))) = (&node.kind, within) else {
        return None;
    };
    let index = called.parameters.iter().position(|known| known == name)?;
    Some(&call.children[index])
}

pub fn check_arity(call: &Node, name: &str, wanted: usize) -> Result<()> {
    let given = call.children.len();
    if given != wanted {
        let plural = if wanted == 1 { "" } else { "s" };
        let message = format!("`{name}` takes {wanted} argument{plural}, not {given}");
        return Err(call.at.error(message));
    }
    Ok(())
}
