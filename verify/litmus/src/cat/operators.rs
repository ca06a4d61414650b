//! cat's operators. Given lower bounds, each gives a lower bound.

use super::datum::{Datum, Exact, Fallible, unsettled};
use super::syntax::{Comparison, Infix, Property, Unary};
use crate::relation::{EventSet, Relation};
use std::collections::HashSet;
use std::rc::Rc;

pub fn unary(operator: Unary, operand: Datum, size: usize) -> Fallible<Datum> {
    let all = || EventSet::from_iter(0..size);
    match (operator, &operand) {
        (Unary::Complement, Datum::Unknown) => Ok(operand),
        (Unary::Complement, Datum::Relation(..)) => {
            let everything = Datum::relation(Relation::product(size, &all(), &all()), true);
            infix(Infix::Difference, everything, operand, size)
        }
        (Unary::Complement, _) => {
            infix(Infix::Difference, Datum::Events(all(), true), operand, size)
        }
        (Unary::Identity, _) => {
            let (set, exact) = operand.into_events()?;
            let identity = Relation::from_pairs(size, set.iter().map(|event| (event, event)));
            Ok(Datum::relation(identity, exact))
        }
        (Unary::Inverse, _) => {
            let (relation, unsettled) = operand.into_relation(size)?;
            Ok(Datum::relation(relation.inverse(), unsettled.is_empty()))
        }
        (Unary::Optional | Unary::Plus | Unary::Star, _) => {
            let (relation, mut unsettled) = operand.into_relation(size)?;
            let mut relation = Rc::unwrap_or_clone(relation);
            if operator != Unary::Optional {
                relation = relation.closure();
                unsettled = unsettled.union(&relation.leading_to(&unsettled));
            }
            if operator != Unary::Plus {
                relation = relation.reflexive();
            }
            Ok(Datum::Relation(Rc::new(relation), unsettled))
        }
    }
}

pub fn infix<'a>(op: Infix, left: Datum<'a>, right: Datum<'a>, size: usize) -> Fallible<Datum<'a>> {
    let is_nothing = |operand: &Datum| operand.is_blank() && operand.is_exact();
    let stays_empty = match op {
        Infix::Union | Infix::Insert => false,
        Infix::Difference => is_nothing(&left),
        _ => is_nothing(&left) || is_nothing(&right),
    };
    Ok(match lower_bound(op, left, right, size)? {
        Datum::Events(set, _) if stays_empty => Datum::Events(set, true),
        Datum::Relation(relation, _) if stays_empty => Datum::Relation(relation, unsettled(true)),
        bound => bound,
    })
}

fn lower_bound<'a>(
    op: Infix,
    left: Datum<'a>,
    right: Datum<'a>,
    size: usize,
) -> Fallible<Datum<'a>> {
    let exact = left.is_exact() && right.is_exact();
    match op {
        Infix::Union => bitwise(left, right, size, exact, |a, b| a | b),
        Infix::Intersection => bitwise(left, right, size, exact, |a, b| a & b),
        Infix::Difference => {
            // Where more may yet be taken away, nothing is sure to be left.
            let (growing, doubtful) = (left.unsettled(), right.unsettled());
            Ok(match bitwise(left, right, size, exact, |a, b| a & !b)? {
                sure if doubtful.is_empty() => sure,
                Datum::Relation(rest, _) => {
                    // A row that cannot grow, and of which nothing is left already, is settled.
                    let left_over = rest.leading_to(&EventSet::ALL);
                    let unsettled = growing.union(&doubtful.zip(&left_over, |a, b| a & b));
                    let rest = Rc::unwrap_or_clone(rest).without_rows(&doubtful);
                    Datum::Relation(Rc::new(rest), unsettled)
                }
                Datum::Events(..) => Datum::Events(EventSet::default(), false),
                _ => Datum::Unknown,
            })
        }
        Infix::Sequence => {
            let (first, early) = left.into_relation(size)?;
            let (second, late) = right.into_relation(size)?;
            let unsettled = early.union(&first.leading_to(&late));
            Ok(Datum::Relation(Rc::new(first.then(&second)), unsettled))
        }
        Infix::Product => {
            let (domain, range) = (left.into_events()?.0, right.into_events()?.0);
            let product = Relation::product(size, &domain, &range);
            Ok(Datum::relation(product, exact))
        }
        Infix::Insert => match right.members()? {
            Some(mut members) => {
                members.insert(0, left);
                Datum::set_of(members, size)
            }
            None => Ok(Datum::Unknown),
        },
    }
}

fn bitwise<'a>(
    left: Datum<'a>,
    right: Datum<'a>,
    size: usize,
    exact: Exact,
    combine: impl Fn(u64, u64) -> u64,
) -> Fallible<Datum<'a>> {
    let typed = match left {
        Datum::Empty | Datum::Unknown => &right,
        _ => &left,
    };
    match typed {
        Datum::Events(..) => {
            let (left, right) = (left.into_events()?.0, right.into_events()?.0);
            Ok(Datum::Events(left.zip(&right, combine), exact))
        }
        Datum::Relation(..) => {
            let (left, right) = (left.into_relation(size)?, right.into_relation(size)?);
            let combined = Rc::unwrap_or_clone(left.0).zip(&right.0, combine);
            Ok(Datum::Relation(Rc::new(combined), left.1.union(&right.1)))
        }
        _ => {
            let (Some(left), Some(right)) = (left.members()?, right.members()?) else {
                return Ok(Datum::Unknown);
            };
            let keys = |members: &[Datum<'a>]| members.iter().map(Datum::key).collect();
            let keys: [Fallible<HashSet<_>>; 2] = [keys(&left), keys(&right)];
            let [in_left, in_right] = keys;
            let (in_left, in_right) = (in_left?, in_right?);
            let mut members = Vec::new();
            for member in left.into_iter().chain(right) {
                let key = member.key()?;
                if combine(
                    in_left.contains(&key).into(),
                    in_right.contains(&key).into(),
                ) & 1
                    == 1
                {
                    members.push(member);
                }
            }
            Datum::set_of(members, size)
        }
    }
}

/// Returns `None` if the operands are not known well enough.
pub fn compare<'a>(
    comparison: Comparison,
    left: Datum<'a>,
    right: Datum<'a>,
    size: usize,
) -> Fallible<Option<bool>> {
    if !left.is_exact() || !right.is_exact() {
        return Ok(None);
    }
    let part = match comparison {
        Comparison::Equal => return left.equals(&right).map(Some),
        Comparison::Subset => left,
        Comparison::Member => Datum::set_of(vec![left], size)?,
    };
    holds(
        Property::Empty,
        infix(Infix::Difference, part, right, size)?,
        size,
    )
}

/// Returns `None` if it holds of a lower bound, and so may or may not hold in the end.
pub fn holds(property: Property, subject: Datum, size: usize) -> Fallible<Option<bool>> {
    let exact = subject.is_exact();
    let so_far = match (property, &subject) {
        (Property::Acyclic, _) => subject.into_relation(size)?.0.is_acyclic(),
        (Property::Irreflexive, _) => subject.into_relation(size)?.0.is_irreflexive(),
        (Property::Empty, Datum::Events(..) | Datum::Relation(..)) => subject.is_blank(),
        (Property::Empty, _) => subject.members()?.is_none_or(|members| members.is_empty()),
    };
    Ok((exact || !so_far).then_some(so_far))
}
