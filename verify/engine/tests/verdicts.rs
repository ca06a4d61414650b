//! One small program for each verdict, and for each hole that other checkers have had.

use std::hint::black_box;
use std::ptr;
use std::sync::atomic::Ordering::{self, *};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;
use vsync_locks::platform::Heap;
use vsync_locks::{Atomic, Channel, Plain, Platform, Wakeup};
use vsyncer_engine::BugKind::*;
use vsyncer_engine::*;

type Word = Atomic<Checked, u32>;
type Link = Atomic<Checked, *const Word>;

fn words<const N: usize>() -> Builder<[Word; N]> {
    Program::new(|| [const { Word::new(0) }; N])
}

fn options() -> Options {
    Options {
        timeout: Some(Duration::from_secs(120)),
        ..Options::default()
    }
}

fn run(program: impl Into<Program>) -> Outcome {
    Checker::new(program.into()).run(&options())
}

/// The kind of bug, or `None` if the program is verified.
#[track_caller]
fn bug_with(program: impl Into<Program>, options: &Options) -> Option<BugKind> {
    let mut checker = Checker::new(program.into());
    match checker.run(options).verdict {
        Verdict::Verified => None,
        Verdict::Bug(bug) => {
            let again = checker.replay(&bug.witness, options);
            assert!(again.is_some(), "no replay of: {}", bug.message);
            Some(bug.kind)
        }
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn bug(program: impl Into<Program>) -> Option<BugKind> {
    bug_with(program, &options())
}

/// Expects a refusal that has `text` and points into this file.
#[track_caller]
fn assert_refused(program: impl Into<Program>, text: &str) {
    match run(program).verdict {
        Verdict::Unsupported(reason) => {
            assert!(reason.message.contains(text), "{reason}");
            assert_eq!(reason.position.map(|position| position.file), Some(file!()));
        }
        other => panic!("{other:?}"),
    }
}

fn await_value(word: &Word, value: u32, order: Ordering) {
    Checked::await_until(|| (word.load(order) == value).then_some(()));
}

fn increment(counter: &Plain<Checked, u32>) {
    // SAFETY: only the checker runs this, and it reports a race before making it.
    unsafe { counter.write(counter.read() + 1) }
}

fn swap_lock(acquire: Ordering, release: Ordering, unlocks: bool) -> Program {
    Program::new(|| (Word::new(0), Plain::new(0)))
        .threads(3, move |(lock, counter)| {
            Checked::await_until(|| (lock.swap(1, acquire) == 0).then_some(()));
            increment(counter);
            if unlocks {
                lock.store(0, release);
            }
        })
        .build()
}

#[test]
fn a_swap_lock_needs_both_barriers_except_on_strong_models() {
    assert_eq!(bug(swap_lock(Acquire, Release, true)), None);
    assert_eq!(bug(swap_lock(Relaxed, Release, true)), Some(DataRace));
    assert_eq!(bug(swap_lock(Acquire, Relaxed, true)), Some(DataRace));
    let model = Model::Tso;
    let strong = Options { model, ..options() };
    assert_eq!(bug_with(swap_lock(Relaxed, Relaxed, true), &strong), None);
}

#[test]
fn a_swap_based_spin_can_hang() {
    assert_eq!(bug(swap_lock(Acquire, Release, false)), Some(Hang));
}

#[test]
fn overrides_replace_the_declared_orderings() {
    let mut checker = Checker::new(swap_lock(Acquire, Release, true));
    assert_eq!(checker.run(&options()).sites.len(), 2);
    let mut weak = options();
    weak.orderings = Some(std::sync::Arc::new(|_| Orderings {
        success: Mode::Relaxed,
        failure: None,
    }));
    let Verdict::Bug(race) = checker.run(&weak).verdict else {
        panic!("no race");
    };
    assert!(checker.replay(&race.witness, &options()).is_none());
}

#[test]
fn a_ticket_lock_has_one_execution_for_each_order_and_one_with_symmetry() {
    let program = words().threads(5, |[next, owner]| {
        let ticket = next.fetch_add(1, Relaxed);
        await_value(owner, ticket, Acquire);
        owner.store(ticket + 1, Release);
    });
    let mut checker = Checker::new(program.build());
    for (symmetry, jobs, complete) in [(false, 1, 120), (false, 3, 120), (true, 2, 1)] {
        let outcome = checker.run(&Options {
            symmetry,
            jobs,
            ..options()
        });
        assert!(matches!(outcome.verdict, Verdict::Verified));
        assert_eq!(outcome.counts.complete, complete);
    }
}

#[test]
fn seq_cst_is_stronger_than_acquire_and_release() {
    let store_buffering = |store, load| {
        words()
            .thread(move |[x, y, seen, _]| {
                x.store(1, store);
                seen.store(y.load(load), Relaxed);
            })
            .thread(move |[x, y, _, seen]| {
                y.store(1, store);
                seen.store(x.load(load), Relaxed);
            })
            .finally(|[_, _, a, b]| assert!(a.load(Relaxed) + b.load(Relaxed) > 0))
    };
    assert_eq!(bug(store_buffering(SeqCst, SeqCst)), None);
    assert_eq!(bug(store_buffering(Release, Acquire)), Some(Assertion));
}

#[test]
fn a_failed_exchange_has_its_own_ordering() {
    let program = |failure| {
        Program::new(|| (Word::new(0), Plain::new(0)))
            .thread(|(flag, data)| {
                increment(data);
                flag.store(1, Release);
            })
            .thread(move |(flag, data)| {
                if flag.compare_exchange(0, 2, SeqCst, failure).is_err() {
                    increment(data);
                }
            })
    };
    assert_eq!(bug(program(Acquire)), None);
    assert_eq!(bug(program(Relaxed)), Some(DataRace));
}

#[test]
fn a_weak_exchange_may_fail_but_not_for_ever() {
    let attempt = |word: &Word| word.compare_exchange_weak(0, 1, Relaxed, Relaxed).ok();
    let once = words().thread(move |[word]| assert!(attempt(word).is_some()));
    assert_eq!(bug(once), Some(Assertion));
    let retried = words().thread(move |[word]| _ = Checked::retry(|| attempt(word)));
    assert_eq!(bug(retried), None);
}

fn sleep_while_zero(word: &Word) {
    while word.load(Relaxed) == 0 {
        Checked::futex_wait(word, 0, Channel::MAIN, None);
    }
}

#[test]
fn a_wake_wakes_one_sleeper_and_spurious_wakeups_excuse_nothing() {
    let program = |wake: fn(*const Word, Channel) -> bool, channel| {
        let sleepers = words().threads(2, |[word]| sleep_while_zero(word));
        sleepers.spurious_wakeups(2).thread(move |[word]| {
            word.store(1, Relaxed);
            wake(word, channel);
        })
    };
    let (one, all) = (Checked::futex_wake_one, Checked::futex_wake_all);
    assert_eq!(bug(program(all, Channel::MAIN)), None);
    assert_eq!(bug(program(one, Channel::MAIN)), Some(LostWakeup));
    assert_eq!(bug(program(all, Channel::new(1))), Some(LostWakeup));
}

#[test]
fn a_wait_may_end_spuriously_or_time_out() {
    let program = |spurious| {
        words().spurious_wakeups(spurious).thread(|[word]| {
            let wakeup = Checked::futex_wait(word, 0, Channel::MAIN, Some(&Timeout));
            assert_eq!(wakeup, Wakeup::TimedOut);
        })
    };
    assert_eq!(bug(program(0)), None);
    assert_eq!(bug(program(1)), Some(Assertion));
}

#[test]
fn a_node_is_used_only_between_its_birth_and_its_end() {
    let program = |publish, hand_back| {
        Program::new(|| Link::new(ptr::null()))
            .thread(move |link| {
                Checked::with_node(Word::new(7), |node| {
                    link.store(node, publish);
                    await_value(node, 8, Acquire);
                });
            })
            .thread(move |link| {
                // SAFETY: the checker reports misuse of a node, and never touches it.
                let node = Checked::await_until(|| unsafe { link.load(Acquire).as_ref() });
                assert_eq!(node.swap(8, hand_back), 7);
            })
    };
    assert_eq!(bug(program(Release, Release)), None);
    assert_eq!(bug(program(Relaxed, Release)), Some(UseBeforeInit));
    assert_eq!(bug(program(Release, Relaxed)), Some(UseAfterFree));
}

#[test]
fn double_frees_and_wild_pointers_are_bugs() {
    let twice = words().thread(|[word]| (0..2).for_each(|_| retire(word)));
    assert_eq!(bug(twice), Some(UseAfterFree));
    // SAFETY: the checker never touches the cell.
    let load = |_: &[Word; 0]| _ = unsafe { Checked::load(black_box(64 as *mut u32), Relaxed) };
    assert_eq!(bug(words().thread(load)), Some(InvalidPointer));
}

#[test]
fn symmetry_keeps_a_store_that_lands_between_two_twins() {
    let program = words()
        .thread(|[x, seen]| {
            x.store(1, Relaxed);
            assert!(x.load(Relaxed) != 2 || seen.load(Relaxed) != 3);
        })
        .threads(2, |[x, seen]| {
            _ = seen.fetch_or(1 << x.swap(2, Relaxed), Relaxed)
        });
    let options = Options {
        load_buffering_races: false,
        ..options()
    };
    assert_eq!(bug_with(program, &options), Some(Assertion));
}

#[test]
fn hints_take_both_answers_within_their_bound() {
    let program = |most| {
        let hinted = || u32::from(Checked::hint(|| false));
        let threads = words::<0>().thread(move |_| assert!(hinted() + hinted() < 2));
        threads.unusual_hints(most)
    };
    assert_eq!(bug(program(1)), None);
    assert_eq!(bug(program(2)), Some(Assertion));
}

#[test]
fn a_panic_unwinds_through_a_guard_that_uses_the_platform() {
    struct Guard<'a>(&'a Word);
    impl Drop for Guard<'_> {
        fn drop(&mut self) {
            await_value(self.0, 1, Relaxed);
        }
    }
    let outcome = run(words().thread(|[word]| {
        let _guard = Guard(word);
        panic!("on purpose");
    }));
    assert!(matches!(outcome.verdict, Verdict::Bug(bug) if bug.message.contains("on purpose")));
}

