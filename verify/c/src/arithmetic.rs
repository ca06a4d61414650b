//! Arithmetic on the low bits of a `u128`. The bits above a value's width are always zero.

use crate::code::{Binary, Comparison, Conversion, Float, Sign, Unary};
use std::cmp::Ordering;

pub fn truncate(value: u128, bits: u32) -> u128 {
    value & u128::MAX >> (128 - bits)
}

pub fn sign_extend(value: u128, bits: u32) -> i128 {
    (value << (128 - bits)) as i128 >> (128 - bits)
}

fn order(sign: Sign, left: u128, right: u128, bits: u32) -> Ordering {
    match sign {
        Sign::Signed => sign_extend(left, bits).cmp(&sign_extend(right, bits)),
        Sign::Unsigned => left.cmp(&right),
    }
}

fn holds(comparison: Comparison, order: Ordering) -> bool {
    match order {
        Ordering::Less => comparison.less,
        Ordering::Equal => comparison.equal,
        Ordering::Greater => comparison.greater,
    }
}

pub fn compare(comparison: Comparison, left: u128, right: u128, bits: u32) -> bool {
    holds(comparison, order(comparison.sign, left, right, bits))
}

/// `None` for a division by zero. Signed overflow wraps, and shifts count as x86's do.
pub fn binary(binary: Binary, left: u128, right: u128, bits: u32) -> Option<u128> {
    let (signed_left, signed_right) = (sign_extend(left, bits), sign_extend(right, bits));
    let shift = (right % u128::from(bits.next_power_of_two())) as u32;
    let overflows =
        |sign, signed: fn(i128, i128) -> Option<i128>, unsigned: fn(u128, u128) -> Option<u128>| {
            u128::from(match sign {
                Sign::Signed => signed(signed_left, signed_right)
                    .is_none_or(|exact| sign_extend(exact as u128, bits) != exact),
                Sign::Unsigned => {
                    unsigned(left, right).is_none_or(|exact| truncate(exact, bits) != exact)
                }
            })
        };
    let result = match binary {
        Binary::Add => left.wrapping_add(right),
        Binary::Subtract => left.wrapping_sub(right),
        Binary::Multiply => left.wrapping_mul(right),
        Binary::Divide(_) | Binary::Remainder(_) if signed_right == 0 => return None,
        Binary::Divide(Sign::Unsigned) => left / right,
        Binary::Divide(Sign::Signed) => signed_left.wrapping_div(signed_right) as u128,
        Binary::Remainder(Sign::Unsigned) => left % right,
        Binary::Remainder(Sign::Signed) => signed_left.wrapping_rem(signed_right) as u128,
        Binary::ShiftLeft => left << shift,
        Binary::ShiftRight(Sign::Unsigned) => left >> shift,
        Binary::ShiftRight(Sign::Signed) => (signed_left >> shift) as u128,
        Binary::And => left & right,
        Binary::Nand => !(left & right),
        Binary::Or => left | right,
        Binary::Xor => left ^ right,
        Binary::Minimum(sign) if order(sign, left, right, bits).is_le() => left,
        Binary::Maximum(sign) if order(sign, left, right, bits).is_ge() => left,
        Binary::Minimum(_) | Binary::Maximum(_) => right,
        Binary::AddOverflows(sign) => overflows(sign, i128::checked_add, u128::checked_add),
        Binary::SubtractOverflows(sign) => overflows(sign, i128::checked_sub, u128::checked_sub),
        Binary::MultiplyOverflows(sign) => overflows(sign, i128::checked_mul, u128::checked_mul),
    };
    Some(truncate(result, bits))
}

pub fn unary(unary: Unary, value: u128, bits: u32) -> u128 {
    let (value, unused) = (truncate(value, bits), 128 - bits);
    match unary {
        Unary::CountOnes => value.count_ones().into(),
        Unary::LeadingZeros => (value.leading_zeros() - unused).into(),
        Unary::TrailingZeros => value.trailing_zeros().min(bits).into(),
        Unary::SwapBytes => value.swap_bytes() >> unused,
        Unary::ReverseBits => value.reverse_bits() >> unused,
        Unary::Absolute => truncate(sign_extend(value, bits).unsigned_abs(), bits),
    }
}

pub fn float_value(value: u128, bits: u32) -> f64 {
    match bits {
        32 => f32::from_bits(value as u32).into(),
        _ => f64::from_bits(value as u64),
    }
}

pub fn float_bits(value: f64, bits: u32) -> u128 {
    match bits {
        32 => (value as f32).to_bits().into(),
        _ => value.to_bits().into(),
    }
}

/// A `float` result is computed as a `double` and rounded, which is exact for the basic operations.
pub fn float(float: Float, left: u128, right: u128, bits: u32) -> u128 {
    let (left, right) = (float_value(left, bits), float_value(right, bits));
    match float {
        Float::Unary(function) => float_bits(function(left), bits),
        Float::Binary(function) => float_bits(function(left, right), bits),
        Float::Compare {
            holds: comparison,
            unordered,
        } => left
            .partial_cmp(&right)
            .map_or(unordered, |order| holds(comparison, order))
            .into(),
    }
}

pub fn convert(conversion: Conversion, value: u128, from: u32, to: u32) -> u128 {
    let result = match conversion {
        Conversion::Integer(Sign::Unsigned) => value,
        Conversion::Integer(Sign::Signed) => sign_extend(value, from) as u128,
        Conversion::Float => float_bits(float_value(value, from), to),
        Conversion::ToFloat(Sign::Unsigned) => float_bits(value as f64, to),
        Conversion::ToFloat(Sign::Signed) => float_bits(sign_extend(value, from) as f64, to),
        Conversion::FromFloat(Sign::Unsigned) => float_value(value, from) as u128,
        Conversion::FromFloat(Sign::Signed) => float_value(value, from) as i128 as u128,
    };
    truncate(result, to)
}
