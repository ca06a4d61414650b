//! Types, reduced to their layout. All pointers are alike, so typed and opaque ones read the same.

use super::tokens::{Token, Tokens};
use super::{Parsed, malformed, unsupported};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// How deep types may nest, counting named ones.
const MAX_DEPTH: u32 = 100;

/// The most scalars in a value that is held in registers.
const MAX_SCALARS: usize = 64;

const MAX_SIZE: u64 = 1 << 40;

#[derive(Clone)]
pub struct Type {
    pub size: u64,
    align: u64,
    pub shape: Shape,
}

#[derive(Clone)]
pub enum Shape {
    /// Also labels, metadata and structs without a body.
    Void,
    Integer(u32),
    Pointer,
    Float(u32),
    /// It can be moved, but not computed with.
    Vector,
    Array(u64, Rc<Type>),
    Struct(Rc<[(u64, Type)]>),
}

pub struct Types<'a> {
    /// What follows `type` in each definition.
    pub definitions: FxHashMap<&'a str, &'a str>,
    pub wide_integer_align: u64,
    known: RefCell<FxHashMap<&'a str, Type>>,
    depth: Cell<u32>,
}

impl Type {
    pub const VOID: Self = Self {
        size: 0,
        align: 1,
        shape: Shape::Void,
    };
    pub const POINTER: Self = Self {
        size: 8,
        align: 8,
        shape: Shape::Pointer,
    };

    /// The width of an integer or a pointer.
    pub fn integer_bits(&self) -> Parsed<u32> {
        match self.shape {
            Shape::Integer(bits @ ..=128) => Ok(bits),
            Shape::Integer(_) => Err(unsupported("an integer of more than 128 bits")),
            Shape::Pointer => Ok(64),
            Shape::Vector => Err(unsupported("vector arithmetic")),
            _ => Err(malformed("expected an integer or a pointer type")),
        }
    }

    pub fn float_bits(&self) -> Parsed<u32> {
        match self.shape {
            Shape::Float(bits @ (32 | 64)) => Ok(bits),
            Shape::Float(_) => Err(unsupported("floating point other than float and double")),
            Shape::Vector => Err(unsupported("vector arithmetic")),
            _ => Err(malformed("expected a floating-point type")),
        }
    }

    /// The bytes that a store of a scalar writes.
    pub fn stored_size(&self) -> u64 {
        match self.shape {
            Shape::Integer(bits) | Shape::Float(bits) => bits.div_ceil(8).into(),
            _ => self.size,
        }
    }

    /// The offset and the type of an element or a field.
    pub fn member(&self, index: u64) -> Parsed<(u64, &Type)> {
        let member = match &self.shape {
            Shape::Array(count, element) => {
                (index < *count).then(|| (index * element.size, &**element))
            }
            Shape::Struct(fields) => fields
                .get(index as usize)
                .map(|(offset, field)| (*offset, field)),
            _ => None,
        };
        member.ok_or_else(|| malformed(format!("the type has no member {index}")))
    }

    /// The offset and the size of each scalar in it.
    pub fn scalars(&self) -> Parsed<Vec<(u64, u8)>> {
        let (mut scalars, mut pending) = (Vec::new(), vec![(0, self)]);
        let too_large = || unsupported(format!("a value of more than {MAX_SCALARS} scalars"));
        while let Some((offset, next)) = pending.pop() {
            let members = match &next.shape {
                _ if next.size == 0 => 0,
                Shape::Array(count, _) => *count,
                Shape::Struct(fields) => fields.len() as u64,
                _ if next.size > 16 => {
                    return Err(unsupported("a scalar or vector of more than 128 bits"));
                }
                _ => {
                    scalars.push((offset, next.stored_size() as u8));
                    0
                }
            };
            if members.max(scalars.len() as u64) > MAX_SCALARS as u64 {
                return Err(too_large());
            }
            for index in (0..members).rev() {
                let (inner, member) = next.member(index)?;
                pending.push((offset + inner, member));
            }
        }
        Ok(scalars)
    }
}

fn checked_size(size: Option<u64>) -> Parsed<u64> {
    size.filter(|&size| size <= MAX_SIZE)
        .ok_or_else(|| unsupported("a type of more than a terabyte"))
}

fn primitive(word: &str, wide_integer_align: u64) -> Option<Type> {
    let float = |bits: u32| {
        let size = u64::from(bits / 8).next_power_of_two();
        Type {
            size,
            align: size,
            shape: Shape::Float(bits),
        }
    };
    Some(match word {
        "void" | "label" | "metadata" | "token" | "opaque" => Type::VOID,
        "ptr" => Type::POINTER,
        "half" | "bfloat" => float(16),
        "float" => float(32),
        "double" => float(64),
        "x86_fp80" => float(80),
        "fp128" | "ppc_fp128" => float(128),
        "x86_mmx" => Type {
            size: 8,
            align: 8,
            shape: Shape::Vector,
        },
        _ => {
            let bits = word
                .strip_prefix('i')?
                .parse()
                .ok()
                .filter(|bits| (1..1 << 23).contains(bits))?;
            let bytes = u64::from(u32::div_ceil(bits, 8));
            let align = bytes.next_power_of_two().min(wide_integer_align);
            Type {
                size: bytes.next_multiple_of(align),
                align,
                shape: Shape::Integer(bits),
            }
        }
    })
}

