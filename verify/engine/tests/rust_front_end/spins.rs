//! Waits that are not marked: explored if their rounds change nothing, and otherwise refused.

use super::*;
use std::collections::BTreeSet;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use vsync_locks::Plain;

const LOCKS: [fn(&Word); 7] = [
    |lock| {
        while lock.compare_exchange_weak(0, 1, Acquire, Relaxed).is_err() {
            while lock.load(Relaxed) == 1 {}
        }
    },
    |lock| {
        while lock.swap(1, Acquire) == 1 {
            until(|| lock.load(Relaxed) == 0);
        }
    },
    |lock| {
        let attempt = || lock.compare_exchange(0, 1, Acquire, Relaxed).ok();
        while Checked::poll(|| false, attempt).is_none() {}
    },
    |lock| while lock.swap(1, Acquire) == 1 {},
    |lock| while lock.compare_exchange_weak(0, 1, Acquire, Relaxed).is_err() {},
    |lock| {
        while lock.compare_exchange(0, 1, Acquire, Relaxed).is_err() {
            while lock.load(Relaxed) == 1 {
                spin_loop();
            }
        }
    },
    |lock| {
        Checked::retry(|| {
            while lock.load(Relaxed) == 1 {}
            lock.compare_exchange(0, 1, Acquire, Relaxed).ok()
        });
    },
];

fn three_holders(lock: fn(&Word), unlock: Option<Ordering>) -> impl Into<Program> {
    Program::new(|| (Word::new(0), Plain::<Checked, u32>::new(0))).threads(
        3,
        move |(word, data)| {
            lock(word);
            // SAFETY: the checker reports any race.
            unsafe { data.write(1) };
            unlock.inspect(|&order| word.store(0, order));
        },
    )
}

fn waiter(body: fn(&Word)) -> Builder<[Word; 1]> {
    let setter = words().thread(|[flag]| flag.store(1, Release));
    setter.thread(move |[flag]| body(flag))
}

#[test]
fn spin_locks_need_no_marking() {
    for lock in LOCKS {
        assert_verified(three_holders(lock, Some(Release)));
        assert_bug(three_holders(lock, Some(Relaxed)), "races");
        assert_bug(three_holders(lock, None), "for ever");
    }
}

#[test]
fn a_value_that_is_there_only_for_a_while_can_be_missed() {
    let program = words()
        .thread(|[flag]| {
            [1, 0]
                .into_iter()
                .for_each(|value| flag.store(value, SeqCst))
        })
        .thread(|[flag]| while flag.load(SeqCst) == 0 {});
    assert_bug(program, "for ever");
}

#[test]
fn a_state_that_settles_is_explored_until_it_does() {
    fn backs_off(flag: &Word) -> u32 {
        let mut exponent = 0;
        while flag.load(Acquire) == 0 {
            exponent = (exponent + 1).min(10);
        }
        exponent
    }
    assert_verified(waiter(|flag| assert!(backs_off(flag) <= 10)));
    assert_bug(waiter(|flag| assert_ne!(backs_off(flag), 10)), "right: 10");
}

#[test]
fn a_count_is_refused_wherever_it_is_kept() {
    fn depth(flag: &Word) -> u32 {
        match flag.load(Acquire) {
            0 => black_box(depth(flag)) + 1,
            _ => 0,
        }
    }
    let bodies: [fn(&Word); 4] = [
        |flag| assert_ne!((0u64..).find(|_| flag.load(Acquire) == 1), Some(1000)),
        |flag| assert_ne!(depth(flag), 1000),
        |flag| {
            let mut seconds = 0.0;
            while flag.load(Acquire) == 0 {
                seconds += 0.5;
            }
            assert!(seconds < 500.0);
        },
        |flag| {
            let mut rounds = black_box(Box::new(0u64));
            while flag.load(Acquire) == 0 {
                *rounds += 1;
            }
            assert_ne!(*rounds, 1000);
        },
    ];
    for body in bodies {
        assert_refused(waiter(body), "`await_until`");
    }
}

/// Returns how many rounds have failed, modulo `period`.
fn cycles(flag: &Word, period: u32) -> u32 {
    loop {
        if let Some(phase) = (0..period).find(|_| flag.load(Acquire) == 1) {
            return phase;
        }
        Checked::yield_now();
    }
}

#[test]
fn a_state_that_cycles_or_settles_late_may_not_matter_afterwards() {
    fn saturates(flag: &Word, limit: u32) -> u32 {
        let mut rounds = 0;
        while flag.load(Acquire) == 0 {
            rounds = (rounds + 1).min(limit);
        }
        rounds
    }
    for wait in [cycles, saturates] {
        for bound in [40, 100] {
            let setter = || words().thread(|[flag]| flag.store(1, Release));
            assert_verified(setter().thread(move |[flag]| assert!(wait(flag, bound) <= bound)));
            let unlucky = setter().thread(move |[flag]| assert_ne!(wait(flag, bound), bound - 3));
            assert_refused(unlucky, "how often");
            assert_bug(
                words().thread(move |[flag]| _ = wait(flag, bound)),
                "for ever",
            );
        }
    }
    assert_verified(waiter(|flag| _ = cycles(flag, 2)));
}

