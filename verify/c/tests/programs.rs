//! The verdicts of the programs in `programs/`, whose format `harness.h` describes.
//!
//! `VSYNCER_CLANG=clang-19` tries another compiler, and `CASE=name` only the cases of that name.

use std::time::Duration;
use vsyncer_c::{Program, Search, Source};
use vsyncer_engine::{DependencyModel, Verdict};

fn verdict(path: &str, case: &str, model: &str) -> (String, String) {
    let mut source = Source::new(path).unwrap();
    source.options.push(format!("-D{case}").into());
    let mut search = Search::default();
    search.options.timeout = Some(Duration::from_secs(120));
    match model {
        "imm" => search.dependency_model = Some(DependencyModel::Imm),
        "lkmm" => search.dependency_model = Some(DependencyModel::Lkmm),
        _ => search.options.model = model.parse().unwrap(),
    }
    let program = Program::compile(&source).unwrap_or_else(|error| panic!("{case}: {error}"));
    match program.check(&search).outcome.verdict {
        Verdict::Verified => ("verified".to_owned(), String::new()),
        Verdict::Bug(bug) => (bug.title().to_owned(), bug.message),
        Verdict::Unsupported(reason) => ("refused".to_owned(), reason.to_string()),
        Verdict::TimedOut => ("out of time".to_owned(), String::new()),
    }
}

fn check_cases(file: &str) {
    let path = format!("{}/tests/programs/{file}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap();
    let headings = text.lines().filter_map(|line| {
        line.strip_prefix("#if ")
            .or(line.strip_prefix("#elif "))?
            .split_once(" // ")
    });
    let headings: Vec<_> = headings.collect();
    assert!(!headings.is_empty());
    let (only, mut wrong) = (std::env::var("CASE").unwrap_or_default(), Vec::new());
    for (case, expected) in headings
        .into_iter()
        .filter(|(case, _)| case.contains(&only))
    {
        let (expected, model) = expected
            .split_once(" --model=")
            .unwrap_or((expected, "rc20"));
        let (title, words) = expected.split_once(": ").unwrap_or((expected, ""));
        let (found, message) = verdict(&path, case, model);
        // A refusal names the line in the user's file.
        if found != title
            || !message.contains(words)
            || found == "refused" && !message.contains(&format!("{file}:"))
        {
            wrong.push(format!(
                "{case}: expected {expected}, but found {found}. {message}"
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn memory() {
    check_cases("memory.c");
}

#[test]
fn loops() {
    check_cases("loops.c");
}

#[test]
fn threads() {
    check_cases("threads.c");
}

#[test]
fn lifecycles() {
    check_cases("lifecycles.c");
}

#[test]
fn cxx_output() {
    check_cases("output.cpp");
}

#[test]
fn language() {
    check_cases("language.c");
}

#[test]
fn cxx_library() {
    check_cases("library.cpp");
}

#[test]
fn dependencies() {
    check_cases("dependencies.c");
}

#[test]
fn equal_std_threads_are_symmetric() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("twins.cpp");
    let program = "#include <atomic>
        #include <thread>
        std::atomic<int> sum;
        void add(int amount) { sum += amount; }
        int main() { std::thread a(add, 1), b(add, 1), c(add, 1), d(add, 2); a.join(), b.join(), c.join(), d.join(); }";
    std::fs::write(&path, program).unwrap();
    let finding = Program::compile(&Source::new(path).unwrap())
        .unwrap()
        .check(&Search::default());
    assert_eq!(
        finding.outcome.counts.complete, 4,
        "the places of the odd one out"
    );
}
