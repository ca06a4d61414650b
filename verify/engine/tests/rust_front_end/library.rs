//! The standard library's shared state that a thread may use, and the uses that would mislead.

use super::*;
use std::sync::{Arc, LazyLock};

#[test]
fn a_thread_may_not_act_on_the_count_of_an_arc_that_threads_clone() {
    let bodies: [fn(&Arc<u32>); 3] = [
        |shared| assert_eq!(Arc::strong_count(&shared.clone()), 2),
        |shared| assert!(Arc::strong_count(&shared.clone()) < 4),
        |shared| assert_eq!(Arc::downgrade(shared).weak_count(), 1),
    ];
    for body in bodies {
        assert_refused(Program::new(|| Arc::new(1)).threads(3, body), "count");
    }
}

#[test]
fn a_count_that_no_thread_changes_or_acts_on_is_left_alone() {
    let state = || (Arc::new(Word::new(0)), Arc::new(1));
    let program = Program::new(state).threads(2, |(cloned, counted)| {
        let own = Arc::downgrade(cloned).upgrade().unwrap();
        own.fetch_add(Arc::strong_count(counted) as u32, Relaxed);
        until(|| own.load(Relaxed) == 2);
        assert!(Arc::try_unwrap(own).is_err());
    });
    assert_verified(program);
}

#[test]
fn a_thread_may_not_drop_a_reference_that_it_did_not_make() {
    let state = || {
        let shared = Arc::new(1);
        (0..1000).for_each(|_| std::mem::forget(shared.clone()));
        shared
    };
    let (line, release) = (line!(), |it: &Arc<u32>| {
        // SAFETY: the set-up has leaked more references than the checker makes runs.
        drop(unsafe { Arc::from_raw(Arc::as_ptr(it)) })
    });
    let program = Program::new(state).thread(release);
    assert!(assert_refused(program, "did not make") >= line);
    let restored = Program::new(state).thread(move |shared| {
        release(shared);
        std::mem::forget(shared.clone());
    });
    assert_refused(restored, "did not make");
}

#[test]
fn the_initialiser_of_a_lazy_lock_may_not_call_the_platform() {
    let initialisers: [fn() -> u32; 3] = [
        Checked::thread_token,
        Checked::thread_slot,
        Checked::numa_node,
    ];
    for initialiser in initialisers {
        let program = Program::new(move || LazyLock::new(initialiser));
        assert_refused(program.thread(|first| assert!(**first < 2)), "`LazyLock`");
    }
}

#[test]
fn a_thread_may_call_the_platform_after_an_initialiser() {
    let program = Program::new(|| LazyLock::new(|| Word::new(7)))
        .threads(2, |word| {
            _ = word.fetch_add(Checked::thread_token(), Relaxed)
        })
        .finally(|word| assert_eq!(word.load(Relaxed), 10));
    assert_verified(program);
}

#[test]
fn a_cell_may_be_formatted_but_not_while_printing() {
    let waiter = |show: fn(&Word)| {
        let setter = words().thread(|[flag]| flag.store(1, Release));
        setter.thread(move |[flag]| {
            until(|| {
                flag.load(Acquire) == 1 || {
                    show(flag);
                    false
                }
            })
        })
    };
    assert_verified(waiter(|flag| {
        let text = format!("{flag:?}");
        println!("{text}");
    }));
    let prints: [fn(&Word); 2] = [|flag| println!("{flag:?}"), |flag| eprintln!("{flag:?}")];
    for print in prints {
        assert_refused(waiter(print), "`format!`");
        println!("nobody has kept the lock");
        eprintln!("nor this one");
    }
}
