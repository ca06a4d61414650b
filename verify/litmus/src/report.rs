//! What a test's executions add up to, in herd7's output format.

use crate::code::Stop;
use crate::error::Result;
use crate::parser::{Operand, Quantifier, Test};
use crate::value::{Address, Value};
use std::collections::BTreeSet;
use std::fmt;

/// The flag that herd7 raises when an execution has undefined behaviour.
pub(crate) const UNDEFINED: &str = "*undef*";

/// The result of one test. It prints as herd7 does, without the `Time` and `Hash` lines.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    pub name: String,
    /// Each final state that the model allows, such as `0:r0=1; [x]=2;`.
    pub states: Vec<String>,
    /// How many allowed executions satisfy the condition's proposition.
    pub satisfying: u64,
    /// How many do not.
    pub violating: u64,
    /// The flags that some allowed execution raises.
    pub flags: BTreeSet<String>,
    /// False if a loop ran past the unrolling bound, so that executions may be missing.
    pub exhaustive: bool,
    /// False if executions were left out that could not change the answer, so that `satisfying`
    /// and `violating` are lower bounds. See [`Speedcheck`](crate::Speedcheck).
    pub counted_all: bool,
    pub warnings: BTreeSet<String>,
    /// Whether nobody asked for counts to be lower bounds, so that the output has to say it.
    pub(crate) gave_up_counting: bool,
    quantifier: Quantifier,
    condition: String,
}

impl Report {
    /// `Never`, `Sometimes` or `Always`.
    pub fn observation(&self) -> &'static str {
        match (self.satisfying, self.violating) {
            (0, _) => "Never",
            (_, 0) => "Always",
            _ => "Sometimes",
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (name, yes, no) = (&self.name, self.satisfying, self.violating);
        let (keyword, kind, holds, (positive, negative)) = match self.quantifier {
            Quantifier::Exists => ("exists", "Allowed", yes > 0, (yes, no)),
            Quantifier::NotExists => ("~exists", "Forbidden", yes == 0, (no, yes)),
            Quantifier::Forall => ("forall", "Required", no == 0, (yes, no)),
        };
        let verdict = match holds {
            _ if self.flags.contains(UNDEFINED) => "Undef",
            true => "Ok",
            false => "No",
        };
        writeln!(f, "Test {name} {kind}\nStates {}", self.states.len())?;
        for state in &self.states {
            writeln!(f, "{state}")?;
        }
        writeln!(f, "{}{verdict}", if self.exhaustive { "" } else { "Loop " })?;
        writeln!(f, "Witnesses\nPositive: {positive} Negative: {negative}")?;
        for flag in &self.flags {
            writeln!(f, "Flag {flag}")?;
        }
        writeln!(f, "Condition {keyword} ({})", self.condition)?;
        if self.gave_up_counting {
            writeln!(f, "Counts are lower bounds")?;
        }
        writeln!(f, "Observation {name} {} {yes} {no}", self.observation())
    }
}

/// Collects allowed executions.
pub(crate) struct Tally {
    hexadecimal: bool,
    /// The reasons for which an allowed execution has stopped early.
    stops: Vec<Stop>,
    /// The observed places that states list, in the order that they list them.
    columns: Vec<usize>,
    states: BTreeSet<Vec<Value>>,
    pub report: Report,
}

impl Tally {
    pub fn new(test: &Test, hexadecimal: bool) -> Self {
        let mut columns = Vec::from_iter(0..test.observed.len());
        columns.retain(|&index| test.observed[index].shown);
        columns.sort_by_key(|&index| &test.observed[index].place);
        let condition = test.condition.show(&|operand| match *operand {
            Operand::Observed(index) => test.observed[index].place.to_string(),
            Operand::Constant(value) => show(test, value, hexadecimal),
        });
        Self {
            hexadecimal,
            stops: Vec::new(),
            columns,
            states: BTreeSet::new(),
            report: Report {
                name: test.name.clone(),
                states: Vec::new(),
                satisfying: 0,
                violating: 0,
                flags: BTreeSet::new(),
                exhaustive: true,
                counted_all: true,
                gave_up_counting: false,
                warnings: test.warnings.iter().cloned().collect(),
                quantifier: test.quantifier,
                condition,
            },
        }
    }

