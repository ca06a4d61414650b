//! Propositions on the final state: the `exists`, `forall` and `filter` clauses.

use super::syntax::{self, Node, Syntax};
use crate::error::{Position, Result};
use crate::tokens::{Token, Tokens};
use crate::value::{Operator, Value};
use std::fmt;

/// A register or a location, by name. Sorts as herd7 prints them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Register(usize, String),
    Location(String),
    /// An array and an index.
    Element(String, i32),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Register(thread, name) => write!(f, "{thread}:{name}"),
            Self::Location(name) => write!(f, "[{name}]"),
            Self::Element(name, index) => write!(f, "{name}[{index}]"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantifier {
    Exists,
    NotExists,
    Forall,
}

/// One side of an equation, as written.
#[derive(Clone, Debug)]
pub enum Written {
    Place(Place, Position),
    Integer(i32),
    /// The address of a location, or of this element of an array.
    Address(String, i32, Position),
}

/// One side of an equation, with its name looked up.
#[derive(Clone, Copy, Debug)]
pub enum Operand {
    /// An index into the test's observed places.
    Observed(usize),
    Constant(Value),
}

#[derive(Clone, Debug)]
pub enum Proposition<T> {
    Equal(T, T),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl<T> Proposition<T> {
    pub const TRUE: Self = Self::All(Vec::new());

    pub fn map<U>(&self, change: &mut impl FnMut(&T) -> Result<U>) -> Result<Proposition<U>> {
        let mut each = |parts: &[Self]| -> Result<Vec<_>> {
            parts.iter().map(|part| part.map(change)).collect()
        };
        Ok(match self {
            Self::All(parts) => Proposition::All(each(parts)?),
            Self::Any(parts) => Proposition::Any(each(parts)?),
            Self::Equal(left, right) => Proposition::Equal(change(left)?, change(right)?),
            Self::Not(inner) => Proposition::Not(Box::new(inner.map(change)?)),
        })
    }

    /// The text, as herd7 prints it.
    pub fn show(&self, operand: &impl Fn(&T) -> String) -> String {
        let join = |parts: &[Self], separator, empty: &str| {
            let shown = parts.iter().map(|part| match (self, part) {
                (Self::All(_), Self::Any(any)) if !any.is_empty() => {
                    format!("({})", part.show(operand))
                }
                _ => part.show(operand),
            });
            match parts {
                [] => empty.into(),
                _ => shown.collect::<Vec<_>>().join(separator),
            }
        };
        match self {
            Self::Equal(left, right) => format!("{}={}", operand(left), operand(right)),
            Self::Not(inner) => format!("not ({})", inner.show(operand)),
            Self::All(parts) => join(parts, " /\\ ", "true"),
            Self::Any(parts) => join(parts, " \\/ ", "false"),
        }
    }
}

impl Proposition<Operand> {
    /// Returns `None` if the answer depends on a place whose value is not known yet.
    pub fn holds(&self, state: &mut impl FnMut(usize) -> Option<Value>) -> Option<bool> {
        let (parts, decisive) = match self {
            Self::Equal(left, right) => {
                let mut value = |operand| match operand {
                    Operand::Observed(index) => state(index),
                    Operand::Constant(value) => Some(value),
                };
                return Some(value(*left)? == value(*right)?);
            }
            Self::Not(inner) => return inner.holds(state).map(|truth| !truth),
            Self::All(parts) => (parts, false),
            Self::Any(parts) => (parts, true),
        };
        let mut answer = Some(!decisive);
        for part in parts {
            match part.holds(state) {
                Some(truth) if truth == decisive => return Some(decisive),
                Some(_) => {}
                None => answer = None,
            }
        }
        answer
    }
}

pub fn proposition(tokens: &mut Tokens) -> Result<Proposition<Written>> {
    let conjunction = |tokens: &mut Tokens| chain(tokens, "/\\", implication, Proposition::All);
    chain(tokens, "\\/", conjunction, Proposition::Any)
}

/// In herd7, unlike in logic, `=>` binds more tightly than `/\` and `\/`.
fn implication(tokens: &mut Tokens) -> Result<Proposition<Written>> {
    let left = negation(tokens)?;
    if !tokens.eat("=>") {
        return Ok(left);
    }
    let premise = Proposition::Not(Box::new(left));
    Ok(Proposition::Any(vec![premise, tokens.nested(implication)?]))
}

fn chain<P>(
    tokens: &mut Tokens,
    separator: &str,
    part: impl FnMut(&mut Tokens) -> Result<P>,
    combine: fn(Vec<P>) -> P,
) -> Result<P> {
    Ok(
        match <[P; 1]>::try_from(tokens.separated(separator, part)?) {
            Ok([only]) => only,
            Err(parts) => combine(parts),
        },
    )
}

fn negation(tokens: &mut Tokens) -> Result<Proposition<Written>> {
    if tokens.eat("~") || tokens.eat("not") || tokens.eat("!") {
        return Ok(Proposition::Not(Box::new(tokens.nested(negation)?)));
    }
    if tokens.eat("(") {
        let inner = tokens.nested(proposition)?;
        tokens.expect(")")?;
        return Ok(inner);
    }
    if tokens.eat("true") {
        return Ok(Proposition::TRUE);
    }
    if tokens.eat("false") {
        return Ok(Proposition::Any(Vec::new()));
    }
    let (at, left) = (tokens.at(), place(tokens)?);
    let differs = tokens.eat("!=") || tokens.eat("<>");
    if !differs && !tokens.eat("==") {
        tokens.expect("=")?;
    }
    let equation = match left {
        Place::Location(array) if tokens.eat("{") => {
            let values = (0..).zip(tokens.list("}", constant)?);
            let equations = values.map(|(index, value)| {
                let element = Place::Element(array.clone(), index);
                Proposition::Equal(Written::Place(element, at.clone()), value)
            });
            Proposition::All(equations.collect())
        }
        _ => Proposition::Equal(Written::Place(left, at), right_side(tokens)?),
    };
    Ok(match differs {
        true => Proposition::Not(Box::new(equation)),
        false => equation,
    })
}

fn right_side(tokens: &mut Tokens) -> Result<Written> {
    let at = tokens.at();
    let is_place =
        tokens.eat("*") || tokens.sees("[") || tokens.ahead(1).is(":") || tokens.ahead(1).is("[");
    match is_place {
        true => Ok(Written::Place(place(tokens)?, at)),
        false => constant(tokens),
    }
}

/// The number in `P3`.
pub fn thread_number(token: &Token) -> Option<usize> {
    match token {
        Token::Word(word) => word.strip_prefix('P')?.parse().ok(),
        _ => None,
    }
}

/// `x`, `[x]`, `x[1]`, `0:r1` or `P0:r1`.
pub fn place(tokens: &mut Tokens) -> Result<Place> {
    let thread = match *tokens.peek() {
        Token::Number(number) => usize::try_from(number).ok(),
        ref other => thread_number(other),
    };
    if let Some(thread) = thread.filter(|_| tokens.ahead(1).is(":")) {
        tokens.skip();
        tokens.skip();
        return Ok(Place::Register(thread, tokens.word("a register's name")?));
    }
    let bracketed = tokens.eat("[");
    let name = tokens.word("a location or a register")?;
    let place = match *tokens.ahead(1) {
        Token::Number(index) if tokens.sees("[") => {
            tokens.skip();
            tokens.skip();
            tokens.expect("]")?;
            Place::Element(name, index)
        }
        _ => Place::Location(name),
    };
    if bracketed {
        tokens.expect("]")?;
    }
    syntax::refuse_members(tokens)?;
    Ok(place)
}

/// An integer, or a location's address as `x`, `&x` or `&x[1]`.
pub fn constant(tokens: &mut Tokens) -> Result<Written> {
    fn fold(node: &Node) -> Result<Written> {
        match (&node.kind, node.children.as_slice()) {
            (Syntax::Number(number), _) => Ok(Written::Integer(*number)),
            (Syntax::Name(name), _) => Ok(Written::Address(name.clone(), 0, node.at.clone())),
            (Syntax::AddressOf, [inner]) if matches!(inner.kind, Syntax::Name(_)) => fold(inner),
            (Syntax::AddressOf, [inner]) if matches!(inner.kind, Syntax::Dereference) => {
                fold(&inner.children[0])
            }
            (Syntax::Binary(Operator::Add), [array, index]) => match (fold(array)?, fold(index)?) {
                (Written::Address(name, 0, at), Written::Integer(index)) => {
                    Ok(Written::Address(name, index, at))
                }
                _ => Err(node.at.error("expected an array's name and a number")),
            },
            (Syntax::Call(name, None), [inner]) if name.ends_with("_INIT") => fold(inner),
            _ => Err(node.at.error("expected an integer or a location's name")),
        }
    }
    fold(&syntax::unary(tokens)?)
}
