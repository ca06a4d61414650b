//! Loops: what a failed attempt leaves behind is explored, and ordinary loops end.

use super::*;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use vsync_locks::{Channel, Plain, Wakeup};

fn set_flag<const N: usize>() -> Builder<[Word; N]> {
    words().thread(|all| all[0].store(1, Release))
}

fn timed_wait(word: &Word) -> Wakeup {
    Checked::futex_wait(word, 0, Channel::MAIN, Some(&Timeout))
}

#[test]
fn a_failed_attempt_leaves_its_mark_on_the_stack_or_the_heap() {
    let on_stack = set_flag().thread(|[flag]| {
        let waited = Cell::new(false);
        until(|| flag.load(Acquire) == 1 || waited.replace(true) & false);
        assert!(!waited.get(), "waited");
    });
    assert_bug(on_stack, "waited");
    let on_heap = set_flag().thread(|[flag]| {
        let seen = Rc::new(RefCell::new(vec![false; 2]));
        until(|| {
            let value = flag.load(Acquire);
            seen.borrow_mut()[value as usize] = true;
            value == 1
        });
        assert!(!seen.borrow()[0], "waited");
    });
    assert_bug(on_heap, "waited");
}

#[test]
fn a_poll_may_fail_and_then_succeed() {
    let program = set_flag().thread(|[flag]| {
        let missed = Cell::new(false);
        let attempt = || (flag.load(Acquire) == 1 || missed.replace(true) & false).then_some(());
        let found = Checked::poll(|| true, attempt).is_some();
        assert!(!(found && missed.get()), "late");
    });
    assert_bug(program, "late");
}

#[test]
fn state_that_settles_is_explored_and_a_counter_is_refused() {
    let backing_off = |most: u32| {
        set_flag().thread(move |[flag]| {
            let step = Cell::new(None);
            until(|| {
                step.set(Some((
                    step.get().map_or(0, |(old, _)| most.min(old + 1)),
                    0u8,
                )));
                flag.load(Acquire) == 1
            });
        })
    };
    assert_verified(backing_off(10));
    assert_refused(backing_off(u32::MAX), "`advise`");
}

#[test]
fn an_unmarked_weak_exchange_loop_verifies() {
    let program = words().threads(2, |[word]| {
        let mut old = word.load(Relaxed);
        while let Err(now) = word.compare_exchange_weak(old, old + 1, Relaxed, Relaxed) {
            old = now;
        }
        word.update(Relaxed, Relaxed, |old| old);
    });
    assert_verified(program.finally(|[word]| assert_eq!(word.load(Relaxed), 2)));
}

#[test]
fn the_number_of_spurious_failures_is_explored_or_refused() {
    let counting = |gives_up: u32, tolerated: u32| {
        words().thread(move |[word]| {
            let mut failures = 0;
            while failures < gives_up && word.compare_exchange_weak(0, 1, SeqCst, SeqCst).is_err() {
                failures += 1;
            }
            assert!(failures <= tolerated, "unlucky");
        })
    };
    assert_verified(counting(u32::MAX, u32::MAX));
    assert_bug(counting(20, 19), "unlucky");
    assert_refused(counting(u32::MAX, 2), "how often");
    assert_refused(counting(5000, 4999), "how often");
}

#[test]
fn a_timed_wait_in_a_loop_verifies_marked_or_not() {
    assert_verified(set_flag().thread(|[flag]| {
        until(|| flag.load(Acquire) == 1 || timed_wait(flag) == Wakeup::Changed);
    }));
    let unmarked = |[flag]: &[Word; 1]| {
        while flag.load(Acquire) == 0 {
            timed_wait(flag);
        }
    };
    assert_verified(set_flag().thread(unmarked));
    assert_bug(words().thread(unmarked), "for ever");
    let patient = set_flag().thread(move |all| without_timeouts(|| unmarked(all)));
    assert_bug(patient, "sleeps for ever");
}

#[test]
fn a_count_of_time_outs_is_not_overlooked() {
    let program = set_flag().spurious_wakeups(0).thread(|[flag]| {
        let mut time_outs = 0;
        while flag.load(Acquire) == 0 {
            time_outs += u32::from(timed_wait(flag) == Wakeup::TimedOut);
        }
        assert!(time_outs < 4);
    });
    assert_refused(program, "how often");
}

/// Readers add 2, and take it back if the writer's 1 is there.
fn optimistic_readers(unlock: fn(&Word)) -> Builder<(Word, Plain<Checked, u32>)> {
    Program::new(|| (Word::new(0), Plain::new(0)))
        .thread(move |(state, data)| {
            until(|| state.compare_exchange(0, 1, Acquire, Relaxed).is_ok());
            // SAFETY: the checker reports a race before making it.
            unsafe { data.write(1) };
            unlock(state);
        })
        .threads(2, |(state, data)| {
            until(|| state.fetch_add(2, Acquire) & 1 == 0 || state.fetch_sub(2, Relaxed) == 0);
            // SAFETY: as above.
            unsafe { data.read() };
            state.fetch_sub(2, Release);
        })
        .finally(|(state, _)| assert_eq!(state.load(Relaxed), 0))
}

