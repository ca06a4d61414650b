//! A panic unwinds as on a real thread, and never takes the process with it.

use super::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::panicking;

struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

#[test]
fn the_guards_of_a_caught_panic_take_part_in_the_execution() {
    let program = |unlocks: bool| {
        words().threads(2, move |[lock]| {
            let _ = catch_unwind(AssertUnwindSafe(|| {
                until(|| lock.swap(1, Acquire) == 0);
                assert!(!panicking(), "another thread's panic shows");
                let _guard = OnDrop(|| {
                    assert_eq!(lock.swap((!unlocks).into(), Release), 1);
                    assert!(panicking());
                });
                panic!("caught");
            }));
            assert!(!panicking());
        })
    };
    assert_verified(program(true));
    assert_bug(program(false), "for ever");
}

#[test]
fn a_later_panic_is_reported_and_not_the_caught_one() {
    let program = words::<0>().thread(|_| {
        let _ = catch_unwind(|| panic!("caught"));
        panic!("uncaught");
    });
    assert_bug(program, ": uncaught");
}

#[test]
fn what_would_abort_the_process_is_a_bug() {
    let twice = words().thread(|[word]| {
        let _guard = OnDrop(|| assert_eq!(word.load(Relaxed), 1));
        panic!("the first");
    });
    assert_bug(twice, "the first");
    assert_bug(words::<0>().thread(|_| std::process::abort()), "aborts");
    assert!(!panicking());
}
