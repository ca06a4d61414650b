//! The check, on small types whose behaviour is plain to see.

use std::sync::atomic::Ordering::{self, *};
use std::time::Duration;
use vsync_locks::MutexKind;
use vsync_locks::table::bare;
use vsync_locks::{Atomic, Platform, with_mutex};
use vsyncer_datatypes::{DataType, Error, Reply, examples};
use vsyncer_engine::{BugKind, Checked, Model, Options, Outcome, Verdict};

type Cell = Atomic<Checked, u32>;

fn options() -> Options {
    Options {
        timeout: Some(Duration::from_secs(300)),
        ..Options::default()
    }
}

fn verified(outcome: Result<Outcome, Error>) -> u64 {
    let outcome = outcome.unwrap();
    assert!(
        matches!(outcome.verdict, Verdict::Verified),
        "{:?}",
        outcome.verdict
    );
    outcome.counts.complete
}

fn bug(outcome: Result<Outcome, Error>) -> (BugKind, String) {
    match outcome.unwrap().verdict {
        Verdict::Bug(bug) => (bug.kind, bug.message),
        other => panic!("no bug: {other:?}"),
    }
}

fn impossible(results: &str) -> (BugKind, String) {
    (
        BugKind::Rejected,
        format!("No serial execution gives the results {results}."),
    )
}

/// Two flags: `s` sets one and `g` gets one.
fn flags(store: Ordering, load: Ordering) -> DataType<[Cell; 2]> {
    DataType::new(|| [Cell::new(0), Cell::new(0)])
        .operation_with_argument("s", move |flags, index| {
            flags[index as usize].store(1, store)
        })
        .operation_with_argument("g", move |flags, index| {
            flags[index as usize].load(load) == 1
        })
}

#[test]
fn weak_memory_shows_as_impossible_results() {
    let test = "( s0 g1 | s1 g0 )";
    let weak = flags(Release, Acquire);
    assert_eq!(
        bug(weak.check(test, &options())),
        impossible("( s(0) g(1)=false | s(1) g(0)=false )")
    );
    verified(weak.check(
        test,
        &Options {
            model: Model::Sc,
            ..options()
        },
    ));
    verified(flags(SeqCst, SeqCst).check(test, &options()));
}

#[test]
fn unspecified_arguments_take_both_values_even_in_equal_threads() {
    for symmetry in [false, true] {
        let outcome = flags(Release, Acquire).check(
            "( sg | sg )",
            &Options {
                symmetry,
                ..options()
            },
        );
        assert_eq!(bug(outcome).0, BugKind::Rejected);
    }
    assert_eq!(
        verified(flags(Relaxed, Relaxed).check("ss ( g )", &options())),
        8
    );
}

#[test]
fn the_first_calls_happen_before_every_thread() {
    assert_eq!(
        verified(flags(Relaxed, Relaxed).check("s0 ( g0 | g0 g0 )", &options())),
        1
    );
}

#[test]
fn a_reference_catches_what_is_wrong_in_serial_too() {
    let forgetful = DataType::queue(|| Cell::new(0), |_, _| {}, |_| None);
    assert_eq!(
        bug(forgetful.check("e1 ( d )", &options())),
        impossible("e(1) ( d=empty )")
    );
    verified(forgetful.without_reference().check("e1 ( d )", &options()));
}

#[test]
fn a_reference_of_ones_own_is_asked_by_name() {
    let counter = |step: u32| {
        DataType::new(|| Cell::new(0))
            .operation_with_argument("add", |count, amount| count.fetch_add(amount, Relaxed))
            .operation("get", |count| count.load(Relaxed))
            .reference(0u32, move |count, operation, amount| {
                let before = Reply::from(*count);
                *count += if operation == "add" { step * amount } else { 0 };
                before
            })
    };
    verified(counter(1).check("( add get | add7 )", &options()));
    assert_eq!(
        bug(counter(2).check("add7 ( get )", &options())),
        impossible("add(7)=0 ( get=7 )")
    );
}

#[test]
fn a_bug_in_a_serial_execution_is_the_outcome() {
    let lazylist = examples::published_lazylist::<bare::Cas<_>>().without_reference();
    let (kind, message) = bug(lazylist.check("Sac", &options()));
    assert!(
        kind == BugKind::Assertion && message.contains("`marked`"),
        "{message}"
    );
    let error = lazylist.program("Sac").err().unwrap().to_string();
    assert!(
        error.starts_with("with the operations run one at a time") && error.contains("`marked`")
    );
}

#[test]
fn retry_loops_have_no_bound_unless_primed() {
    // Only the last of so many attempts returns, and with the wrong result.
    let stubborn = |attempts: u32| {
        let attempt =
            move |count: &Cell| (count.fetch_add(1, Relaxed) + 1 == attempts).then_some(true);
        DataType::new(|| Cell::new(0))
            .operation("t", move |count| Checked::retry(|| attempt(count)))
            .reference((), |(), _, _| false.into())
    };
    assert_eq!(
        bug(stubborn(40).check("( t )", &options())),
        impossible("( t=true )")
    );
    for (attempts, test) in [(40, "( t' )"), (u32::MAX, "( t )")] {
        let verdict = stubborn(attempts).check(test, &options()).unwrap().verdict;
        assert!(matches!(verdict, Verdict::Unsupported(_)), "{verdict:?}");
    }
}

#[test]
fn the_time_limit_covers_the_serial_executions() {
    let options = Options {
        timeout: Some(Duration::from_millis(1)),
        ..options()
    };
    let outcome = examples::msn()
        .without_reference()
        .check("Tpc6", &options)
        .unwrap();
    assert!(matches!(outcome.verdict, Verdict::TimedOut));
}

#[test]
fn bad_tests_are_refused_with_the_cause() {
    let refusal = |test: &str| {
        examples::msn()
            .check(test, &options())
            .unwrap_err()
            .to_string()
    };
    assert_eq!(
        refusal("( e | a )"),
        "column 7 of the test: expected an operation (e, d), found 'a'"
    );
    assert!(refusal("Sac").contains("or one of T0, T1, Ti2"));
    let long = format!("( {} | {} )", "e".repeat(20), "d".repeat(20));
    assert_eq!(
        refusal(&long),
        "the test has more than 2000000 serial executions"
    );
}

#[test]
#[should_panic = "two operations are called `s`"]
fn names_are_unique() {
    let _ = flags(Relaxed, Relaxed).operation("s", |_| ());
}

#[test]
fn the_two_lock_queue_works_on_every_lock() {
    for &kind in MutexKind::ALL.iter() {
        with_mutex!(kind, Checked, |_Shipped, Bare| {
            verified(examples::ms2::<Bare>().check("( e0 e1 | d | d )", &options()))
        });
    }
}
