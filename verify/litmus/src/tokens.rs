//! The token stream under both parsers: litmus tests and cat.

use crate::error::{Error, Position, Result};
use crate::limits::NESTING;
use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    Word(String),
    Number(i32),
    Symbol(&'static str),
    Quoted(String),
    End,
}

impl Token {
    /// Whether this is the word or symbol `text`.
    pub fn is(&self, text: &str) -> bool {
        match self {
            Self::Word(word) => word == text,
            Self::Symbol(symbol) => *symbol == text,
            _ => false,
        }
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Word(word) => write!(f, "`{word:.60}`"),
            Self::Number(number) => write!(f, "`{number}`"),
            Self::Symbol(symbol) => write!(f, "`{symbol}`"),
            Self::Quoted(_) => f.write_str("a string"),
            Self::End => f.write_str("the end of the file"),
        }
    }
}

/// A hash of some tokens, which spacing and comments do not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(pub u128);

pub struct Tokens {
    /// Ends with [`Token::End`].
    tokens: Vec<(Token, Position)>,
    next: usize,
    depth: usize,
}

impl Tokens {
    pub fn new(mut tokens: Vec<(Token, Position)>, end: Position) -> Self {
        tokens.push((Token::End, end));
        Self {
            tokens,
            next: 0,
            depth: 0,
        }
    }

    /// By 128-bit FNV-1a.
    pub fn fingerprint(&self) -> Fingerprint {
        let mut hash = 0x6c62272e07bb014262b821756295c58d_u128;
        for (token, _) in &self.tokens {
            let text = match token {
                Token::Word(text) | Token::Quoted(text) => text,
                Token::Symbol(symbol) => *symbol,
                Token::Number(number) => &number.to_string(),
                Token::End => "",
            };
            for byte in text.bytes().chain([0]) {
                hash = (hash ^ u128::from(byte)).wrapping_mul(0x1000000000000000000013b);
            }
        }
        Fingerprint(hash)
    }

    pub fn ahead(&self, distance: usize) -> &Token {
        &self.tokens[(self.next + distance).min(self.tokens.len() - 1)].0
    }

    pub fn peek(&self) -> &Token {
        self.ahead(0)
    }

    pub fn at(&self) -> Position {
        self.tokens[self.next].1.clone()
    }

    pub fn at_end(&self) -> bool {
        *self.peek() == Token::End
    }

    pub fn skip(&mut self) {
        self.next = (self.next + 1).min(self.tokens.len() - 1);
    }

    pub fn sees(&self, text: &str) -> bool {
        self.peek().is(text)
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.sees(text);
        if found {
            self.skip();
        }
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        match self.eat(text) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{text}`"))),
        }
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = self.peek();
        self.at().error(format!("expected {what}, found {found}"))
    }

    pub fn word(&mut self, what: &str) -> Result<String> {
        let Token::Word(word) = self.peek().clone() else {
            return Err(self.expected(what));
        };
        self.skip();
        Ok(word)
    }

    /// One or more items between `separator`s.
    pub fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items between commas, and then `close`.
    pub fn list<T>(
        &mut self,
        close: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat(close) {
            return Ok(Vec::new());
        }
        let items = self.separated(",", item)?;
        self.expect(close)?;
        Ok(items)
    }

    /// Parses one level deeper. Every cycle of a grammar passes through here.
    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += 1;
        check_nesting(self.depth, &self.tokens[self.next].1)?;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }
}

pub fn check_nesting(depth: usize, at: &Position) -> Result<()> {
    if depth > NESTING {
        return Err(at.error(format!("nested too deeply: the limit is {NESTING} levels")));
    }
    Ok(())
}

/// A syntax tree whose height is bounded, so that walking it cannot exhaust the stack.
#[derive(Clone, Debug)]
pub struct Tree<Kind> {
    pub kind: Kind,
    pub children: Vec<Self>,
    pub at: Position,
    height: usize,
}

impl<Kind> Tree<Kind> {
    pub fn new(kind: Kind, children: Vec<Self>, at: &Position) -> Result<Self> {
        let height = children.iter().map(|child| child.height + 1).max();
        let height = height.unwrap_or(0);
        check_nesting(height, at)?;
        Ok(Self {
            kind,
            children,
            at: at.clone(),
            height,
        })
    }

    pub fn leaf(kind: Kind, at: &Position) -> Self {
        Self {
            kind,
            children: Vec::new(),
            at: at.clone(),
            height: 0,
        }
    }

    /// Calls `visit` on this node and every node under it.
    pub fn walk(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        self.children.iter().for_each(|child| child.walk(visit));
    }
}
