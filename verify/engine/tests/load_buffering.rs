//! The executions that load buffering adds: found where they break a program, and only there.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use std::time::Duration;
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::{Bug, BugKind, Builder, Checked, Checker, Model, Options, Program, Verdict};

type Word = Atomic<Checked, u32>;

fn words() -> Builder<[Word; 4]> {
    Program::new(|| [const { Word::new(0) }; 4])
}

fn options() -> Options {
    Options {
        timeout: Some(Duration::from_secs(60)),
        ..Options::default()
    }
}

fn bug_with(program: impl Into<Program>, options: &Options) -> Option<Bug> {
    match Checker::new(program.into()).run(options).verdict {
        Verdict::Verified => None,
        Verdict::Bug(bug) => Some(*bug),
        other => panic!("{other:?}"),
    }
}

/// Whether the program fails, which it must do only through load buffering.
fn fails(program: impl Into<Program>) -> bool {
    let bug = bug_with(program, &options());
    bug.inspect(|bug| assert_ne!(bug.execution.early_reads(), [], "{}", bug.message))
        .is_some()
}

fn until(condition: impl Fn() -> bool) {
    Checked::await_until(|| condition().then_some(()));
}

/// The second thread writes `x` only after it has seen `y`; the first must not see that.
fn answered(
    first: impl Fn(&Word, &Word, &Word) -> u32 + Send + Sync + 'static,
) -> Builder<[Word; 4]> {
    words()
        .thread(move |[x, y, other, _]| assert_eq!(first(x, y, other), 0))
        .thread(|[x, y, ..]| {
            if y.load(Acquire) == 1 {
                x.store(1, Relaxed);
            }
        })
}

fn load_then_store(load: Ordering, store: Ordering) -> Builder<[Word; 4]> {
    answered(move |x, y, _| {
        let seen = x.load(load);
        y.store(1, store);
        seen
    })
}

#[test]
fn a_read_is_delayed_unless_something_orders_it() {
    assert!(fails(load_then_store(Relaxed, Relaxed)));
    assert!(!fails(load_then_store(Acquire, Relaxed)));
    assert!(!fails(load_then_store(Relaxed, Release)));
    assert!(!fails(answered(|x, y, _| {
        let seen = x.load(Relaxed);
        Checked::fence(Acquire);
        y.store(1, Relaxed);
        seen
    })));
    for model in [Model::Tso, Model::Sc] {
        let options = Options { model, ..options() };
        assert!(bug_with(load_then_store(Relaxed, Relaxed), &options).is_none());
    }
}

#[test]
fn the_bug_says_what_is_delayed_and_replays() {
    let mut checker = Checker::new(load_then_store(Relaxed, Relaxed).build());
    let Verdict::Bug(bug) = checker.run(&options()).verdict else {
        panic!("no bug");
    };
    assert_eq!(bug.kind, BugKind::Assertion);
    assert!(
        bug.message
            .contains("needs load buffering: the read by thread 0")
    );
    assert!(checker.replay(&bug.witness, &options()).is_some());
    let strict = Options {
        load_buffering_races: false,
        ..options()
    };
    assert!(checker.replay(&bug.witness, &strict).is_none());
}

#[test]
fn a_write_that_comes_out_the_same_on_another_path_overtakes_the_read() {
    assert!(fails(answered(|x, y, other| {
        let seen = x.load(Relaxed);
        if seen == 1 {
            other.store(7, Relaxed);
        }
        y.store(1, Relaxed);
        seen
    })));
}

#[test]
fn a_write_that_depends_on_the_read_does_not() {
    assert!(!fails(answered(|x, y, _| {
        let seen = x.load(Relaxed);
        y.store(1 + seen, Relaxed);
        seen
    })));
    assert!(!fails(answered(|x, y, other| {
        let seen = x.load(Relaxed);
        other.store(seen, Relaxed);
        if other.load(Relaxed) == 0 {
            y.store(1, Relaxed);
        }
        seen
    })));
}

