//! The values of cat expressions.

use super::orders::Orders;
use super::primitives::Primitive;
use super::syntax::Expression;
use crate::limits::COLLECTION;
use crate::relation::{EventSet, Relation};
use std::rc::Rc;

/// What is wrong with some operands. The evaluator adds the position.
pub type Fallible<T> = Result<T, String>;

/// False for a lower bound: the real set or relation has at least these members.
pub type Exact = bool;

/// The events from which a relation may have more pairs than are known. None, if it is exact.
pub type Unsettled = EventSet;

pub fn unsettled(exact: Exact) -> Unsettled {
    if exact {
        EventSet::default()
    } else {
        EventSet::ALL
    }
}

#[derive(Clone)]
pub enum Datum<'a> {
    /// Anything at all, on a candidate that is not complete enough to tell.
    Unknown,
    /// The empty set of any type.
    Empty,
    Events(EventSet, Exact),
    Relation(Rc<Relation>, Unsettled),
    Event(usize),
    Tag(&'a str),
    /// A pair of events is a member of a relation.
    Tuple(Rc<[Self]>),
    /// A set of anything else. It is not empty, and its members are exact and distinct.
    Collection(Rc<[Self]>),
    /// A set of relations that is enumerated only when it has to be.
    Orders(Rc<Orders>),
    Function(Rc<Closure<'a>>),
    Primitive(Primitive),
}

pub struct Closure<'a> {
    pub function: &'a Expression,
    pub locals: Locals<'a>,
    /// The functions of its `let rec`, if any, which are bound afresh at each call.
    pub siblings: &'a [Expression],
}

/// Local bindings, innermost first.
#[derive(Clone, Default)]
pub struct Locals<'a>(Option<Rc<(Datum<'a>, Locals<'a>)>>);

impl<'a> Locals<'a> {
    pub fn with(&self, values: impl IntoIterator<Item = Datum<'a>>) -> Self {
        let push = |outer, value| Self(Some(Rc::new((value, outer))));
        values.into_iter().fold(self.clone(), push)
    }

    pub fn get(&self, distance: usize) -> Datum<'a> {
        let mut frames = std::iter::successors(self.0.as_deref(), |frame| frame.1.0.as_deref());
        let frame = frames.nth(distance);
        frame.expect("the compiler counted the bindings").0.clone()
    }
}

impl<'a> Datum<'a> {
    pub fn relation(relation: Relation, exact: Exact) -> Self {
        Self::Relation(Rc::new(relation), unsettled(exact))
    }

    pub fn mismatch<T>(&self, wanted: &str) -> Fallible<T> {
        let found = match self {
            Self::Events(..) => "a set of events",
            Self::Relation(..) => "a relation",
            Self::Event(_) => "an event",
            Self::Tag(_) => "a tag",
            Self::Tuple(_) => "a tuple",
            Self::Function(_) | Self::Primitive(_) => "a function",
            Self::Unknown | Self::Empty | Self::Collection(_) | Self::Orders(_) => "a set",
        };
        Err(format!("expected {wanted}, found {found}"))
    }

    pub fn is_exact(&self) -> Exact {
        match self {
            Self::Unknown => false,
            Self::Events(_, exact) => *exact,
            Self::Relation(_, unsettled) => unsettled.is_empty(),
            Self::Orders(orders) => orders.exact,
            Self::Tuple(components) => components.iter().all(Self::is_exact),
            _ => true,
        }
    }

    pub fn unsettled(&self) -> Unsettled {
        match self {
            Self::Relation(_, unsettled) => *unsettled,
            _ => unsettled(self.is_exact()),
        }
    }

    /// Whether this is a set of events or a relation with no known member.
    pub fn is_blank(&self) -> bool {
        match self {
            Self::Events(set, _) => set.is_empty(),
            Self::Relation(relation, _) => relation.is_empty(),
            _ => false,
        }
    }

    pub fn into_events(self) -> Fallible<(EventSet, Exact)> {
        match self {
            Self::Events(set, exact) => Ok((set, exact)),
            Self::Empty | Self::Unknown => Ok((EventSet::default(), self.is_exact())),
            _ => self.mismatch("a set of events"),
        }
    }

