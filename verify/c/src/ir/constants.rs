//! Constants. The address of every symbol is known beforehand, so each folds to plain bits.

use super::tokens::{Token, Tokens, unescape};
use super::types::{Shape, Type};
use super::{Parsed, Scope, keywords, malformed, unsupported};
use crate::address::ObjectId;
use crate::arithmetic::{self, sign_extend, truncate};
use crate::code::Operand;

/// Hears the offset, the size and the bits of each scalar that is not zero. `None` is undefined.
pub type Sink<'s> = dyn FnMut(u64, u64, Option<u128>) + 's;

/// The step that one index of a `getelementptr` takes.
pub enum Step {
    Constant(i64),
    Scaled(u64),
}

/// Follows the types through the indices of a `getelementptr`.
pub struct Walk {
    current: Type,
    started: bool,
}

impl Walk {
    pub fn new(pointee: Type) -> Self {
        Self {
            current: pointee,
            started: false,
        }
    }

    pub fn step(&mut self, index: Operand, bits: u32) -> Parsed<Step> {
        if std::mem::replace(&mut self.started, true) {
            match (self.current.shape.clone(), index) {
                (Shape::Array(_, element), _) => self.current = Type::clone(&element),
                (Shape::Struct(_), Operand::Constant(index)) => {
                    let (offset, field) = self.current.member(index as u64)?;
                    self.current = field.clone();
                    return Ok(Step::Constant(offset as i64));
                }
                (Shape::Vector, _) => return Err(unsupported("indexing a vector")),
                _ => return Err(malformed("this type cannot be indexed so")),
            }
        }
        let stride = self.current.size;
        Ok(match index {
            Operand::Constant(index) => {
                Step::Constant((sign_extend(index, bits) as i64).wrapping_mul(stride as i64))
            }
            _ => Step::Scaled(stride),
        })
    }
}

impl<'a> Scope<'a> {
    /// Reads a constant of type `of` that starts at `offset` in a larger one.
    pub fn constant(
        &self,
        tokens: &mut Tokens<'a>,
        of: &Type,
        offset: u64,
        sink: &mut Sink,
    ) -> Parsed<()> {
        if tokens.accept_word("zeroinitializer") {
            return Ok(());
        }
        if tokens.accept_word("undef") || tokens.accept_word("poison") {
            sink(offset, of.size, None);
            return Ok(());
        }
        match &of.shape {
            Shape::Array(..) if tokens.accept_word("c") => {
                let bytes = unescape(tokens.text()?);
                if bytes.len() as u64 != of.size {
                    return Err(malformed("the length of a string is not that of its type"));
                }
                (offset..)
                    .zip(bytes)
                    .for_each(|(offset, byte)| sink(offset, 1, Some(byte.into())));
            }
            Shape::Array(..) | Shape::Struct(_) => {
                let packed = tokens.accept_mark(b'<');
                let [open, close] = if matches!(of.shape, Shape::Array(..)) {
                    *b"[]"
                } else {
                    *b"{}"
                };
                tokens.expect_mark(open)?;
                let mut index = 0;
                while !tokens.accept_mark(close) {
                    if index > 0 {
                        tokens.expect_mark(b',')?;
                    }
                    let (inner, member) = of.member(index)?;
                    self.types.parse(tokens)?;
                    self.constant(tokens, member, offset + inner, sink)?;
                    index += 1;
                }
                if packed {
                    tokens.expect_mark(b'>')?;
                }
            }
            Shape::Vector => return Err(unsupported("a vector constant")),
            Shape::Void => return Err(malformed("this type has no values")),
            _ => sink(
                offset,
                of.stored_size(),
                Some(self.scalar_constant(tokens, of)?),
            ),
        }
        Ok(())
    }

