//! Bad IR gets an error or a verdict, and never a panic.
//!
//! `VSYNCER_SEEDS=100000` tries more seeds.

use std::sync::mpsc;
use std::time::Duration;
use vsyncer_c::{Error, Program, Search, Source};

const ODDITIES: &[&str] = &[
    "0",
    "-1",
    "18446744073709551615",
    "340282366920938463463374607431768211455",
    "i0",
    "i1",
    "i7",
    "i128",
    "i129",
    "void",
    "ptr",
    "{}",
    "{ i8, i64 }",
    "[0 x i8]",
    "[4294967296 x i64]",
    "<4 x i32>",
    "undef",
    "null",
    "%0",
    "%1",
    "@main",
    "!0",
    "\"",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    "*",
    "é",
    "label",
    "\n",
    "",
];

/// Changes a few words or lines, most of them in the code.
fn mutate(ir: &str, random: &mut fastrand::Rng) -> String {
    let mut lines: Vec<_> = ir.lines().map(str::to_owned).collect();
    let code = lines
        .iter()
        .position(|line| line.starts_with("attributes"))
        .unwrap();
    for _ in 0..random.usize(1..4) {
        let end = if random.u8(..) < 40 {
            lines.len()
        } else {
            code
        };
        let (line, other) = (random.usize(..end), random.usize(..end));
        let mut words: Vec<_> = lines[line].split(' ').collect();
        let (word, donors) = (
            random.usize(..words.len()),
            lines[other].split(' ').collect::<Vec<_>>(),
        );
        match random.u8(..6) {
            0 => words = donors,
            1 => words.truncate(word),
            2 => words[word] = donors[random.usize(..donors.len())],
            3 => words[word] = donors[word.min(donors.len() - 1)],
            _ => words[word] = ODDITIES[random.usize(..ODDITIES.len())],
        }
        lines[line] = words.join(" ");
    }
    lines.join("\n")
}

#[test]
fn mutated_programs_do_not_panic() {
    let compile = |(file, case): (&str, &str)| {
        let mut source = Source::new(format!(
            "{}/tests/programs/{file}",
            env!("CARGO_MANIFEST_DIR")
        ))
        .unwrap();
        source.options.push(format!("-DCASE_{case}").into());
        source.compile().unwrap()
    };
    let samples = [
        ("language.c", "sequential_c"),
        ("threads.c", "assembly"),
        ("memory.c", "thread_locals"),
    ]
    .map(compile);
    let seeds = std::env::var("VSYNCER_SEEDS").map_or(600, |seeds| seeds.parse().unwrap());
    let mut search = Search::default();
    search.options.timeout = Some(Duration::from_millis(200));
    let (mut accepted, mut rejected) = (0, 0);
    for seed in 0..seeds {
        let ir = mutate(
            &samples[seed as usize % samples.len()],
            &mut fastrand::Rng::with_seed(seed),
        );
        let (search, (sender, receiver)) = (search.clone(), mpsc::channel());
        std::thread::spawn(move || {
            let finding = Program::parse(&ir, "mutant.ll").map(|program| program.check(&search));
            sender.send(finding.is_ok())
        });
        match receiver.recv_timeout(Duration::from_secs(120)) {
            Ok(true) => accepted += 1,
            Ok(false) => rejected += 1,
            Err(error) => panic!("seed {seed} panics or hangs: {error}"),
        }
    }
    assert!(
        accepted > seeds / 20 && rejected > seeds / 20,
        "{accepted} accepted, {rejected} rejected"
    );
}

#[test]
fn errors_name_their_line_and_cause() {
    let main = |body: &str| format!("define i32 @main() {{\n{body}\nret i32 0\n}}");
    let deep = format!(
        "@x = global {}i8{} zeroinitializer",
        "[1 x ".repeat(5000),
        "]".repeat(5000)
    );
    for (ir, line, words) in [
        (
            main("%1 = frobnicate i32 1"),
            2,
            "`frobnicate` is no instruction",
        ),
        (main("%1 = add i32 %7, 1"), 1, "%7 is not defined"),
        (main("call void @absent()"), 2, "@absent is not declared"),
        (main("br label %nowhere"), 1, "missing"),
        (
            "%t = type { %t }\n@x = global %t zeroinitializer".to_owned(),
            2,
            "contains itself",
        ),
        (
            "define i32 @main() {\nret i32 0".to_owned(),
            1,
            "does not end",
        ),
        (
            "target datalayout = \"E-m:e\"".to_owned(),
            1,
            "little-endian",
        ),
        ("int main() {}".to_owned(), 1, "found `int`"),
        (deep, 1, "nest more than"),
    ] {
        let Err(Error::Ir {
            line: found,
            message,
        }) = Program::parse(&ir, "bad.ll")
        else {
            panic!("no error for {ir:.80}")
        };
        assert!(
            found == line && message.contains(words),
            "{found}: {message}"
        );
    }
    assert!(matches!(Program::parse("", "empty.ll"), Err(Error::NoMain)));
}