    pub fn into_relation(self, size: usize) -> Fallible<(Rc<Relation>, Unsettled)> {
        match self {
            Self::Relation(relation, unsettled) => Ok((relation, unsettled)),
            Self::Empty | Self::Unknown => {
                Ok((Rc::new(Relation::empty(size)), unsettled(self.is_exact())))
            }
            _ => self.mismatch("a relation"),
        }
    }

    pub fn into_components(self, count: usize) -> Fallible<Vec<Self>> {
        match self {
            Self::Tuple(components) if components.len() == count => Ok(components.to_vec()),
            Self::Unknown => Ok(vec![Self::Unknown; count]),
            _ => self.mismatch(&format!("a tuple of {count}")),
        }
    }

    /// The members of any kind of set, or `None` if they are not all known.
    pub fn members(&self) -> Fallible<Option<Vec<Self>>> {
        let pair = |(from, to)| Self::Tuple([Self::Event(from), Self::Event(to)].into());
        Ok(Some(match self {
            _ if !self.is_exact() => return Ok(None),
            Self::Empty => Vec::new(),
            Self::Events(set, _) => set.iter().map(Self::Event).collect(),
            Self::Relation(relation, _) => relation.pairs().map(pair).collect(),
            Self::Collection(members) => members.to_vec(),
            Self::Orders(orders) => {
                let all = orders.all().ok_or_else(too_many)?.into_iter();
                all.map(|order| Self::relation(order, true)).collect()
            }
            _ => return self.mismatch("a set"),
        }))
    }

    /// The set of `members`, of the kind that they call for.
    pub fn set_of(mut members: Vec<Self>, size: usize) -> Fallible<Self> {
        if members.len() > COLLECTION {
            return Err(too_many());
        }
        if members.is_empty() {
            return Ok(Self::Empty);
        }
        if !members.iter().all(Self::is_exact) {
            return Ok(Self::Unknown);
        }
        if let Some(events) = members.iter().map(Self::as_event).collect() {
            return Ok(Self::Events(events, true));
        }
        if let Some(pairs) = members
            .iter()
            .map(Self::as_pair)
            .collect::<Option<Vec<_>>>()
        {
            return Ok(Self::relation(Relation::from_pairs(size, pairs), true));
        }
        let keys = members
            .iter()
            .map(Self::key)
            .collect::<Fallible<Vec<_>>>()?;
        let mut seen = std::collections::HashSet::new();
        let mut is_new = keys.iter().map(|key| seen.insert(key));
        members.retain(|_| is_new.next() == Some(true));
        Ok(Self::Collection(members.into()))
    }

    fn as_event(&self) -> Option<usize> {
        match self {
            Self::Event(event) => Some(*event),
            _ => None,
        }
    }

    fn as_pair(&self) -> Option<(usize, usize)> {
        match self {
            Self::Tuple(pair) if pair.len() == 2 => pair[0].as_event().zip(pair[1].as_event()),
            _ => None,
        }
    }

    /// Compares exact values, or else the known parts and whether there may be more.
    pub fn equals(&self, other: &Self) -> Fallible<bool> {
        Ok(self.is_exact() == other.is_exact()
            && match (self, other) {
                (Self::Events(a, _), Self::Events(b, _)) => a == b,
                (Self::Relation(a, c), Self::Relation(b, d)) => a == b && c == d,
                _ => self.key()? == other.key()?,
            })
    }

    /// A form in which equal values are identical, and so are empty sets of all types.
    pub fn key(&self) -> Fallible<Key<'a>> {
        let keys = |data: &[Self]| data.iter().map(Self::key).collect::<Fallible<Vec<_>>>();
        Ok(match self {
            Self::Event(event) => Key::Event(*event),
            Self::Tag(tag) => Key::Tag(tag),
            Self::Tuple(components) => Key::Tuple(keys(components)?),
            Self::Function(_) | Self::Primitive(_) => return self.mismatch("something comparable"),
            Self::Relation(relation, _) if !relation.is_empty() => Key::Relation(relation.clone()),
            _ => {
                let mut members = keys(&self.members()?.unwrap_or_default())?;
                members.sort();
                Key::Set(members)
            }
        })
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key<'a> {
    Event(usize),
    Tag(&'a str),
    Tuple(Vec<Self>),
    Relation(Rc<Relation>),
    Set(Vec<Self>),
}

pub fn too_many() -> String {
    format!("this set is too large: the limit is {COLLECTION} members")
}
