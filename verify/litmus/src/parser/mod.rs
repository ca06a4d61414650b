//! Reads litmus tests in herd7's C dialects, C11's and the Linux kernel's, into a [`Test`].

mod c11;
mod condition;
mod file;
mod header;
mod lexer;
mod lower;
mod macros;
mod names;
mod primitives;
mod syntax;

pub use condition::{Operand, Place, Proposition, Quantifier};
pub use header::Header;
pub use macros::Macros;
pub use primitives::UNKNOWN_MACRO;

use crate::code::{Jump, Thread};
use crate::error::{Position, Result};
use crate::source::Scanner;
use crate::value::{Address, Value};
use lower::{Lowering, jump_out_of};
use names::Names;

/// What the model expects of the events that a test's functions make.
#[derive(Clone, Copy, Default)]
pub struct Semantics {
    /// herd7's `lkmmv2` variant: a read-modify-write hands its tag to the model as it is.
    pub verbatim_tags: bool,
    /// Whether the model orders C11 mutexes itself, from their `LS` and `UL` events.
    pub mutex_events: bool,
}

#[derive(Clone)]
pub struct Location {
    /// Its own, or its array's.
    pub name: String,
    pub address: Address,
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
    pub hash: String,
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
    /// Reads the `rest` of a file, after its header.
    pub fn parse(
        header: &Header,
        rest: Scanner,
        macros: &Macros,
        semantics: Semantics,
    ) -> Result<Self> {
        let start = rest.at.clone();
        let file = file::parse(rest)?;
        let mut warnings = Vec::new();
        // That is how a test asks only for flags, but also how a file looks that was cut short.
        if file.condition.is_none() && file.shown.is_empty() {
            let file = start.file;
            warnings.push(format!(
                "{file}: no final condition, so it is `forall true`"
            ));
        }
        let mut names = Names::default();
        names.declare(&file)?;
        let mut code = Vec::new();
        for (thread, function) in file.threads.iter().enumerate() {
            let body = macros.expand(function)?;
            if let Some(jump) = jump_out_of(&body, |jump| jump != Jump::Return) {
                return Err(jump.at.error("`break` and `continue` belong in a loop"));
            }
            names::warn_of_hiding(&body, &mut Vec::new(), &mut warnings);
            let mut registers = std::mem::take(&mut names.registers[thread]);
            body.walk(&mut |node| registers.declare(node, function, &mut names));
            let mut lowering = Lowering {
                names: &mut names,
                registers: &mut registers,
                semantics,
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
            names.show(written)?;
        }
        let warning = |(name, at): &(String, Position)| {
            format!("{at}: `{name:.60}` is not declared, and starts as 0")
        };
        warnings.extend(names.unknown.iter().map(warning));
        let threads = (file.threads.into_iter().zip(code).zip(names.registers)).map(
            |((function, code), registers)| Thread {
                at: function.at,
                registers: registers.initial,
                code,
            },
        );
        Ok(Self {
            name: header.name.clone(),
            hash: header
                .hash
                .clone()
                .unwrap_or_else(|| format!("{:032x}", file.fingerprint.0)),
            threads: threads.collect(),
            warnings,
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
