//! The sections of a litmus file, as written.

use super::condition::{self, Place, Proposition, Quantifier, Written};
use super::lexer::tokenize;
use super::syntax::{self, Node};
use crate::error::{Position, Result};
use crate::limits::THREADS;
use crate::source::Scanner;
use crate::tokens::{Fingerprint, Token, Tokens};

pub struct File {
    pub fingerprint: Fingerprint,
    /// Each array's name and length.
    pub arrays: Vec<(String, Position, i32)>,
    /// The initial state. A declaration without a value has none.
    pub initial: Vec<(Place, Position, Option<Written>)>,
    pub threads: Vec<Function>,
    pub shown: Vec<Written>,
    pub filter: Option<Proposition<Written>>,
    pub condition: Option<(Quantifier, Proposition<Written>)>,
}

pub struct Function {
    pub at: Position,
    pub parameters: Vec<(String, Position)>,
    pub body: Node,
}

/// Reads what follows the header.
pub fn parse(scanner: Scanner) -> Result<File> {
    let tokens = &mut tokenize(scanner, false)?;
    let mut file = File {
        fingerprint: tokens.fingerprint(),
        arrays: Vec::new(),
        initial: Vec::new(),
        threads: Vec::new(),
        shown: Vec::new(),
        filter: None,
        condition: None,
    };
    while tokens.eat("{") {
        entries(tokens, "}", |tokens| initial_entry(tokens, &mut file))?;
        tokens.eat(";");
    }
    while file.threads.is_empty()
        || tokens.sees("void")
        || condition::thread_number(tokens.peek()).is_some()
    {
        file.threads.push(function(tokens, file.threads.len())?);
    }
    while !tokens.at_end() {
        clause(tokens, &mut file)?;
        tokens.eat(";");
    }
    Ok(file)
}

/// Entries between semicolons, up to `close`.
fn entries(
    tokens: &mut Tokens,
    close: &str,
    mut entry: impl FnMut(&mut Tokens) -> Result<()>,
) -> Result<()> {
    while !tokens.eat(close) {
        if tokens.eat(";") {
            continue;
        }
        entry(tokens)?;
        if !tokens.sees(close) && !tokens.eat(",") {
            tokens.expect(";")?;
        }
    }
    Ok(())
}

/// A place, perhaps with a type and a value. `x[2]` declares an array if it has a type or a list
/// of values, or has no value; otherwise it is an element.
fn initial_entry(tokens: &mut Tokens, file: &mut File) -> Result<()> {
    let start = tokens.at();
    syntax::skip_type(tokens)?;
    let at = tokens.at();
    let place = condition::place(tokens)?;
    if tokens.eat("[") {
        tokens.expect("]")?;
    }
    let has_value = tokens.eat("=");
    let is_list = has_value && tokens.eat("{");
    let mut values = Vec::new();
    while is_list && !tokens.eat("}") {
        values.push(condition::constant(tokens)?);
        if !tokens.sees("}") {
            tokens.expect(",")?;
        }
    }
    let (name, length) = match place {
        Place::Element(name, length) if is_list || !has_value => (name, length),
        Place::Location(name) if is_list => (name, values.len() as i32),
        Place::Element(..) if start != at => return Err(tokens.expected("`{`")),
        _ if is_list => return Err(at.error("a register cannot hold an array")),
        _ => {
            let value = has_value.then(|| condition::constant(tokens)).transpose()?;
            file.initial.push((place, at, value));
            return Ok(());
        }
    };
    for (index, value) in (0..).zip(values) {
        let element = Place::Element(name.clone(), index);
        file.initial.push((element, at.clone(), Some(value)));
    }
    file.arrays.push((name, at, length));
    Ok(())
}

fn function(tokens: &mut Tokens, number: usize) -> Result<Function> {
    tokens.eat("void");
    let at = tokens.at();
    tokens.expect(&format!("P{number}"))?;
    if number == THREADS {
        return Err(at.error(format!("too many threads: the limit is {THREADS}")));
    }
    tokens.expect("(")?;
    if tokens.sees("void") && tokens.ahead(1).is(")") {
        tokens.skip();
    }
    let parameters = tokens.list(")", |tokens| {
        syntax::skip_type(tokens)?;
        let at = tokens.at();
        let name = tokens.word("a parameter's name")?;
        if tokens.eat("[") {
            if matches!(tokens.peek(), Token::Number(_)) {
                tokens.skip();
            }
            tokens.expect("]")?;
        }
        Ok((name, at))
    })?;
    let body = syntax::block(tokens)?;
    tokens.eat(";");
    Ok(Function {
        at,
        parameters,
        body,
    })
}

fn clause(tokens: &mut Tokens, file: &mut File) -> Result<()> {
    let at = tokens.at();
    let repeated = if tokens.eat("regions") {
        // As in herd7, a C test's regions mean nothing to the model.
        tokens.expect(":")?;
        while tokens.ahead(1).is(":") {
            tokens.word("a location")?;
            tokens.skip();
            syntax::tag_name(tokens)?;
            let _ = tokens.eat(",") || tokens.eat(";");
        }
        false
    } else if tokens.eat("locations") {
        tokens.expect("[")?;
        return entries(tokens, "]", |tokens| {
            let (at, place) = (tokens.at(), condition::place(tokens)?);
            // A type may follow.
            if syntax::is_type(tokens.peek()) {
                tokens.skip();
            }
            tokens.eat("*");
            file.shown.push(Written::Place(place, at));
            Ok(())
        });
    } else if tokens.eat("filter") {
        let filter = condition::proposition(tokens)?;
        file.filter.replace(filter).is_some()
    } else {
        let quantifier = if tokens.eat("~") || tokens.eat("not") {
            tokens.expect("exists")?;
            Quantifier::NotExists
        } else if tokens.eat("exists") || tokens.eat("final") || tokens.sees("(") {
            Quantifier::Exists
        } else if tokens.eat("forall") {
            Quantifier::Forall
        } else {
            return Err(tokens.expected("`locations`, `filter`, `exists`, `~exists` or `forall`"));
        };
        let condition = (quantifier, condition::proposition(tokens)?);
        if tokens.eat("with") {
            skip_expectations(tokens)?;
        }
        file.condition.replace(condition).is_some()
    };
    match repeated {
        true => Err(at.error("a test has at most one filter and one condition")),
        false => Ok(()),
    }
}

/// What the author expects of other models, as in `tso: exists; sc: ~exists;`.
fn skip_expectations(tokens: &mut Tokens) -> Result<()> {
    while tokens.ahead(1).is(":") {
        tokens.word("a model's name")?;
        tokens.skip();
        if !tokens.eat("forall") {
            let _ = tokens.eat("~") || tokens.eat("not");
            tokens.expect("exists")?;
        }
        tokens.eat(";");
    }
    Ok(())
}
