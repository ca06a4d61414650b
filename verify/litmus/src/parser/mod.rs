//! Litmus tests in herd7's C dialects: C11's and the Linux kernel's.

mod c11;
mod condition;
mod file;
mod lexer;
mod lower;
mod macros;
mod primitives;
mod syntax;

pub use condition::{Operand, Place, Proposition, Quantifier};
pub use macros::Macros;

use crate::code::Thread;
use crate::error::{Position, Result};
use crate::limits::EVENTS;
use crate::source::Source;
use crate::value::Value;
use condition::Written;
use file::{File, Function};
use lower::Lowering;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use syntax::Syntax;

#[derive(Clone)]
pub struct Location {
    pub name: String,
    pub initial: Value,
    /// Whether its address may end up in a register or in memory.
    pub escapes: bool,
}

/// Where a final value is found.
#[derive(Clone, Copy)]
pub enum Cell {
    Register { thread: usize, register: usize },
    Location(usize),
}

/// A place whose final value the test asks about.
#[derive(Clone)]
pub struct Observed {
    pub place: Place,
    pub cell: Cell,
    /// False if only the filter mentions it.
    pub shown: bool,
}

#[derive(Clone)]
pub struct Test {
    pub name: String,
    pub locations: Vec<Location>,
    pub threads: Vec<Thread>,
    pub observed: Vec<Observed>,
    pub filter: Proposition<Operand>,
    pub quantifier: Quantifier,
    pub condition: Proposition<Operand>,
    /// The first use of a C11 atomic, and of a kernel primitive.
    pub first_c11: Option<Position>,
    pub first_kernel: Option<Position>,
    pub warnings: Vec<String>,
}

impl Test {
    pub fn parse(source: &Source, macros: &Macros, verbatim_tags: bool) -> Result<Self> {
        let file = file::parse(source)?;
        let mut names = Names::default();
        names.declare(&file)?;
        let mut code = Vec::new();
        for (thread, function) in file.threads.iter().enumerate() {
            let body = macros.expand(function)?;
            let mut registers = std::mem::take(&mut names.registers[thread]);
            body.walk(&mut |node| registers.declare(node, function, &mut names));
            let mut lowering = Lowering {
                names: &mut names,
                registers: &mut registers,
                verbatim_tags,
            };
            code.push(lowering.value(&body)?);
            names.registers[thread] = registers;
        }
        let (quantifier, condition) = file
            .condition
            .unwrap_or((Quantifier::Forall, Proposition::TRUE));
        let condition = condition.map(&mut |written| names.operand(written, true))?;
        let filter = file.filter.unwrap_or(Proposition::TRUE);
        let filter = filter.map(&mut |written| names.operand(written, false))?;
        // Published kernel tests rely on herd7 reading an unknown name as 0.
        if let (Some((name, at)), Some(_)) = (names.unknown.first(), &names.first_c11) {
            return Err(at.error(format!("`{name:.60}` is not declared")));
        }
        for written in &file.shown {
            names.operand(written, true)?;
        }
        let warning = |(name, at): &(String, Position)| {
            format!("{at}: `{name:.60}` is not declared, and starts as 0")
        };
        let threads = (file.threads.into_iter().zip(code).zip(names.registers)).map(
            |((function, code), registers)| Thread {
                at: function.at,
                registers: registers.initial,
                code,
            },
        );
        Ok(Self {
            name: file.name,
            threads: threads.collect(),
            warnings: names.unknown.iter().map(warning).collect(),
            locations: names.locations,
            observed: names.observed,
            filter,
            quantifier,
            condition,
            first_c11: names.first_c11,
            first_kernel: names.first_kernel,
        })
    }
}

/// One thread's variables. As in herd7, they have one scope and start as 0.
#[derive(Default)]
struct Registers {
    by_name: HashMap<String, usize>,
    initial: Vec<Value>,
}