#[test]
fn a_count_behind_a_tagged_or_an_end_pointer_is_seen() {
    for disguise in [1 << 60, size_of::<u64>()] {
        let program = words().thread(|[flag]| flag.store(1, Release));
        let program = program.thread(move |[flag]| {
            #[inline(never)]
            fn hidden(disguise: usize) -> usize {
                Box::into_raw(Box::new(0u64)).expose_provenance() + disguise
            }
            #[inline(never)]
            fn count(pointer: usize, disguise: usize) -> u64 {
                let rounds = std::ptr::with_exposed_provenance_mut::<u64>(pointer - disguise);
                // SAFETY: it is the box, which is never freed.
                unsafe { rounds.replace(*rounds + 1) }
            }
            let pointer = hidden(disguise);
            // Overwrites the plain pointer, which would otherwise stay on the stack.
            let scrub = || _ = black_box([0u8; 4096]);
            black_box(&scrub as &dyn Fn())();
            until(|| {
                flag.load(Acquire) == 1 || {
                    assert!(count(pointer, disguise) < 5, "gave up");
                    false
                }
            });
        });
        assert_bug(program, "gave up");
    }
}

#[test]
fn a_wait_may_allocate_or_print_in_each_round() {
    for _ in 0..20 {
        let allocates = waiter(|flag| while black_box(vec![flag.load(Acquire)])[0] == 0 {});
        let options = Options {
            jobs: 2,
            ..Options::default()
        };
        let verdict = Checker::new(allocates.build()).run(&options).verdict;
        assert!(matches!(verdict, Verdict::Verified), "{verdict:?}");
    }
    assert_verified(waiter(|flag| {
        while flag.load(Acquire) == 0 {
            println!("waiting");
        }
    }));
}

#[test]
fn a_value_may_be_polled_under_an_unmarked_lock() {
    for lock in LOCKS {
        let program = |value| {
            words()
                .thread(move |[word, data]| {
                    lock(word);
                    data.store(1, Relaxed);
                    word.store(0, Release);
                })
                .thread(move |[word, data]| {
                    until(|| {
                        lock(word);
                        let seen = data.load(Relaxed);
                        word.store(0, Release);
                        seen == value
                    });
                })
        };
        assert_verified(program(1));
        assert_bug(program(2), "for ever");
    }
}

/// Runs the random statements of `seed`, and observes what their loads see.
fn random_thread(seed: u64, cells: &[Word; 2], is_marked: bool) {
    let mut random = fastrand::Rng::with_seed(seed);
    let wait = |done: &dyn Fn() -> bool| match is_marked {
        true => until(done),
        false => while !done() {},
    };
    for _ in 0..random.usize(2..4) {
        let (cell, value) = (&cells[random.usize(..2)], random.u32(..2));
        let orderings = [(Relaxed, Relaxed), (Acquire, Release), (SeqCst, SeqCst)];
        let (read, write) = orderings[random.usize(..3)];
        match random.u8(..9) {
            0..3 => cell.store(value, write),
            3..5 => observe(cell.load(read).into()),
            5 => wait(&|| cell.load(read) == value),
            6 => wait(&|| cells.iter().any(|cell| cell.load(read) == value)),
            7 => wait(&|| cell.swap(1, read) == 0),
            _ => wait(&|| cell.compare_exchange(value, 1 - value, read, read).is_ok()),
        }
    }
}

/// What the threads of a random program can observe, or `None` if it can hang.
fn outcomes(seed: u64, is_marked: bool) -> Option<BTreeSet<Vec<Vec<u64>>>> {
    let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
    let found = outcomes.clone();
    let mut program = words().without_audit().inspect(move |execution| {
        let observed = execution.threads.iter().map(|it| it.observed.clone());
        found.lock().unwrap().insert(observed.collect());
        Ok(())
    });
    for thread in 0..2 + seed % 2 {
        program = program.thread(move |cells| random_thread(seed * 3 + thread, cells, is_marked));
    }
    match verdict(program) {
        Verdict::Verified => Some(outcomes.lock().unwrap().clone()),
        Verdict::Bug(bug) if bug.kind == BugKind::Hang => None,
        other => unexpected(&other),
    }
}

#[test]
fn marking_the_waits_of_a_random_program_changes_neither_its_outcomes_nor_its_hangs() {
    let mut hangs = 0;
    for seed in 0..600 {
        let marked = outcomes(seed, true);
        assert_eq!(outcomes(seed, false), marked, "seed {seed}");
        hangs += usize::from(marked.is_none());
    }
    assert!((50..550).contains(&hangs), "{hangs} programs hang");
}

#[test]
fn a_program_may_insist_on_marked_waits() {
    let strict = |wait| waiter(wait).without_unmarked_waits();
    assert_verified(strict(|flag| until(|| flag.load(Acquire) == 1)));
    assert_refused(
        strict(|flag| while flag.load(Acquire) == 0 {}),
        "`await_until`",
    );
}
