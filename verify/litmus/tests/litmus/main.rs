//! `VSYNCER_SEEDS=FROM..TO` makes the random tests try other programs than the usual ones.

mod agreement;
mod built_in;
mod cat;
mod dialects;
mod fuzz;
mod generate;
mod input;
mod language;
mod speedcheck;

use std::time::Duration;
use vsyncer_litmus::{Error, Model, ModelFiles, Report};

const TIME_LIMIT: Duration = Duration::from_secs(120);

fn built_in(name: &str) -> Model {
    Model::built_in(name).unwrap().timeout(TIME_LIMIT)
}

/// Writes the files to a directory, and loads the first as a configuration or a cat file.
fn load(files: &[(&str, &str)], variant: &str) -> Result<Model, Error> {
    let directory = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    let first = Some(directory.path().join(files[0].0));
    let mut options = ModelFiles::default();
    options
        .variant
        .extend(variant.split_whitespace().map(String::from));
    match files[0].0.ends_with(".cfg") {
        true => options.conf = first,
        false => options.cat = first,
    }
    Model::load(&options).map(|model| model.timeout(TIME_LIMIT))
}

fn cat(text: &str) -> Model {
    load(&[("model.cat", text)], "").unwrap_or_else(|error| panic!("{error}"))
}

/// A test whose threads share `x`, `y`, `z` and `p`. Thread `n` is on line `n + 3`.
fn litmus(initial: &str, threads: &[impl AsRef<str>], condition: &str) -> String {
    let thread = |(number, body): (usize, &str)| {
        format!("P{number}(int *x, int *y, int *z, int **p) {{ {body} }}\n")
    };
    let threads = String::from_iter(threads.iter().map(AsRef::as_ref).enumerate().map(thread));
    format!("C test\n{{ {initial} }}\n{threads}{condition}\n")
}

fn run(model: &Model, text: &str) -> Report {
    let report = model.run("test.litmus", text);
    report.unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Whether the model allows an execution that ends with `outcome`.
fn allows(model: &Model, initial: &str, threads: &[&str], outcome: &str) -> bool {
    let report = run(
        model,
        &litmus(initial, threads, &format!("exists {outcome}")),
    );
    assert!(report.violating > 0, "no other outcome:\n{report}");
    report.satisfying > 0
}

#[track_caller]
fn assert_refused<T>(result: Result<T, Error>, expected: &str) {
    match result {
        Err(Error::Input(message)) => assert!(message.contains(expected), "{message}"),
        Err(other) => panic!("expected `{expected}`, but: {other}"),
        Ok(_) => panic!("expected `{expected}`, but it was accepted"),
    }
}
