//! What the keywords of instructions mean.

use super::{Parsed, malformed, unsupported};
use crate::code::Sign::{Signed, Unsigned};
use crate::code::{Binary, Comparison, Float, Update};
use vsyncer_engine::Mode;

/// Promises to the optimiser, which change no result.
pub const FLAGS: &[&str] = &[
    "nuw", "nsw", "nusw", "exact", "disjoint", "nneg", "samesign", "inbounds", "fast", "nnan",
    "ninf", "nsz", "arcp", "contract", "afn", "reassoc",
];

pub fn binary(word: &str) -> Option<Binary> {
    Some(match word {
        "add" => Binary::Add,
        "sub" => Binary::Subtract,
        "mul" => Binary::Multiply,
        "udiv" => Binary::Divide(Unsigned),
        "sdiv" => Binary::Divide(Signed),
        "urem" => Binary::Remainder(Unsigned),
        "srem" => Binary::Remainder(Signed),
        "shl" => Binary::ShiftLeft,
        "lshr" => Binary::ShiftRight(Unsigned),
        "ashr" => Binary::ShiftRight(Signed),
        "and" => Binary::And,
        "nand" => Binary::Nand,
        "or" => Binary::Or,
        "xor" => Binary::Xor,
        "min" | "smin" => Binary::Minimum(Signed),
        "max" | "smax" => Binary::Maximum(Signed),
        "umin" => Binary::Minimum(Unsigned),
        "umax" => Binary::Maximum(Unsigned),
        _ => return None,
    })
}

/// Instructions, and the functions of `<math.h>` by their names for `double`.
pub fn float(word: &str) -> Option<Float> {
    Some(match word {
        "fadd" => Float::Binary(|left, right| left + right),
        "fsub" => Float::Binary(|left, right| left - right),
        "fmul" => Float::Binary(|left, right| left * right),
        "fdiv" => Float::Binary(|left, right| left / right),
        "frem" | "fmod" => Float::Binary(|left, right| left % right),
        "fmin" | "minnum" => Float::Binary(f64::min),
        "fmax" | "maxnum" => Float::Binary(f64::max),
        "pow" => Float::Binary(f64::powf),
        "copysign" => Float::Binary(f64::copysign),
        "fneg" => Float::Unary(|value| -value),
        "fabs" => Float::Unary(f64::abs),
        "sqrt" => Float::Unary(f64::sqrt),
        "floor" => Float::Unary(f64::floor),
        "ceil" => Float::Unary(f64::ceil),
        "round" => Float::Unary(f64::round),
        "trunc" => Float::Unary(f64::trunc),
        "exp" => Float::Unary(f64::exp),
        "log" => Float::Unary(f64::ln),
        "log2" => Float::Unary(f64::log2),
        "log10" => Float::Unary(f64::log10),
        "sin" => Float::Unary(f64::sin),
        "cos" => Float::Unary(f64::cos),
        _ => return None,
    })
}

pub fn update(word: &str) -> Parsed<Update> {
    match (word, binary(word), float(word)) {
        ("xchg", ..) => Ok(Update::Swap),
        (_, Some(binary), _) => Ok(Update::Integer(binary)),
        (_, _, Some(Float::Binary(function))) => Ok(Update::Float(function)),
        _ => Err(unsupported(format!("the atomic operation `{word}`"))),
    }
}

fn relation(word: &str) -> Option<Comparison> {
    let (less, equal, greater) = match word {
        "eq" => (false, true, false),
        "ne" => (true, false, true),
        "lt" => (true, false, false),
        "le" => (true, true, false),
        "gt" => (false, false, true),
        "ge" => (false, true, true),
        "rd" => (true, true, true),
        "no" => (false, false, false),
        _ => return None,
    };
    Some(Comparison {
        sign: Unsigned,
        less,
        equal,
        greater,
    })
}

pub fn integer_comparison(word: &str) -> Parsed<Comparison> {
    let sign = if word.starts_with('s') {
        Signed
    } else {
        Unsigned
    };
    let holds = relation(word.trim_start_matches(['s', 'u']));
    holds
        .map(|holds| Comparison { sign, ..holds })
        .ok_or_else(|| malformed(format!("`{word}` is no comparison")))
}

pub fn float_comparison(word: &str) -> Parsed<Float> {
    let word = match word {
        "true" => "urd",
        "false" => "ono",
        _ => word,
    };
    let holds = word.strip_prefix(['o', 'u']).and_then(relation);
    let holds = holds.ok_or_else(|| malformed(format!("`{word}` is no comparison")))?;
    Ok(Float::Compare {
        holds,
        unordered: word.starts_with('u'),
    })
}

pub fn ordering(word: &str) -> Parsed<Mode> {
    match word {
        "unordered" | "monotonic" => Ok(Mode::Relaxed),
        "acquire" => Ok(Mode::Acquire),
        "release" => Ok(Mode::Release),
        "acq_rel" => Ok(Mode::AcqRel),
        "seq_cst" => Ok(Mode::SeqCst),
        _ => Err(malformed(format!("`{word}` is no ordering"))),
    }
}