#[test]
fn code_outside_the_domain_is_refused_with_its_line() {
    let unmarked = words().thread(|[word]| _ = (0u64..).find(|_| word.load(Relaxed) == 1));
    assert_refused(unmarked.thread(|[word]| word.store(1, Relaxed)), "steps");

    let counting = |word: &Word| (word.fetch_add(1, Relaxed) == 5).then_some(());
    let effect = words().thread(move |[word]| _ = Checked::poll(|| true, || counting(word)));
    assert_refused(effect, "side effect");

    let gives_up = words().thread(|[word]| {
        let tries = std::cell::Cell::new(0);
        let tired = || tries.replace(tries.get() + 1) == 100;
        Checked::await_until(|| (word.load(Relaxed) == 1 || tired()).then_some(()));
    });
    let setter = |[word]: &[Word; 1]| word.store(1, Relaxed);
    assert_refused(gives_up.thread(setter), "side effect on the next");

    let hidden = AtomicU32::new(0);
    let unrepeatable =
        words().thread(move |[word]| word.store(hidden.fetch_add(1, Relaxed), Relaxed));
    assert_refused(unrepeatable.without_audit(), "differently on replay");

    let boxed = words::<0>().thread(|_| black_box(Box::new(Word::new(0))).store(1, Relaxed));
    assert_refused(boxed, "`Box`");
    assert_refused(
        words::<0>().thread(|_| Word::new(0).store(1, Relaxed)),
        "stack",
    );
    assert_refused(words::<0>().thread(|_| assume(false)), "no execution");

    let mixed = words().thread(|[word]| {
        word.store(1, Relaxed);
        // SAFETY: the checker never touches the cell.
        unsafe { Checked::load(word.as_ptr().cast::<u8>(), Relaxed) };
    });
    assert_refused(mixed, "another size");
}

