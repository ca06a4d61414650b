//! Addresses that are used again.

use super::*;
use std::ptr::null_mut;
use std::sync::atomic::Ordering;
use vsync_locks::platform::Heap;

type Link = Atomic<Checked, *mut Word>;

/// One thread replaces the node twice, and the other takes an equal pointer for no change.
fn replaced(first: fn() -> *mut Word) -> Builder<(Link, Word)> {
    Program::new(move || (Link::new(first()), Word::new(0)))
        .thread(|(link, version)| {
            for _ in 0..2 {
                let old = link.swap(null_mut(), SeqCst);
                if !old.is_null() {
                    // SAFETY: nobody reads the node.
                    unsafe { Checked::free(old) };
                }
                version.fetch_add(1, SeqCst);
                link.store(Checked::allocate(Word::new(0)), SeqCst);
                if !old.is_null() {
                    break;
                }
            }
        })
        .thread(|(link, version)| {
            let node = link.load(SeqCst);
            let versions = [version.load(SeqCst), version.load(SeqCst)];
            if !node.is_null() && link.load(SeqCst) == node {
                assert!(versions[0] == versions[1], "ABA");
            }
        })
}

#[test]
fn a_freed_address_may_come_back_whoever_made_the_node() {
    let in_set_up = || Checked::allocate(Word::new(0));
    for first in [null_mut, in_set_up] {
        assert_bug(replaced(first), "ABA");
        assert_verified(replaced(first).without_address_reuse());
    }
}

#[test]
fn a_node_at_an_old_address_has_its_own_contents_and_life() {
    let program = Program::new(|| Link::new(null_mut()))
        .thread(|link| {
            for value in 1..3 {
                Checked::with_node(Word::new(value), |node| {
                    link.store(std::ptr::from_ref(node).cast_mut(), Release);
                    until(|| node.load(Acquire) == 0);
                });
            }
        })
        .thread(|link| {
            for value in 1..3 {
                // SAFETY: the checker reports misuse of a node, and never touches it.
                let node =
                    Checked::await_until(|| unsafe { link.swap(null_mut(), Acquire).as_ref() });
                assert_eq!(node.swap(0, Release), value);
            }
        });
    assert_verified(program);
}

#[test]
fn a_freed_address_may_go_to_another_thread() {
    let state = || {
        (
            Link::new(Checked::allocate(Word::new(0))),
            Link::new(null_mut()),
        )
    };
    let program = |check: fn(*mut Word, *mut Word)| {
        Program::new(state)
            // SAFETY: nobody reads the node.
            .thread(|(old, _)| unsafe { Checked::free(old.load(Relaxed)) })
            .threads(2, |(_, new)| {
                new.store(Checked::allocate(Word::new(7)), Release)
            })
            .finally(move |(old, new)| check(old.load(Relaxed), new.load(Relaxed)))
    };
    assert_verified(program(|_, new| {
        // SAFETY: the checker reports misuse of a node, and never touches it.
        let node = unsafe { &*new };
        assert_eq!(node.load(Relaxed), 7);
    }));
    let mut checker = Checker::new(program(|old, new| assert!(old != new, "ABA")).build());
    match checker.run(&Options::default()).verdict {
        // The optimizer replays any bug, and may be told that it is gone.
        Verdict::Bug(bug) if bug.message.contains("ABA") => {
            checker.replay(&bug.witness, &Options::default());
        }
        other => unexpected(&other),
    }
}

#[test]
fn freeing_a_node_runs_its_destructor() {
    struct Owner(Link);
    // SAFETY: its one field is a cell.
    unsafe impl vsync_locks::Shared for Owner {}
    impl Drop for Owner {
        fn drop(&mut self) {
            // SAFETY: the checker reports misuse of a node, and never touches it.
            unsafe { Checked::free(self.0.load(Relaxed)) };
        }
    }
    let program = |uses_child: bool| {
        words::<0>().thread(move |_| {
            let child = Checked::allocate(Word::new(0));
            // SAFETY: as above.
            unsafe { Checked::free(Checked::allocate(Owner(Link::new(child)))) };
            if uses_child {
                // SAFETY: as above.
                unsafe { &*child }.load(Relaxed);
            }
        })
    };
    assert_verified(program(false));
    let verdict = verdict(program(true));
    assert!(matches!(verdict, Verdict::Bug(bug) if bug.kind == BugKind::UseAfterFree));
}

