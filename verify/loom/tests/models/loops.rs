//! Spin loops, which a test does not mark as waits.

use crate::{both, fails, outcomes, output_of, passes};
use loom::cell::Cell;
use loom::hint::spin_loop;
use loom::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use loom::sync::atomic::{AtomicBool, AtomicUsize};
use loom::sync::{Arc, Mutex};
use loom::thread::{self, yield_now};
use std::time::{Duration, Instant};

const ENDLESS: &str = "spins for ever at";

fn raise(flag: &AtomicBool) {
    flag.store(true, Release);
}

/// The number of rounds that it takes to see the flag, or `limit`.
fn count_rounds(flag: &AtomicBool, limit: usize) -> usize {
    let mut rounds = 0;
    while rounds < limit && !flag.load(Acquire) {
        rounds += 1;
        spin_loop();
    }
    rounds
}

fn three_threads_lock(lock: fn(&[AtomicUsize; 2]), unlock: fn(&[AtomicUsize; 2])) {
    let shared = Arc::new(([AtomicUsize::new(0), AtomicUsize::new(0)], Cell::new(0)));
    let threads = [(); 3].map(|()| {
        let shared = shared.clone();
        thread::spawn(move || {
            lock(&shared.0);
            shared.1.set(shared.1.get() + 1);
            unlock(&shared.0);
        })
    });
    threads
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
    assert_eq!(shared.1.get(), 3);
}

fn take_ticket([next, serving]: &[AtomicUsize; 2]) {
    let ticket = next.fetch_add(1, Relaxed);
    while serving.load(Acquire) != ticket {
        spin_loop();
    }
}

#[test]
fn spinlocks_end_with_three_threads() {
    passes(|| three_threads_lock(take_ticket, |lock| _ = lock[1].fetch_add(1, Release)));
    fails("Causality violation", || {
        three_threads_lock(take_ticket, |lock| _ = lock[1].fetch_add(1, Relaxed));
    });
    let swap = |lock: &[AtomicUsize; 2]| {
        while lock[0].swap(1, Acquire) == 1 {
            spin_loop();
        }
    };
    passes(move || three_threads_lock(swap, |lock| lock[0].store(0, Release)));
}

#[test]
fn an_endless_loop_fails() {
    fails(ENDLESS, || three_threads_lock(take_ticket, |_| ()));
    fails(ENDLESS, || {
        _ = count_rounds(&AtomicBool::new(false), usize::MAX)
    });
    fails(ENDLESS, || {
        both(
            (),
            |()| (),
            |()| loop {
                yield_now();
            },
        );
    });
    // Only if the second store comes before the waiter has looked.
    fails(ENDLESS, || {
        let blink = |flag: &AtomicBool| [true, false].map(|value| flag.store(value, Release));
        both(AtomicBool::new(false), blink, |flag| {
            count_rounds(flag, usize::MAX)
        });
    });
}

#[test]
fn a_loop_needs_no_yield() {
    let wait = |flag: &AtomicBool| while !flag.load(Acquire) {};
    passes(move || _ = both(AtomicBool::new(false), raise, wait));
    fails(ENDLESS, move || {
        _ = both(AtomicBool::new(false), |_| (), wait)
    });
}

#[test]
fn what_failed_rounds_leave_behind_is_seen() {
    let rounds = |limit| {
        outcomes(move || {
            both(AtomicBool::new(false), raise, |flag| {
                count_rounds(flag, limit)
            })
            .1
        })
    };
    assert!(rounds(usize::MAX).starts_with(&[0, 1]));
    assert_eq!(rounds(6), [0, 1, 2, 3, 4, 5, 6]);
    let many = rounds(200);
    assert!(
        many.starts_with(&[0, 1]) && many.ends_with(&[200]),
        "{many:?}"
    );
}

