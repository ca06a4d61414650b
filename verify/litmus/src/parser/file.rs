//! The sections of a litmus file, as written.

use super::condition::{self, Place, Proposition, Quantifier, Written};
use super::lexer::{is_word_character, tokenize};
use super::syntax::{self, Node};
use crate::error::{Position, Result};
use crate::limits::THREADS;
use crate::source::{Scanner, Source};
use crate::tokens::Tokens;

pub struct File {
    pub name: String,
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

pub fn parse(source: &Source) -> Result<File> {
    let mut scanner = source.scanner();
    let mut file = File {
        name: header(&mut scanner)?,
        initial: Vec::new(),
        threads: Vec::new(),
        shown: Vec::new(),
        filter: None,
        condition: None,
    };
    let tokens = &mut tokenize(scanner, false)?;
    if tokens.eat("{") {
        entries(tokens, "}", |tokens, place, at| {
            let value = tokens.eat("=").then(|| condition::constant(tokens));
            file.initial.push((place, at, value.transpose()?));
            Ok(())
        })?;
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
    // Most likely the file was cut short, and a thread or the condition is missing.
    if file.condition.is_none() && file.shown.is_empty() {
        return Err(tokens.expected("a condition (`exists`, `~exists` or `forall`) or `locations`"));
    }
    Ok(file)
}

/// Reads `C name`, and skips the description and the `Key=value` lines that generators add.
fn header(scanner: &mut Scanner) -> Result<String> {
    scanner.skip_blanks(|_| true)?;
    let at = scanner.at.clone();
    let language = scanner.take_while(is_word_character);
    if language != "C" {
        return Err(at.error("expected `C` and the test's name: only C litmus tests are supported"));
    }
    scanner.skip_blanks(|_| true)?;
    let name = scanner.take_while(|c| !c.is_whitespace() && !c.is_control() && c != '{');
    if name.is_empty() {
        return Err(scanner.at.error("expected the test's name"));
    }
    loop {
        scanner.skip_blanks(|_| true)?;
        let mut ahead = scanner.clone();
        let key = ahead.take_while(is_word_character);
        let is_setting = !key.is_empty() && ahead.rest.trim_start().starts_with('=');
        if scanner.peek() == Some('"') {
            scanner.quoted()?;
        } else if scanner.peek() == Some('(') && scanner.at.line == at.line {
            scanner.take_while(|c| c != ')' && c != '\n');
            scanner.eat(")");
        } else if is_setting {
            scanner.rest_of_line();
        } else {
            return Ok(name.strip_suffix(".litmus").unwrap_or(name).into());
        }
    }
}

/// Places, each perhaps with a type, between semicolons and up to `close`.
fn entries(
    tokens: &mut Tokens,
    close: &str,
    mut entry: impl FnMut(&mut Tokens, Place, Position) -> Result<()>,
) -> Result<()> {
    while !tokens.eat(close) {
        if tokens.eat(";") {
            continue;
        }
        if close == "}" {
            syntax::skip_type(tokens)?;
        }
        let at = tokens.at();
        let place = condition::place(tokens)?;
        entry(tokens, place, at)?;
        if !tokens.sees(close) && !tokens.eat(",") {
            tokens.expect(";")?;
        }
    }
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
        syntax::refuse_aggregates(tokens)?;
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
    let repeated = if tokens.eat("locations") {
        tokens.expect("[")?;
        return entries(tokens, "]", |tokens, place, at| {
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
        } else if tokens.eat("exists") {
            Quantifier::Exists
        } else if tokens.eat("forall") {
            Quantifier::Forall
        } else {
            return Err(tokens.expected("`locations`, `filter`, `exists`, `~exists` or `forall`"));
        };
        let condition = (quantifier, condition::proposition(tokens)?);
        file.condition.replace(condition).is_some()
    };
    match repeated {
        true => Err(at.error("a test has at most one filter and one condition")),
        false => Ok(()),
    }
}
