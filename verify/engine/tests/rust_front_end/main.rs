//! The Rust front end: what it explores, what it refuses, and that ordinary code verifies.

mod crashes;
mod destructors;
mod heuristics;
mod hidden_state;
mod library;
mod loops;
mod nodes;
mod panics;
mod set_up;
mod spins;

use std::sync::atomic::Ordering::*;
use std::time::Duration;
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::*;

type Word = Atomic<Checked, u32>;

fn words<const N: usize>() -> Builder<[Word; N]> {
    Program::new(|| [const { Word::new(0) }; N])
}

#[track_caller]
fn until(condition: impl Fn() -> bool) {
    Checked::await_until(|| condition().then_some(()));
}

fn verdict(program: impl Into<Program>) -> Verdict {
    let options = Options {
        timeout: Some(Duration::from_secs(120)),
        ..Options::default()
    };
    Checker::new(program.into()).run(&options).verdict
}

#[track_caller]
fn unexpected(verdict: &Verdict) -> ! {
    match verdict {
        Verdict::Bug(bug) => panic!("{}: {}", bug.kind, bug.message),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_verified(program: impl Into<Program>) {
    match verdict(program) {
        Verdict::Verified => {}
        other => unexpected(&other),
    }
}

/// Expects a bug whose message has `text`.
#[track_caller]
fn assert_bug(program: impl Into<Program>, text: &str) {
    match verdict(program) {
        Verdict::Bug(bug) if bug.message.contains(text) => {}
        other => unexpected(&other),
    }
}

/// Expects a refusal that has `text` and points into the caller's file. Returns its line.
#[track_caller]
fn assert_refused(program: impl Into<Program>, text: &str) -> u32 {
    let file = std::panic::Location::caller().file();
    match verdict(program) {
        Verdict::Unsupported(Unsupported {
            message,
            position: Some(at),
        }) if message.contains(text) && at.file == file => at.line,
        other => unexpected(&other),
    }
}

#[test]
fn orderings_that_the_standard_atomics_reject_are_bugs() {
    let misuses: [fn(&Word); 5] = [
        |word| word.store(1, Acquire),
        |word| word.store(1, AcqRel),
        |word| _ = word.load(Release),
        |word| _ = word.compare_exchange(0, 1, SeqCst, Release),
        |word| _ = word.fetch_update(SeqCst, AcqRel, Some),
    ];
    for misuse in misuses {
        let program = words().thread(move |[word]| misuse(word));
        assert_bug(program, "no such thing");
    }
}

#[test]
fn every_read_modify_write_is_one_step_on_narrow_signed_cells() {
    let program = Program::new(|| Atomic::<Checked, i16>::new(-7))
        .thread(|cell| assert!(cell.fetch_max(-2, Relaxed) < -2))
        .thread(|cell| _ = cell.fetch_min(-5, Relaxed))
        .finally(|cell| assert!([-5, -2].contains(&cell.load(Relaxed))));
    assert_verified(program);
}

#[test]
fn a_token_may_serve_as_an_identity_in_a_group() {
    // Symmetry would keep only the executions in which the first thread draws the first ticket.
    let tokens: [fn() -> u32; 2] = [Checked::thread_token, || untracked(Checked::thread_token)];
    for token in tokens {
        let program = words().threads(2, move |[next]| {
            let ticket = next.fetch_add(1, Relaxed);
            assert!((token(), ticket) != (2, 0), "overtaken");
        });
        assert_bug(program, "overtaken");
    }
}

#[test]
fn the_order_of_addresses_may_serve_as_an_identity_in_a_group() {
    for order in [std::cmp::Ordering::Less, std::cmp::Ordering::Greater] {
        let last = || Atomic::<Checked, usize>::new(0);
        let program = Program::new(last).threads(2, move |last| {
            Checked::with_node(Word::new(0), |node| {
                let own = std::ptr::from_ref(node).addr();
                let other = last.swap(own, Relaxed);
                assert!(other == 0 || own.cmp(&other) == order, "out of order");
            });
        });
        assert_bug(program, "out of order");
    }
}

#[test]
fn threads_of_a_group_that_behave_differently_are_checked_without_symmetry() {
    let program = words::<2>().threads(2, |cells| {
        cells[untracked(Checked::thread_token) as usize % 2].load(Relaxed);
    });
    let outcome = Checker::new(program.build()).run(&Options::default());
    assert!(matches!(outcome.verdict, Verdict::Verified) && !outcome.symmetry);
}