#[test]
fn readers_may_back_out_and_the_writer_must_allow_for_it() {
    assert_verified(optimistic_readers(|state| _ = state.fetch_sub(1, Release)));
    let clobbered = verdict(optimistic_readers(|state| state.store(0, Release)));
    assert!(matches!(clobbered, Verdict::Bug(_)), "{clobbered:?}");
}

/// A bounded queue whose slots each have a sequence number, as Dmitry Vyukov describes it.
#[derive(Default)]
struct Queue {
    ends: [Atomic<Checked, usize>; 2],
    slots: [(Atomic<Checked, usize>, Word); 2],
}

impl Queue {
    /// Claims the next slot at `end` (0 to push, 1 to pop), unless the queue is full or empty.
    fn pass<T>(
        &self,
        end: usize,
        publish: std::sync::atomic::Ordering,
        access: impl Fn(&Word) -> T,
    ) -> Option<T> {
        let mut position = self.ends[end].load(Relaxed);
        loop {
            let (sequence, value) = &self.slots[position % 2];
            let lead = sequence.load(Acquire).wrapping_sub(position + end) as isize;
            if lead < 0 {
                return None;
            } else if lead > 0 {
                position = self.ends[end].load(Relaxed);
            } else if let Err(now) =
                self.ends[end].compare_exchange_weak(position, position + 1, Relaxed, Relaxed)
            {
                position = now;
            } else {
                let result = access(value);
                sequence.store(position + 1 + end, publish);
                return Some(result);
            }
        }
    }
}

#[test]
fn a_bounded_queue_with_sequence_numbers_verifies() {
    let program = |publish| {
        let new = || {
            let queue = Queue::default();
            queue.slots[1].0.store(1, Relaxed);
            queue
        };
        Program::new(new)
            .threads(2, move |queue| {
                _ = queue.pass(0, publish, |slot| slot.store(7, Relaxed))
            })
            .thread(move |queue| {
                let popped = queue.pass(1, publish, |slot| slot.load(Relaxed));
                assert_ne!(popped, Some(0), "unwritten");
            })
    };
    assert_verified(program(Release));
    assert_bug(program(Relaxed), "unwritten");
}

#[test]
fn an_unmarked_spin_that_counts_is_refused_without_running_it_to_the_limit() {
    static MOST_ROUNDS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    let program = set_flag().thread(|[flag]| {
        let mut rounds = 0;
        while flag.load(Acquire) == 0 {
            rounds += 1;
        }
        untracked(|| MOST_ROUNDS.fetch_max(rounds, Relaxed));
    });
    assert_refused(program, "`await_until`");
    assert!(MOST_ROUNDS.load(Relaxed) < 100);
}

#[test]
fn an_unmarked_spin_that_gives_up_is_explored() {
    let program = set_flag().thread(|[flag]| {
        assert!((0..100).any(|_| flag.load(Acquire) == 1), "gave up");
    });
    assert_bug(program, "gave up");
}

fn count_failures(word: &Word) -> u32 {
    let mut failures = 0;
    while word.compare_exchange_weak(0, 1, SeqCst, SeqCst).is_err() {
        failures += 1;
    }
    failures
}

#[test]
fn one_number_of_spurious_failures_may_matter() {
    for unlucky in [10, 16, 50, 64, 100, 255] {
        let program = words().thread(move |[word]| {
            let failures = count_failures(word);
            assert!(failures != unlucky);
        });
        assert_refused(program, "how often");
    }
}

#[test]
fn the_spurious_failures_of_several_loops_may_matter_together() {
    let is_unlucky: [fn([u32; 3]) -> bool; 3] = [
        |[first, second, _]| first >= 2 && second >= 2,
        |[first, _, third]| first == 2 && third == 4,
        |counts| counts.iter().all(|&count| count > 20),
    ];
    for is_unlucky in is_unlucky {
        let program = words().thread(move |words| {
            assert!(!is_unlucky(words.each_ref().map(count_failures)));
        });
        assert_refused(program, "how often");
    }
    assert_verified(words::<3>().thread(|words| _ = words.each_ref().map(count_failures)));
}

#[test]
fn a_loop_that_ends_on_a_shared_value_may_fail_spuriously_in_each_of_many_rounds() {
    let count_up = |word: &Word| word.update(Relaxed, Relaxed, |count| count + 1);
    assert_verified(words().thread(move |[word]| while count_up(word) < 9 {}));
}
