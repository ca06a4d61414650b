//! Shared state that is not in cells is refused, wherever it lies.

use super::*;
use std::cell::{Cell, RefCell, UnsafeCell};
use std::collections::HashMap;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Instant;
use vsync_locks::Shared;
use vsync_locks::platform::Heap;

const NOT_A_CELL: &str = "not a cell";

struct Unseen(UnsafeCell<u32>);

// SAFETY: the checker runs one thread at a time.
unsafe impl Sync for Unseen {}

impl Unseen {
    fn set(&self, value: u32) {
        // SAFETY: the checker runs one thread at a time.
        unsafe { *self.0.get() = value };
    }
}

fn unseen() -> Unseen {
    Unseen(UnsafeCell::new(0))
}

#[test]
fn interior_mutability_in_the_state_or_behind_a_pointer() {
    assert_refused(Program::new(unseen).thread(|it| it.set(1)), NOT_A_CELL);
    let nested = Program::new(|| vec![Box::new(unseen())]);
    assert_refused(nested.thread(|all| all[0].set(1)), NOT_A_CELL);
    let captured = Arc::new(unseen());
    assert_refused(words::<0>().thread(move |_| captured.set(1)), NOT_A_CELL);
}

#[test]
fn a_write_that_leaves_no_trace() {
    assert_refused(Program::new(unseen).thread(|it| it.set(0)), NOT_A_CELL);
    let locked = Program::new(|| Mutex::new(())).thread(|mutex| drop(mutex.lock()));
    assert_refused(locked, NOT_A_CELL);
    let inside = Program::new(|| AtomicBool::new(false)).threads(2, |inside| {
        assert!(!inside.swap(true, SeqCst));
        inside.store(false, SeqCst);
    });
    assert_refused(inside, NOT_A_CELL);
}

#[test]
fn a_write_that_happens_once_or_in_one_execution_only() {
    let first = Program::new(OnceLock::new).thread(|once| _ = once.get_or_init(|| 1));
    assert_refused(first, NOT_A_CELL);
    let rare = Program::new(|| (Word::new(0), unseen()))
        .thread(|(word, _)| (1..4).for_each(|value| word.store(value, Relaxed)))
        .thread(|(word, data)| {
            if [word.load(Relaxed), word.load(Relaxed)] == [1, 2] {
                data.set(1);
            }
        });
    assert_refused(rare, NOT_A_CELL);
}

#[test]
fn a_static_is_refused_with_the_line_of_the_write_in_every_check() {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let (line, body) = (line!(), |_: &[Word; 0]| COUNT.store(1, Relaxed));
    let program = words().thread(body).build();
    assert_eq!(assert_refused(program.clone(), "a static"), line);
    assert_eq!(assert_refused(program, "a static"), line);
}

#[test]
fn thread_locals_and_other_things_that_all_checked_threads_share() {
    thread_local! {
        static DEPTH: Cell<u32> = const { Cell::new(0) };
        static LOG: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
        static NODE: Word = const { Word::new(0) };
    }
    let bodies: [(fn(), &str); 6] = [
        (|| DEPTH.set(black_box(DEPTH.get())), "thread-local"),
        (|| LOG.with_borrow_mut(|log| log.push(1)), "thread-local"),
        (|| NODE.with(|node| node.store(1, Relaxed)), "thread-local"),
        (|| _ = black_box(std::thread::current()), "thread_token"),
        (
            // SAFETY: it has no preconditions.
            || _ = black_box(unsafe { libc::pthread_self() }),
            "thread_token",
        ),
        (|| _ = black_box(Instant::now()), "clock"),
    ];
    for (body, text) in bodies {
        assert_refused(words::<0>().thread(move |_| body()), text);
    }
}

#[test]
fn a_threads_own_memory_cannot_be_shared() {
    let link = || Program::new(|| Atomic::<Checked, usize>::new(0));
    let boxed = link().thread(|link| link.store(Box::into_raw(Box::new(7)).addr() | 1, Relaxed));
    assert_refused(boxed, "`Box`");
    let local =
        link().thread(|link| _ = link.swap(std::ptr::from_ref(&black_box(7)).addr(), Relaxed));
    assert_refused(local, "stack");
    let in_node = link().thread(|_| {
        let request = black_box(7);
        let node = Atomic::<Checked, _>::new(&raw const request);
        Checked::with_node(node, |node| node.load(Relaxed));
    });
    assert_refused(in_node, "stack");
    let cell = link().thread(|_| vec![Word::new(0)][0].store(1, Relaxed));
    assert_refused(cell, "`Box`");
}

