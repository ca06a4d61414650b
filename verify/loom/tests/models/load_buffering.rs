//! Executions in which a read sees a write that it leads to, which loom has not.

use crate::{both, fails, output_of, passes};
use loom::sync::atomic::Ordering::{self, Acquire, Relaxed};
use loom::sync::atomic::{AtomicPtr, AtomicUsize};

fn pair() -> [AtomicUsize; 2] {
    [AtomicUsize::new(0), AtomicUsize::new(0)]
}

fn read_then_write(load: Ordering) {
    let side = move |theirs: &AtomicUsize, mine: &AtomicUsize| {
        let seen = theirs.load(load);
        mine.store(1, Relaxed);
        seen
    };
    let seen = both(pair(), move |[x, y]| side(x, y), |[x, y]| side(y, x));
    assert!(seen != (1, 1), "both saw the other's write");
}

#[test]
fn a_relaxed_read_may_be_overtaken() {
    fails("both saw the other's write", || read_then_write(Relaxed));
    passes(|| read_then_write(Acquire));
}

/// `x` is written only by a thread that has seen `y` written, and that only if `x` was not.
fn try_impossible_value(on_seeing_it: fn()) {
    let echo = |[x, y]: &[AtomicUsize; 2]| x.store(y.load(Relaxed), Relaxed);
    both(pair(), echo, |[x, y]| match x.load(Relaxed) {
        0 => y.store(1, Relaxed),
        _ => on_seeing_it(),
    });
}

#[test]
fn a_value_that_is_only_tried_leaves_no_trace() {
    static SEEN: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    passes(|| try_impossible_value(|| SEEN.store(true, Relaxed)));
    assert!(!SEEN.load(Relaxed));
    passes(|| try_impossible_value(|| unreachable!()));
}

#[test]
#[ignore = "prints, for `what_cannot_be_tried_safely_is_reported`"]
fn unsafe_to_try() {
    loom::model(|| try_impossible_value(|| std::process::abort()));
    loom::model(|| {
        let side = |theirs: &AtomicPtr<u8>, mine: &AtomicPtr<u8>| {
            theirs.load(Relaxed);
            mine.store(std::ptr::from_ref(mine).cast_mut().cast(), Relaxed);
        };
        let pointers: [AtomicPtr<u8>; 2] = Default::default();
        both(pointers, move |[x, y]| side(x, y), |[x, y]| side(y, x));
    });
}

#[test]
fn what_cannot_be_tried_safely_is_reported() {
    let output = output_of("load_buffering::unsafe_to_try", &[]);
    assert!(output.contains("1 passed"), "{output}");
    assert!(
        output.contains("crashed on a value that was tried"),
        "{output}"
    );
    assert!(output.contains("see an address early"), "{output}");
}