#[test]
fn a_lock_that_gives_up_after_some_swaps_is_seen_to() {
    let seen = outcomes(|| {
        let attempt = |lock: &AtomicBool| {
            let failures = (0..5).take_while(|_| lock.swap(true, Acquire));
            let failures = failures.inspect(|_| spin_loop()).count();
            if failures < 5 {
                lock.store(false, Release);
            }
            failures
        };
        both(AtomicBool::new(false), attempt, attempt).0
    });
    assert_eq!(seen, [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_loop_may_wait_for_the_other_owners() {
    passes(|| {
        let mut mine = Arc::new(Cell::new(0));
        let theirs = mine.clone();
        thread::spawn(move || theirs.set(1));
        while Arc::get_mut(&mut mine).is_none() {
            yield_now();
        }
        assert_eq!(mine.get(), 1);
    });
}

#[test]
fn the_code_after_a_loop_that_gives_up_is_explored() {
    for limit in [3, 200] {
        fails("lost", move || {
            let shared = (AtomicBool::new(false), AtomicUsize::new(0));
            let increment = |x: &AtomicUsize| {
                x.store(x.load(Relaxed) + 1, Relaxed);
                x.fetch_add(0, AcqRel)
            };
            let theirs = move |(flag, x): &(AtomicBool, AtomicUsize)| {
                let seen = increment(x);
                raise(flag);
                seen
            };
            let seen = both(shared, theirs, |(flag, x)| {
                count_rounds(flag, limit);
                increment(x)
            });
            assert!(seen != (1, 1), "lost");
        });
    }
}

#[test]
fn a_loop_may_poll_under_a_mutex() {
    let seen = outcomes(|| {
        let produce = |queue: &Mutex<Vec<u8>>| (1..=3).for_each(|n| queue.lock().unwrap().push(n));
        let consume = |queue: &Mutex<Vec<u8>>| {
            let mut taken = Vec::new();
            while taken.len() < 3 {
                taken.extend(queue.lock().unwrap().pop());
                yield_now();
            }
            taken
        };
        both(Mutex::default(), produce, consume).1
    });
    assert_eq!(
        seen,
        [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 2, 1]]
    );
}

#[test]
fn a_loop_may_count_in_an_atomic_or_make_objects() {
    let count_until_raised = |(flag, rounds): &(AtomicBool, AtomicUsize)| {
        while !flag.load(Acquire) {
            rounds.fetch_add(1, Relaxed);
            drop(Mutex::new(()).lock());
            yield_now();
        }
        rounds.load(Relaxed)
    };
    let shared = || (AtomicBool::new(false), AtomicUsize::new(0));
    let seen = outcomes(move || both(shared(), |(flag, _)| raise(flag), count_until_raised).1);
    assert!(seen.starts_with(&[0, 1, 2, 3]), "{seen:?}");
    fails("exceeded maximum number of branches", move || {
        both(shared(), |_| (), count_until_raised);
    });

    let twenty = |word: &AtomicUsize| {
        for _ in 0..20 {
            word.fetch_add(1, Relaxed);
            yield_now();
        }
    };
    let seen = outcomes(move || both(AtomicUsize::new(0), |word| word.load(Relaxed), twenty).0);
    assert_eq!(seen, Vec::from_iter(0..=20));
}

#[test]
fn a_guard_against_spinning_too_long_does_not_go_off() {
    passes(|| {
        both(AtomicBool::new(false), raise, |flag| {
            assert!(count_rounds(flag, 100) < 100, "the other thread never ran");
        });
    });
}

#[test]
fn a_loop_may_watch_the_clock() {
    let wait = |flag: &AtomicBool, patience| {
        let deadline = Instant::now() + patience;
        while !flag.load(Acquire) {
            if Instant::now() >= deadline {
                return false;
            }
            yield_now();
        }
        true
    };
    let patient = move |flag: &AtomicBool| wait(flag, Duration::from_secs(600));
    assert_eq!(
        outcomes(move || both(AtomicBool::new(false), raise, patient).1),
        [true]
    );
    let hasty = move |flag: &AtomicBool| wait(flag, Duration::from_micros(50));
    assert_eq!(
        outcomes(move || both(AtomicBool::new(false), |_| (), hasty).1),
        [false]
    );
}

#[test]
#[ignore = "prints, for `a_wait_on_stds_atomic_is_reported`"]
fn wait_on_stds_atomic() {
    loom::model(|| {
        let flag = std::sync::atomic::AtomicBool::new(false);
        both(
            flag,
            |flag| flag.store(true, Release),
            |flag| {
                while !flag.load(Acquire) {
                    yield_now();
                }
            },
        );
    });
}

#[test]
fn a_wait_on_stds_atomic_is_reported() {
    let output = output_of("loops::wait_on_stds_atomic", &[]);
    assert!(output.contains("1 passed"), "{output}");
    assert!(
        output.contains("INCOMPLETE") && output.contains("does not see"),
        "{output}"
    );
}