    /// Counts an execution that ended with `state` in the observed places, unless a thread of it
    /// stopped early or the filter rejects it.
    pub fn record<'a>(
        &mut self,
        test: &Test,
        state: &[Value],
        stop: Option<&Stop>,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<()> {
        let value = &mut |index: usize| Some(state[index]);
        let report = &mut self.report;
        match stop {
            Some(Stop::Blocked) => {}
            Some(stop @ Stop::Cut(at)) => {
                remember(&mut self.stops, stop);
                report.exhaustive = false;
                let warning = "this loop was cut short, so states may be missing (see --unroll)";
                report.warnings.insert(format!("{at}: {warning}"));
            }
            _ if test.filter.holds(value) == Some(false) => {}
            Some(Stop::Failed(error)) => return Err(error.clone()),
            Some(stop @ Stop::InvalidAddress(at)) => {
                remember(&mut self.stops, stop);
                report.flags.insert("invalid-address".into());
                let warning = "executions in which this is not an address are left out";
                report.warnings.insert(format!("{at}: {warning}"));
            }
            None => {
                match test.condition.holds(value) {
                    Some(true) => report.satisfying += 1,
                    _ => report.violating += 1,
                }
                report.flags.extend(flags.into_iter().map(String::from));
                let shown = self.columns.iter().map(|&index| state[index]);
                self.states.insert(shown.collect());
            }
        }
        Ok(())
    }

    pub fn executions(&self) -> u64 {
        self.report.satisfying + self.report.violating
    }

    pub fn has_stop(&self, stop: &Stop) -> bool {
        self.stops.contains(stop)
    }

    /// Whether the state is known well enough to tell that it has been recorded.
    pub fn has_state(&self, value: &mut impl FnMut(usize) -> Option<Value>) -> bool {
        let shown: Option<Vec<_>> = self.columns.iter().map(|&index| value(index)).collect();
        shown.is_some_and(|shown| self.states.contains(&shown))
    }

    pub fn report(&self, test: &Test) -> Report {
        let line = |state: &Vec<Value>| {
            let entries = self.columns.iter().zip(state).map(|(&index, &value)| {
                let value = show(test, value, self.hexadecimal);
                format!("{}={value};", test.observed[index].place)
            });
            entries.collect::<Vec<_>>().join(" ")
        };
        let mut states = Vec::from_iter(&self.states);
        // herd7 lists numbers first, and then addresses by name.
        states.sort_by_cached_key(|state| {
            Vec::from_iter(state.iter().map(|&value| match value {
                Value::Integer(_) => (0, "", value),
                Value::Address(address) => (1, array_name(test, address), value),
                Value::ThinAir(_) => (2, "", value),
            }))
        });
        Report {
            states: states.into_iter().map(line).collect(),
            ..self.report.clone()
        }
    }
}

fn remember(stops: &mut Vec<Stop>, stop: &Stop) {
    if !stops.contains(stop) {
        stops.push(stop.clone());
    }
}

fn array_name(test: &Test, address: Address) -> &str {
    &test.locations[address.array().start].name
}

fn show(test: &Test, value: Value, hexadecimal: bool) -> String {
    match value {
        Value::Integer(number) if hexadecimal => format!("{number:#x}"),
        Value::Integer(number) => number.to_string(),
        Value::Address(address) if address.index == 0 => array_name(test, address).into(),
        Value::Address(address) => format!("&{}[{}]", array_name(test, address), address.index),
        Value::ThinAir(number) => format!("S{number}"),
    }
}