#[test]
fn no_value_comes_out_of_thin_air() {
    // Java's causality test 5: a 1 exists only where the third thread has seen `z`.
    let program = words()
        .thread(|[x, y, ..]| y.store(x.load(Relaxed), Relaxed))
        .thread(|[x, y, ..]| x.store(y.load(Relaxed), Relaxed))
        .thread(|[x, _, z, seen]| {
            seen.store(z.load(Relaxed), Relaxed);
            x.store(seen.load(Relaxed), Relaxed);
        })
        .thread(|[_, _, z, _]| z.store(1, Relaxed))
        .finally(|[_, y, _, seen]| assert!(y.load(Relaxed) <= seen.load(Relaxed)));
    assert!(!fails(program));
}

#[test]
fn a_lock_is_not_taken_from_its_own_release() {
    let program = words()
        .thread(|[lock, taken, ..]| {
            if lock.swap(1, Relaxed) == 0 {
                taken.store(1, Relaxed);
            }
        })
        .thread(|[lock, taken, ..]| {
            until(|| taken.load(Relaxed) == 1);
            lock.store(0, Relaxed);
        })
        .finally(|[lock, ..]| assert_eq!(lock.load(Relaxed), 0));
    assert!(!fails(program));
}

#[test]
fn the_cycle_may_close_with_an_exchange_that_otherwise_fails() {
    let program = words()
        .thread(|[x, y, ..]| {
            x.fetch_add(1, Relaxed);
            y.store(1, Relaxed);
        })
        .thread(|[x, y, ..]| {
            // Without load buffering the exchange cannot get in before the addition.
            if y.load(Acquire) == 1 {
                assert!(x.compare_exchange(0, 5, SeqCst, SeqCst).is_err());
            }
        });
    assert!(fails(program));
}

#[test]
fn the_cycle_may_close_with_an_update_that_otherwise_synchronises() {
    let program = words()
        .thread(|[x, y, ..]| {
            x.swap(1, Release);
            y.store(1, Relaxed);
        })
        .thread(|[x, y, ..]| {
            if y.load(Acquire) == 1 {
                assert_eq!(x.swap(3, Acquire), 1);
            }
        });
    assert!(fails(program));
}

#[test]
fn two_reads_may_see_the_same_late_write() {
    assert!(fails(answered(|x, y, _| {
        let seen = [x.load(Relaxed), x.load(Relaxed)];
        y.store(1, Relaxed);
        seen[0] & seen[1]
    })));
}

#[test]
fn a_hang_may_need_load_buffering() {
    let program = words()
        .thread(|[x, y, never, _]| {
            let seen = x.load(Relaxed);
            y.store(1, Relaxed);
            until(|| seen == 0 || never.load(Relaxed) == 1);
        })
        .thread(|[x, y, ..]| x.store(y.load(Relaxed), Relaxed));
    assert_eq!(
        bug_with(program, &options()).map(|bug| bug.kind),
        Some(BugKind::Hang)
    );
}

#[test]
fn two_counters_take_their_increments_in_every_order() {
    let program = words().threads(2, |[calls, bytes, ..]| {
        for _ in 0..2 {
            calls.fetch_add(1, Relaxed);
            bytes.fetch_add(8, Relaxed);
        }
    });
    let program = program.finally(|[calls, bytes, ..]| {
        assert_eq!((calls.load(Relaxed), bytes.load(Relaxed)), (4, 32));
    });
    let mut checker = Checker::new(program.build());
    for jobs in [1, 2] {
        let outcome = checker.run(&Options {
            symmetry: false,
            jobs,
            ..options()
        });
        assert!(matches!(outcome.verdict, Verdict::Verified));
        assert_eq!(
            outcome.counts.complete + checker.statistics().buffered,
            6 * 6
        );
    }
}

#[test]
fn a_bug_that_needs_no_load_buffering_is_preferred() {
    let program = load_then_store(Relaxed, Relaxed).thread(|[.., y]| {
        assert!(vsyncer_engine::choose(2) == 0 || y.load(Relaxed) == 1);
    });
    let bug = bug_with(program, &options()).expect("a bug");
    assert_eq!(bug.execution.early_reads(), []);
}