pub fn starts_type(token: Token) -> bool {
    match token {
        Token::Word(word) => primitive(word, 8).is_some(),
        Token::Local(_) | Token::Mark(b'{' | b'[' | b'<') => true,
        _ => false,
    }
}

impl<'a> Types<'a> {
    pub fn new() -> Self {
        Self {
            definitions: FxHashMap::default(),
            wide_integer_align: 8,
            known: RefCell::default(),
            depth: Cell::new(0),
        }
    }

    /// Reads a type. For a function type it gives that of the result.
    pub fn parse(&self, tokens: &mut Tokens<'a>) -> Parsed<Type> {
        if !starts_type(tokens.peek()) {
            return tokens.unexpected("a type");
        }
        // What a pointer leads to is never looked at, as it may be the type being defined.
        let (start, mut is_pointer) = (tokens.next, false);
        tokens.skip()?;
        loop {
            match tokens.peek() {
                Token::Mark(b'*') => is_pointer = true,
                Token::Mark(b'(') => {}
                Token::Word("addrspace") => {
                    return Err(unsupported("a pointer into another address space"));
                }
                _ => break,
            }
            tokens.skip()?;
        }
        if is_pointer {
            return Ok(Type::POINTER);
        }
        if self.depth.get() == MAX_DEPTH {
            return Err(malformed(format!(
                "a type contains itself, or nests more than {MAX_DEPTH} deep"
            )));
        }
        let end = std::mem::replace(&mut tokens.next, start);
        self.depth.set(self.depth.get() + 1);
        let parsed = self.parse_base(tokens);
        self.depth.set(self.depth.get() - 1);
        tokens.next = end;
        parsed
    }

    /// Skips attributes and the like, and reads the type after them.
    pub fn parse_after_attributes(&self, tokens: &mut Tokens<'a>) -> Parsed<Type> {
        while !starts_type(tokens.peek()) {
            tokens.skip()?;
        }
        self.parse(tokens)
    }

    fn parse_base(&self, tokens: &mut Tokens<'a>) -> Parsed<Type> {
        match tokens.take() {
            Token::Word(word) => {
                primitive(word, self.wide_integer_align).ok_or_else(|| malformed("expected a type"))
            }
            Token::Local(name) => self.named(name),
            Token::Mark(b'{') => self.parse_struct(tokens, false),
            Token::Mark(b'<') if tokens.accept_mark(b'{') => self.parse_struct(tokens, true),
            _ if tokens.accept_word("vscale") => Err(unsupported("a scalable vector")),
            bracket => {
                let count = tokens.number()?;
                tokens.expect_word("x")?;
                let element = self.parse(tokens)?;
                let size = checked_size(element.size.checked_mul(count))?;
                if bracket == Token::Mark(b'<') {
                    let size = size.next_power_of_two();
                    return Ok(Type {
                        size,
                        align: size,
                        shape: Shape::Vector,
                    });
                }
                Ok(Type {
                    size,
                    align: element.align,
                    shape: Shape::Array(count, Rc::new(element)),
                })
            }
        }
    }

    fn parse_struct(&self, tokens: &mut Tokens<'a>, packed: bool) -> Parsed<Type> {
        let (mut fields, mut size, mut align) = (Vec::new(), 0u64, 1);
        while !tokens.accept_mark(b'}') {
            if !fields.is_empty() {
                tokens.expect_mark(b',')?;
            }
            let field = self.parse(tokens)?;
            if !packed {
                size = size.next_multiple_of(field.align);
                align = align.max(field.align);
            }
            let offset = size;
            size = checked_size(size.checked_add(field.size))?;
            fields.push((offset, field));
        }
        Ok(Type {
            size: size.next_multiple_of(align),
            align,
            shape: Shape::Struct(fields.into()),
        })
    }

    fn named(&self, name: &'a str) -> Parsed<Type> {
        if let Some(known) = self.known.borrow().get(name) {
            return Ok(known.clone());
        }
        let definition = self.definitions.get(name);
        let definition =
            definition.ok_or_else(|| malformed(format!("the type %{name} is not defined")))?;
        let parsed = self.parse(&mut Tokens::new(definition)?)?;
        self.known.borrow_mut().insert(name, parsed.clone());
        Ok(parsed)
    }
}
