//! What registers and memory hold, and C's arithmetic on it.

use crate::error::{Error, Position};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Value {
    Integer(i32),
    Address(Address),
    /// Whatever a cycle of reads and writes copies round: it equals nothing but itself.
    ThinAir(usize),
}

/// A pointer into an array of consecutive locations. A scalar is an array of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// The location of the array's first element.
    pub first: u16,
    pub length: u16,
    pub index: i32,
}

impl Address {
    /// Returns `None` outside the array.
    pub fn location(self) -> Option<usize> {
        let index = u16::try_from(self.index).ok()?;
        (index < self.length).then(|| usize::from(self.first) + usize::from(index))
    }

    /// The locations of the whole array.
    pub fn array(self) -> std::ops::Range<usize> {
        self.first.into()..(self.first + self.length).into()
    }
}

impl Value {
    pub const ZERO: Self = Self::Integer(0);

    /// The location that this points to, if any.
    pub fn location(self) -> Option<usize> {
        match self {
            Self::Address(address) => address.location(),
            _ => None,
        }
    }

    pub fn is_true(self) -> bool {
        self != Self::ZERO
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Integer(truth.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    AndNot,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Both,
    Either,
}

impl Operator {
    /// Returns `None` where C leaves the result undefined. Sums and products wrap.
    pub fn apply(self, left: Value, right: Value) -> Option<Value> {
        use Value::Integer;
        Some(match (self, left, right) {
            (Self::Equal, ..) => (left == right).into(),
            (Self::NotEqual, ..) => (left != right).into(),
            (Self::Both, ..) => (left.is_true() && right.is_true()).into(),
            (Self::Either, ..) => (left.is_true() || right.is_true()).into(),
            (_, Integer(left), Integer(right)) => Integer(self.on_integers(left, right)?),
            (Self::Add | Self::Subtract, Value::Address(address), Integer(offset))
            | (Self::Add, Integer(offset), Value::Address(address))
                if address.length > 1 =>
            {
                let index = self.on_integers(address.index, offset)?;
                Value::Address(Address { index, ..address })
            }
            (
                Self::Subtract
                | Self::Less
                | Self::LessOrEqual
                | Self::Greater
                | Self::GreaterOrEqual,
                Value::Address(left),
                Value::Address(right),
            ) if left.first == right.first => Integer(self.on_integers(left.index, right.index)?),
            // Tests build artificial dependencies from these identities on addresses.
            (Self::Add | Self::Subtract | Self::Or | Self::Xor, other, Value::ZERO)
            | (Self::Add | Self::Or | Self::Xor, Value::ZERO, other) => other,
            (Self::Subtract | Self::Xor, ..) if left == right => Value::ZERO,
            (Self::And | Self::Or, ..) if left == right => left,
            (Self::And | Self::Multiply, Value::ZERO, _)
            | (Self::And | Self::Multiply, _, Value::ZERO) => Value::ZERO,
            _ => return None,
        })
    }

    fn on_integers(self, left: i32, right: i32) -> Option<i32> {
        Some(match self {
            Self::Add => left.wrapping_add(right),
            Self::Subtract => left.wrapping_sub(right),
            Self::Multiply => left.wrapping_mul(right),
            Self::Divide => left.checked_div(right)?,
            Self::Remainder => left.checked_rem(right)?,
            Self::And => left & right,
            Self::AndNot => left & !right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
            Self::ShiftLeft => left.checked_shl(right.try_into().ok()?)?,
            Self::ShiftRight => left.checked_shr(right.try_into().ok()?)?,
            Self::Less => (left < right).into(),
            Self::LessOrEqual => (left <= right).into(),
            Self::Greater => (left > right).into(),
            Self::GreaterOrEqual => (left >= right).into(),
            Self::Equal | Self::NotEqual | Self::Both | Self::Either => return None,
        })
    }
}

/// The error for an allowed execution in which [`Operator::apply`] had no result.
pub fn undefined_arithmetic(at: &Position) -> Error {
    at.error(
        "in some execution this divides by zero, shifts too far or offsets an address that is not \
         an array's",
    )
}