impl Registers {
    fn find(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    fn temporary(&mut self) -> usize {
        self.initial.push(Value::ZERO);
        self.initial.len() - 1
    }

    fn named(&mut self, name: &str) -> usize {
        self.find(name).unwrap_or_else(|| {
            self.by_name.insert(name.into(), self.initial.len());
            self.temporary()
        })
    }

    /// Adds the variable that `node` declares or assigns to. A parameter starts as its address.
    fn declare(&mut self, node: &syntax::Node, function: &Function, names: &mut Names) {
        let name = match (&node.kind, node.children.first().map(|child| &child.kind)) {
            (Syntax::Declare(name), _) | (Syntax::Assign(_), Some(Syntax::Name(name))) => name,
            _ => return,
        };
        let register = self.named(name);
        let is_parameter = function.parameters.iter().any(|(known, _)| known == name);
        if let Some(location) = names.find(name).filter(|_| is_parameter) {
            self.initial[register] = Value::Address(location);
            names.escape(self.initial[register]);
        }
    }
}

/// What a test's names stand for.
#[derive(Default)]
struct Names {
    locations: Vec<Location>,
    registers: Vec<Registers>,
    observed: Vec<Observed>,
    observed_by_place: BTreeMap<Place, usize>,
    unknown: Vec<(String, Position)>,
    first_c11: Option<Position>,
    first_kernel: Option<Position>,
}

impl Names {
    fn declare(&mut self, file: &File) -> Result<()> {
        for function in &file.threads {
            self.registers.push(Registers::default());
            for (name, at) in &function.parameters {
                self.location(name, at)?;
            }
        }
        let mut given = BTreeSet::new();
        for (place, at, written) in &file.initial {
            let cell = self.cell(place, at)?;
            let Some(written) = written else { continue };
            if !given.insert(place) {
                return Err(at.error(format!("{place} is given two initial values")));
            }
            let value = self.constant(written)?;
            self.escape(value);
            match cell {
                Cell::Location(location) => self.locations[location].initial = value,
                Cell::Register { thread, register } => {
                    self.registers[thread].initial[register] = value;
                }
            }
        }
        Ok(())
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.locations.iter().position(|known| known.name == name)
    }

    fn location(&mut self, name: &str, at: &Position) -> Result<usize> {
        if let Some(known) = self.find(name) {
            return Ok(known);
        }
        if self.locations.len() == EVENTS {
            return Err(at.error(format!("too many locations: the limit is {EVENTS}")));
        }
        self.locations.push(Location {
            name: name.into(),
            initial: Value::ZERO,
            escapes: false,
        });
        Ok(self.locations.len() - 1)
    }

    fn escape(&mut self, value: Value) {
        if let Value::Address(location) = value {
            self.locations[location].escapes = true;
        }
    }

    fn unknown(&mut self, name: &str, at: &Position) {
        self.unknown.push((name.into(), at.clone()));
    }

    fn cell(&mut self, place: &Place, at: &Position) -> Result<Cell> {
        match place {
            Place::Location(name) => self.location(name, at).map(Cell::Location),
            &Place::Register(thread, ref name) => {
                let missing = || at.error(format!("there is no thread P{thread}"));
                let registers = self.registers.get_mut(thread).ok_or_else(missing)?;
                let register = registers.named(name);
                Ok(Cell::Register { thread, register })
            }
        }
    }

    fn constant(&mut self, written: &Written) -> Result<Value> {
        match written {
            Written::Integer(number) => Ok(Value::Integer(*number)),
            Written::Address(name, at) => self.location(name, at).map(Value::Address),
            Written::Place(_, at) => Err(at.error("expected a constant")),
        }
    }

    fn operand(&mut self, written: &Written, shown: bool) -> Result<Operand> {
        match written {
            Written::Address(name, at) | Written::Place(Place::Location(name), at)
                if self.find(name).is_none() =>
            {
                self.unknown(name, at);
            }
            Written::Place(place @ Place::Register(thread, name), at)
                if (self.registers.get(*thread)).is_some_and(|all| all.find(name).is_none()) =>
            {
                self.unknown(&place.to_string(), at);
            }
            _ => {}
        }
        let Written::Place(place, at) = written else {
            return self.constant(written).map(Operand::Constant);
        };
        let cell = self.cell(place, at)?;
        let next = self.observed.len();
        let index = *self.observed_by_place.entry(place.clone()).or_insert(next);
        if index == next {
            let place = place.clone();
            self.observed.push(Observed { place, cell, shown });
        }
        self.observed[index].shown |= shown;
        Ok(Operand::Observed(index))
    }
}