#[test]
fn a_box_of_the_set_up_cannot_be_freed() {
    let state = || Atomic::<Checked, _>::new(Box::into_raw(Box::new(7)));
    // SAFETY: the checker does not let the thread free it.
    let program =
        Program::new(state).thread(|old| drop(unsafe { Box::from_raw(old.load(Relaxed)) }));
    assert_refused(program, "frees memory");
}

#[test]
fn a_node_has_only_cells() {
    struct Node(u32);
    // SAFETY: it is not so, which the checker must notice.
    unsafe impl Shared for Node {}
    // SAFETY: the node's address is mapped.
    let read = |_: &[Word; 0]| _ = black_box(unsafe { (*Checked::allocate(Node(7))).0 });
    assert_refused(words().thread(read), "through a cell");
}

#[test]
fn what_is_private_constant_or_untracked_is_left_alone() {
    static TABLE: LazyLock<Vec<u32>> = LazyLock::new(|| vec![1, 2]);
    static SEEN: Mutex<Vec<u32>> = Mutex::new(Vec::new());
    let shared = Arc::new(3);
    let program = words()
        .threads(2, move |[word]| {
            let own = HashMap::from([(TABLE[1], *shared.clone())]);
            let old = word.fetch_add(own[&2], Relaxed);
            println!("{old}");
            untracked(|| SEEN.lock().unwrap().push(old));
        })
        .finally(|[word]| SEEN.lock().unwrap().push(word.load(Relaxed)));
    assert_verified(program);
    assert!(SEEN.lock().unwrap().contains(&6));
}

#[test]
fn an_untracked_write_that_is_inlined_is_left_alone() {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    assert_verified(words::<0>().thread(|_| _ = untracked(|| RUNS.fetch_max(1, Relaxed))));
}

fn peek(word: &Word) -> u32 {
    // SAFETY: the checker runs one thread at a time.
    unsafe { word.as_ptr().read_volatile() }
}
const LINE_OF_PEEK: u32 = line!() - 2;

#[test]
fn a_cell_may_not_be_read_through_a_raw_pointer() {
    let writer = || words().thread(|[word]| (1..8).for_each(|value| word.store(value, Relaxed)));
    let readers: [fn(&[Word; 1]); 3] = [
        |[word]| assert!(peek(word) < 3),
        |[word]| assert_ne!(peek(word), 6),
        |[word]| _ = peek(word),
    ];
    for reader in readers {
        for program in [writer().thread(reader), writer().finally(reader)] {
            assert_eq!(assert_refused(program, "raw pointer"), LINE_OF_PEEK);
        }
    }
}

#[test]
fn a_raw_read_of_a_static_cell_shows_by_what_it_changes() {
    static WORD: Word = Word::new(0);
    let (line, count) = (line!(), || _ = WORD.fetch_add(1, Relaxed));
    let writer = words().thread(move |[other]| {
        other.store(1, Relaxed);
        (0..3).for_each(|_| count());
    });
    let program = writer.thread(|_| assert!(peek(&WORD) < 3));
    assert_eq!(assert_refused(program, "raw pointer"), line);
}

#[test]
fn finally_may_not_write_to_a_cell_through_a_raw_pointer() {
    let program = words().thread(|[word]| word.store(1, Relaxed));
    // SAFETY: the other threads have ended.
    let reset = |[word]: &[Word; 1]| unsafe { word.as_ptr().write_volatile(0) };
    assert_refused(program.finally(reset), "raw pointer");
}

#[test]
fn constants_beside_a_cell_may_be_read() {
    let state = || (7u32, Word::new(0), vec![1u32, 2]);
    let program = Program::new(state).threads(2, |(step, word, table)| {
        word.fetch_add(step + table[1], Relaxed);
    });
    assert_verified(program.finally(|(_, word, _)| assert_eq!(word.load(Relaxed), 18)));
}

#[test]
fn a_node_of_the_set_up_that_is_freed_has_only_cells() {
    struct Node(u32);
    // SAFETY: it is not so, which the checker must notice.
    unsafe impl Shared for Node {}
    let program = Program::new(|| Atomic::<Checked, _>::new(Checked::allocate(Node(7))))
        // SAFETY: the checker frees no real memory.
        .thread(|node| unsafe { Checked::free(node.load(Relaxed)) })
        // SAFETY: as above.
        .thread(|node| _ = black_box(unsafe { (*node.load(Relaxed)).0 }));
    assert_refused(program, "through a cell");
}

#[test]
fn the_platforms_clock_is_only_for_heuristics() {
    let program = words::<0>().thread(|_| _ = black_box(Checked::now()));
    assert_refused(program, "clock");
    assert_verified(words::<0>().thread(|_| _ = Checked::hint(|| Checked::now() == 0)));
}
