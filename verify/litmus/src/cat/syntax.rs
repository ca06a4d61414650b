//! The forms of cat (Alglave, Cousot and Maranget, arXiv:1608.07531), and its tokens.

use crate::error::{Position, Result};
use crate::source::Source;
use crate::tokens::{Token, Tokens, Tree};

pub type Expression = Tree<Form>;

/// What a binding or a function takes apart. `_` is a name like any other.
#[derive(Clone, Debug)]
pub enum Pattern {
    Name(String),
    Tuple(Vec<String>),
}

impl Pattern {
    pub fn names(&self) -> &[String] {
        match self {
            Self::Name(name) => std::slice::from_ref(name),
            Self::Tuple(names) => names,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Complement,
    Identity,
    Inverse,
    Optional,
    Plus,
    Star,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Infix {
    Union,
    Insert,
    Sequence,
    Difference,
    Intersection,
    Product,
}

#[derive(Clone, Copy, Debug)]
pub enum Comparison {
    Equal,
    Subset,
    Member,
}

#[derive(Clone, Debug)]
pub enum Form {
    /// The compiler turns each into a `Global` or a `Local`.
    Name(String),
    Global(usize),
    /// Counts bindings outwards from the innermost.
    Local(usize),
    Tag(String),
    EmptyRelation,
    AllEvents,
    Set,
    Tuple,
    /// This component of a tuple of this length.
    Component(usize, usize),
    Unary(Unary),
    /// Two or more operands.
    Infix(Infix),
    Apply,
    Function(Pattern),
    /// A child for each pattern, and then the body.
    Let(Vec<Pattern>),
    LetRec(Vec<Pattern>),
    /// The first child, unless it uses an unknown name. The compiler removes it.
    Try,
    /// Two branches. The compiler removes it.
    IfVariant(Variants),
    /// Two operands and two branches.
    If(Comparison),
    /// The subject, and then a child for each tag. `None` matches any.
    MatchTag(Vec<Option<String>>),
    /// The set, what to do if it is empty, and what to do with a member and the rest.
    MatchSet(Pattern),
}

/// A condition on the variants in force: any of these groups, each of names and wanted states.
pub type Variants = Vec<Vec<(String, bool)>>;

#[derive(Clone, Copy, Debug)]
pub enum Property {
    Acyclic,
    Irreflexive,
    Empty,
}

#[derive(Clone, Debug)]
pub struct Check {
    pub property: Property,
    pub negated: bool,
    pub name: Option<String>,
    /// `None` forbids executions that fail. Otherwise the flag, and the outcome that raises it.
    pub flag: Option<(String, bool)>,
}

#[derive(Clone, Debug)]
pub enum Statement {
    Let(Vec<(Pattern, Expression)>),
    LetRec(Vec<(Pattern, Expression)>),
    Check(Check, Expression),
    Include(String),
    With(String, Expression),
    Forall(String, Expression, Block),
    Procedure(String, Pattern, Block),
    /// The procedure, its argument, and the name of the call.
    Call(String, Expression, Option<String>),
    Enum(String, Vec<String>),
    IfVariant(Variants, Block, Block),
    /// One that concerns only herd7's drawings and messages, or its LISA tests.
    Ignored,
}

pub type Block = Vec<(Statement, Position)>;

const SYMBOLS: &[&str] = &[
    "||", "&&", "++", "->", "-1", "|", "&", ";", "\\", "*", "+", "?", "^", "~", "(", ")", "[", "]",
    "{", "}", ",", "=", "'", "0",
];

pub fn tokenize(source: &Source) -> Result<Tokens> {
    let mut scanner = source.scanner();
    let mut tokens = Vec::new();
    loop {
        scanner.skip_blanks(|_| true)?;
        let at = scanner.at.clone();
        let token = match scanner.peek() {
            None => return Ok(Tokens::new(tokens, at)),
            Some('#') => {
                scanner.rest_of_line();
                continue;
            }
            Some('"') => Token::Quoted(scanner.quoted()?.into()),
            Some(first) if first.is_ascii_alphabetic() || first == '_' => {
                Token::Word(scanner.advance(name_length(scanner.rest)).into())
            }
            Some(_) => Token::Symbol(scanner.symbol(SYMBOLS)?),
        };
        tokens.push((token, at));
    }
}

fn name_length(text: &str) -> usize {
    let after = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "_.-".contains(c));
    let length = text.len() - after.len();
    match after.chars().next() {
        Some('\'') => length + 1,
        Some('>') if text[..length].ends_with('-') => length - 1,
        _ => length,
    }
}