    fn scalar_constant(&self, tokens: &mut Tokens<'a>, of: &Type) -> Parsed<u128> {
        if let Token::Global(name) = tokens.peek() {
            tokens.take();
            let symbol = self.symbol(name)?;
            self.mentions_thread_local
                .set(self.mentions_thread_local.get() || self.thread_locals.contains(&symbol));
            return Ok(ObjectId::Static(symbol).address().into());
        }
        let Token::Word(word) = tokens.peek() else {
            return tokens.unexpected("a value");
        };
        tokens.take();
        match word {
            "null" | "false" | "zeroinitializer" | "undef" | "poison" => Ok(0),
            "true" => Ok(1),
            "blockaddress" => Err(unsupported("the address of a label")),
            _ if word.starts_with(|first: char| first.is_ascii_alphabetic()) => {
                self.expression(word, tokens, of)
            }
            _ if matches!(of.shape, Shape::Float(_)) => {
                let bits = of.float_bits()?;
                let value = match word.strip_prefix("0x") {
                    Some(digits) => u64::from_str_radix(digits, 16).ok().map(f64::from_bits),
                    None => word.parse().ok(),
                };
                let value =
                    value.ok_or_else(|| malformed(format!("`{word:.40}` is not a number")))?;
                Ok(arithmetic::float_bits(value, bits))
            }
            _ => {
                let bits = of.integer_bits()?;
                let value = word
                    .parse::<i128>()
                    .map(|value| value as u128)
                    .or_else(|_| word.parse());
                Ok(truncate(
                    value.map_err(|_| malformed(format!("`{word:.40}` is not an integer")))?,
                    bits,
                ))
            }
        }
    }

    /// The bits and the width of an integer or a pointer that is preceded by its type.
    fn typed_constant(&self, tokens: &mut Tokens<'a>) -> Parsed<(u128, u32)> {
        let of = self.types.parse(tokens)?;
        let bits = of.integer_bits()?;
        Ok((self.scalar_constant(tokens, &of)?, bits))
    }

    fn expression(&self, operator: &str, tokens: &mut Tokens<'a>, of: &Type) -> Parsed<u128> {
        let comparison = match operator {
            "icmp" => Some(keywords::integer_comparison(tokens.word()?)?),
            _ => None,
        };
        tokens.skip_words(keywords::FLAGS);
        if tokens.accept_word("inrange") {
            tokens.skip_parentheses()?;
        }
        tokens.expect_mark(b'(')?;
        let value = if operator == "getelementptr" {
            self.element_address(tokens)?
        } else {
            let (left, bits) = self.typed_constant(tokens)?;
            if tokens.accept_word("to") {
                self.types.parse(tokens)?;
                match operator {
                    "sext" => sign_extend(left, bits) as u128,
                    "bitcast" | "ptrtoint" | "inttoptr" | "trunc" | "zext" => left,
                    _ => return Err(unsupported(format!("the constant expression `{operator}`"))),
                }
            } else {
                tokens.expect_mark(b',')?;
                let (right, _) = self.typed_constant(tokens)?;
                let folded = match comparison {
                    Some(comparison) => {
                        Some(arithmetic::compare(comparison, left, right, bits).into())
                    }
                    None => keywords::binary(operator)
                        .and_then(|binary| arithmetic::binary(binary, left, right, bits)),
                };
                folded
                    .ok_or_else(|| unsupported(format!("the constant expression `{operator}`")))?
            }
        };
        tokens.expect_mark(b')')?;
        Ok(truncate(value, of.integer_bits()?))
    }

    fn element_address(&self, tokens: &mut Tokens<'a>) -> Parsed<u128> {
        let mut walk = Walk::new(self.types.parse(tokens)?);
        tokens.expect_mark(b',')?;
        let mut address = self.typed_constant(tokens)?.0 as u64;
        while tokens.accept_mark(b',') {
            tokens.accept_word("inrange");
            let (index, bits) = self.typed_constant(tokens)?;
            if let Step::Constant(step) = walk.step(Operand::Constant(index), bits)? {
                address = address.wrapping_add_signed(step);
            }
        }
        Ok(address.into())
    }
}
