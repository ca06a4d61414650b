//! The tests that a command line names: files, `@` lists and standard input.

use crate::error::{Error, Result};
use crate::limits::{NESTING, TESTS};
use crate::source::Source;
use std::fmt;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

const STANDARD_INPUT: &str = "<stdin>";

pub enum Input {
    File(PathBuf),
    /// Standard input, or an error that takes a list's place in the output.
    Read(Result<Source>),
}

impl Input {
    pub fn read(&self) -> Result<Source> {
        match self {
            Self::File(path) => Source::read(path),
            Self::Read(source) => source.clone(),
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Read(_) => f.write_str(STANDARD_INPUT),
        }
    }
}

/// Without arguments, standard input holds a test or, as for herd7, the names of tests.
pub fn expand(arguments: &[PathBuf]) -> Vec<Input> {
    let mut expansion = Expansion::default();
    for argument in arguments {
        match argument.to_str() {
            Some("-") => expansion.inputs.push(Input::Read(standard_input())),
            _ => expansion.add(argument, Path::new("")),
        }
    }
    if arguments.is_empty() && !std::io::stdin().is_terminal() {
        match standard_input() {
            Ok(names) if !names.scanner().rest.contains('{') => {
                expansion.list(&names, Path::new(""))
            }
            test => expansion.inputs.push(Input::Read(test)),
        }
    }
    if expansion.inputs.is_empty() {
        expansion.refuse("no test: name a FILE, a list as @FILE, or `-` for standard input".into());
    }
    expansion.inputs
}

fn standard_input() -> Result<Source> {
    Source::read_from(STANDARD_INPUT, Ok(std::io::stdin()))
}

#[derive(Default)]
struct Expansion {
    inputs: Vec<Input>,
    /// The lists being read, outermost first.
    open: Vec<PathBuf>,
    names: usize,
}

impl Expansion {
    fn refuse(&mut self, message: String) {
        self.inputs.push(Input::Read(Err(Error::Input(message))));
    }

    /// A list is a file whose own name starts with `@`, as in herd7, or any file after an `@`.
    fn add(&mut self, name: &Path, directory: &Path) {
        self.names += 1;
        if self.names > TESTS {
            if self.names == TESTS + 1 {
                self.refuse(format!("too many tests: the limit is {TESTS}"));
            }
            return;
        }
        let locate = |name: &Path| match directory.join(name) {
            beside if beside.exists() || !name.exists() => beside,
            _ => name.into(),
        };
        let path = locate(name);
        let is_list = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"@"));
        let list = match name.to_str().and_then(|name| name.strip_prefix('@')) {
            Some(rest) if !path.exists() => locate(Path::new(rest)),
            _ if is_list => path,
            _ => return self.inputs.push(Input::File(path)),
        };
        let identity = list.canonicalize().unwrap_or_else(|_| list.clone());
        if self.open.contains(&identity) || self.open.len() == NESTING {
            let problem = "this list includes itself, or is nested too deeply";
            return self.refuse(format!("{}: {problem}", list.display()));
        }
        self.open.push(identity);
        match Source::read(&list) {
            Ok(names) => self.list(&names, list.parent().unwrap_or(directory)),
            error => self.inputs.push(Input::Read(error)),
        }
        self.open.pop();
    }

    fn list(&mut self, names: &Source, directory: &Path) {
        for line in names.scanner().rest.lines().map(str::trim) {
            if !line.is_empty() && !line.starts_with(['#', '%']) {
                self.add(Path::new(line), directory);
            }
        }
    }
}