#[test]
fn only_a_whole_node_from_allocate_may_be_freed() {
    #[repr(C)]
    struct Pair([Word; 2]);
    // SAFETY: it has only cells.
    unsafe impl vsync_locks::Shared for Pair {}
    fn pair() -> *mut Word {
        Checked::allocate(Pair([const { Word::new(0) }; 2])).cast()
    }
    type Target = fn(&(Word, Link)) -> *mut Word;
    let targets: [Target; 5] = [
        |(word, _)| std::ptr::from_ref(word).cast_mut(),
        |(_, link)| link.load(Relaxed),
        |_| null_mut(),
        |_| pair(),
        |_| pair().wrapping_add(1),
    ];
    for target in targets {
        let program = Program::new(|| (Word::new(0), Link::new(pair())))
            // SAFETY: the checker reports misuse of a node, and never touches it.
            .thread(move |state| unsafe { Checked::free(target(state)) });
        match verdict(program) {
            Verdict::Bug(bug) if bug.kind == BugKind::InvalidPointer => {}
            other => unexpected(&other),
        }
    }
}

/// Adds one to the number behind `link`, in a new node for each attempt.
fn copy_on_write(link: &Atomic<Checked, *mut Word>, publish: Ordering, discard: fn(*mut Word)) {
    loop {
        let (old, new) = (link.load(Acquire), Checked::allocate(Word::new(0)));
        // SAFETY: no node that has been published is freed.
        unsafe { (*new).store((*old).load(Relaxed) + 1, Relaxed) };
        match link.compare_exchange_weak(old, new, publish, Relaxed) {
            Ok(_) => return,
            Err(_) => discard(new),
        }
    }
}

fn two_copies(publish: Ordering, discard: fn(*mut Word)) -> Builder<Atomic<Checked, *mut Word>> {
    Program::new(|| Atomic::new(Checked::allocate(Word::new(0))))
        .threads(2, move |link| copy_on_write(link, publish, discard))
        // SAFETY: no node that has been published is freed.
        .finally(|link| assert_eq!(unsafe { &*link.load(Relaxed) }.load(Relaxed), 2))
}

#[test]
fn a_weak_exchange_loop_may_make_and_free_a_node_in_each_round() {
    // SAFETY: the node has not been published.
    let free = |node| unsafe { Checked::free(node) };
    assert_verified(two_copies(Release, free));
    assert_verified(two_copies(Release, free).without_address_reuse());
    assert_bug(two_copies(Relaxed, free), "before it is initialised");
}

#[test]
fn a_weak_exchange_loop_that_leaks_a_node_in_each_round_is_refused() {
    assert_refused(two_copies(Release, |_| ()), "each round");
}

#[test]
fn an_address_may_come_back_although_nothing_was_written_in_between() {
    let address = || Checked::with_node(Word::new(0), |node| std::ptr::from_ref(node).addr());
    let program = words::<0>().thread(move |_| assert_ne!(address(), address(), "ABA"));
    assert_bug(program, "ABA");
    assert_verified(words::<0>().thread(move |_| (0..100).for_each(|_| _ = address())));
}

/// Frees a node of two words that `first` makes, and gives `then` that and a node of `N` words.
fn resized<const N: usize>(
    is_of_set_up: bool,
    then: fn(&[Word; 2], &[Word; N]),
) -> Builder<Atomic<Checked, *mut [Word; 2]>> {
    let pair = || Checked::allocate([const { Word::new(1) }; 2]);
    Program::new(move || Atomic::new(pair())).thread(move |first| {
        let old = if is_of_set_up {
            first.load(Relaxed)
        } else {
            pair()
        };
        // SAFETY: the checker reports misuse of a node, and never touches it.
        unsafe {
            (*old)[1].store(2, Relaxed);
            Checked::free(old);
            let new = Checked::allocate([const { Word::new(3) }; N]);
            assume(new.addr() == old.addr());
            then(&*old, &*new);
        }
    })
}

#[test]
fn an_address_may_come_back_for_a_node_of_another_size() {
    const GONE: &str = "memory that is gone";
    for is_of_set_up in [false, true] {
        let read_all = |_: &_, new: &[Word; 4]| {
            assert_eq!(new.each_ref().map(|word| word.load(Relaxed)), [3; 4]);
        };
        assert_verified(resized(is_of_set_up, read_all));
        let use_old = |old: &[Word; 2], _: &[Word; 1]| _ = old[1].load(Relaxed);
        assert_bug(resized(is_of_set_up, use_old), GONE);
        let use_new = |_: &_, new: &[Word; 4]| {
            // SAFETY: the checker reports misuse of a node, and never touches it.
            unsafe { Checked::free(std::ptr::from_ref(new).cast_mut()) };
            new[3].load(Relaxed);
        };
        assert_bug(resized(is_of_set_up, use_new), GONE);
    }
}

#[test]
fn another_thread_may_get_the_address_for_a_node_of_another_size() {
    let program = Program::new(|| Link::new(Checked::allocate(Word::new(0))))
        // SAFETY: nobody reads the node.
        .thread(|old| unsafe { Checked::free(old.load(Relaxed)) })
        .thread(|old| {
            let new = Checked::allocate([const { Word::new(0) }; 3]);
            assert_ne!(new.addr(), old.load(Relaxed).addr(), "ABA");
        });
    assert_bug(program, "ABA");
}