#[test]
fn a_loop_that_never_calls_the_platform_is_refused() {
    static OVER: AtomicBool = AtomicBool::new(false);
    let endless = words().thread(|[word]| {
        word.store(1, Relaxed);
        while !OVER.load(Relaxed) {
            std::thread::sleep(Duration::from_millis(50));
        }
    });
    assert_refused(endless, "endless loop");
    OVER.store(true, Relaxed);
}

#[test]
fn a_failed_retry_may_use_a_node_of_its_own() {
    let program = words().threads(2, |[word]| {
        Checked::retry(|| {
            let (old, node) = (word.load(Relaxed), Checked::allocate(Word::new(0)));
            // SAFETY: the node was never shared.
            unsafe { Checked::free(node) };
            word.compare_exchange_weak(old, old + 1, Relaxed, Relaxed)
                .ok()
        });
    });
    assert_eq!(
        bug(program.finally(|[word]| assert_eq!(word.load(Relaxed), 2))),
        None
    );
}

#[test]
fn a_run_that_is_cut_short_is_no_pass() {
    let program = words().threads(12, |[word]| {
        (0..4).for_each(|_| _ = word.fetch_add(1, Relaxed))
    });
    let timeout = Some(Duration::from_millis(20));
    let outcome = Checker::new(program.build()).run(&Options {
        timeout,
        ..options()
    });
    assert!(matches!(outcome.verdict, Verdict::TimedOut));
}

#[test]
fn the_first_bug_is_the_same_for_any_number_of_jobs() {
    let program = words().threads(7, |[word, late]| {
        let turn = word.fetch_add(1, Relaxed);
        assert!(late.fetch_add(turn, Relaxed) != 2 || Checked::thread_token() != 2);
    });
    let mut checker = Checker::new(program.build());
    let [one, four] = [1, 4].map(|jobs| {
        let symmetry = false;
        match checker
            .run(&Options {
                jobs,
                symmetry,
                ..options()
            })
            .verdict
        {
            Verdict::Bug(bug) => format!("{:?}", bug.execution.threads),
            other => panic!("{other:?}"),
        }
    });
    assert_eq!(one, four);
}
