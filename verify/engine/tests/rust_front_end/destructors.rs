//! The state's destructor runs on what each execution leaves, and `finally` may free a `Box`.

use super::*;
use std::ptr::null_mut;
use std::sync::Arc;
use vsync_locks::Shared;
use vsync_locks::platform::Heap;

/// State whose destructor is a function.
struct Dropped<T>(T, fn(&mut T));

impl<T> Drop for Dropped<T> {
    fn drop(&mut self) {
        (self.1)(&mut self.0);
    }
}

/// Two threads add to a counter, atomically or not, and its destructor is `check`.
fn counted(is_atomic: bool, check: fn(&mut (u64, Word))) -> Builder<Arc<Dropped<(u64, Word)>>> {
    let state = move || Arc::new(Dropped((7, Word::new(0)), check));
    Program::new(state).threads(2, move |state| {
        let own = state.clone();
        match (is_atomic, &own.0.1) {
            (true, count) => _ = count.fetch_add(1, Relaxed),
            (false, count) => count.store(count.load(Relaxed) + 1, Relaxed),
        }
    })
}

#[test]
fn an_assertion_sees_the_last_values_however_it_reads_them() {
    let checks: [fn(&mut (u64, Word)); 4] = [
        |(_, count)| assert_eq!(count.load(Relaxed), 2, "lost"),
        |(_, count)| assert_eq!(*count.get_mut(), 2, "lost"),
        |(_, count)| assert_ne!(*count.get_mut(), 1, "lost"),
        |state| assert_ne!(std::mem::take(state).1.into_inner(), 1, "lost"),
    ];
    for check in checks {
        assert_verified(counted(true, check));
        assert_bug(counted(false, check), "lost");
    }
}

#[test]
fn a_bug_has_the_line_of_the_panic_and_its_execution() {
    let (line, check) = (line!(), |it: &mut (u64, Word)| {
        assert!(*it.1.get_mut() != 1)
    });
    let Verdict::Bug(bug) = verdict(counted(false, check)) else {
        panic!("no bug")
    };
    let place = |line| bug.message.contains(&format!("{}:{line}:", file!()));
    assert!(place(line) || place(line + 1), "{}", bug.message);
    assert_eq!(bug.execution.locations[0].coherence.len(), 2);
}

#[test]
fn every_last_state_is_tried() {
    let check = |word: &mut Word| assert_ne!(*word.get_mut(), 199, "rare");
    let program = Program::new(move || Dropped(Word::new(0), check));
    assert_bug(
        program.thread(|it| it.0.store(choose(200).into(), Relaxed)),
        "rare",
    );
}

#[test]
fn a_static_cell_has_its_last_value_too() {
    static WORD: Word = Word::new(0);
    let check = |_: &mut ()| assert_ne!(WORD.load(Relaxed), 9, "static");
    let program = Program::new(move || Dropped((), check))
        .thread(|_| (1..10).for_each(|value| WORD.store(value, Relaxed)));
    assert_bug(program, "static");
}

struct Node {
    value: Word,
    next: Link,
}

// SAFETY: it has only cells.
unsafe impl Shared for Node {}

type Link = Atomic<Checked, *mut Node>;

fn node(value: u32) -> *mut Node {
    let (value, next) = (Word::new(value), Link::default());
    Checked::allocate(Node { value, next })
}

/// Frees a list, and returns the sum of its values.
fn drain(head: &mut Link) -> u32 {
    let (mut sum, mut next) = (0, *head.get_mut());
    while !next.is_null() {
        let node = next;
        // SAFETY: the checker reports misuse of a node, and frees no real memory.
        unsafe {
            sum += (*node).value.load(Relaxed);
            next = *(*node).next.get_mut();
            Checked::free(node);
        }
    }
    sum
}

fn list(destructor: fn(&mut Link)) -> Builder<Dropped<Link>> {
    Program::new(move || Dropped(Link::new(node(1)), destructor))
}

fn push(Dropped(head, _): &Dropped<Link>) {
    let new = node(10);
    // SAFETY: the node is this thread's until the destructor runs.
    unsafe { &*new }.next.store(head.swap(new, AcqRel), Relaxed);
}

#[test]
fn nodes_have_their_last_contents() {
    assert_verified(list(|head| assert_eq!(drain(head), 21)).threads(2, push));
    let early = list(|head| assert_eq!(drain(head), 1, "pushed"));
    assert_bug(early.threads(2, push), "pushed");
}

#[test]
fn a_node_that_a_thread_has_freed_is_gone() {
    // SAFETY: the checker reports misuse of a node, and frees no real memory.
    let free_first = |head: &mut Link| unsafe { Checked::free(*head.get_mut()) };
    // SAFETY: as above.
    let dangle = |list: &Dropped<Link>| unsafe { Checked::free(list.0.load(Relaxed)) };
    assert_bug(list(free_first).thread(dangle), "frees memory again");
    assert_bug(
        list(|head| _ = drain(head)).thread(dangle),
        "memory that is gone",
    );
    let unlinked = list(|head| assert_eq!(drain(head), 0)).thread(move |list| {
        dangle(list);
        list.0.store(null_mut(), Relaxed);
    });
    assert_verified(unlinked);
}

#[test]
fn a_crash_or_an_endless_wait_is_a_bug() {
    let wild = list(|head| _ = drain(head));
    let wild = wild.thread(|list| list.0.store(std::ptr::dangling_mut(), Relaxed));
    assert_bug(wild, "crashes");
    let waits = list(|head| until(|| !head.load(Relaxed).is_null()));
    assert_bug(
        waits.thread(|list| list.0.store(null_mut(), Relaxed)),
        "for ever",
    );
}

type Boxed = Atomic<Checked, *mut Word>;

fn boxed() -> Boxed {
    Boxed::new(Box::into_raw(Box::new(Word::new(0))))
}

/// # Safety
/// Only under the checker, which frees no real memory.
unsafe fn free_box(link: &Boxed) {
    // SAFETY: the caller vouches for it.
    drop(unsafe { Box::from_raw(link.load(Relaxed)) });
}

#[test]
fn finally_may_free_a_box_of_the_set_up_once() {
    let program = || Program::new(boxed).thread(|_| ());
    // SAFETY: these run under the checker.
    unsafe {
        let freed = || program().finally(|link| free_box(link));
        assert_verified(freed());
        assert_bug(freed().finally(|link| free_box(link)), "again");
        let used = freed().finally(|link| _ = (*link.load(Relaxed)).load(Relaxed));
        assert_bug(used, "has freed");
    }
}

#[test]
fn the_destructor_may_not_free_a_box_twice() {
    // SAFETY: the two links differ unless a thread has run, which only the checker lets one do.
    let free_both = |links: &mut [Boxed; 2]| links.iter().for_each(|it| unsafe { free_box(it) });
    let program = Program::new(move || Dropped([boxed(), boxed()], free_both))
        .thread(|Dropped([one, other], _)| one.store(other.load(Relaxed), Relaxed));
    assert_bug(program, "frees memory again");
}
