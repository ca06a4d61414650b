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

fn lose_an_update(word: &Word) {
    word.store(word.load(Relaxed) + 1, Relaxed);
}

fn counter() -> Dropped<Word> {
    Dropped(Word::new(0), |word| assert_eq!(*word.get_mut(), 2, "lost"))
}

#[test]
fn what_the_closures_own_is_dropped_too() {
    let shared = Arc::new(counter());
    assert_bug(
        words::<0>().threads(2, move |_| lose_an_update(&shared.0)),
        "lost",
    );
    let (state, checked) = (Arc::new(counter()), Arc::new(counter()));
    let (clone, other) = (state.clone(), checked.clone());
    let both = Program::new(|| state).thread(|state| lose_an_update(&state.0));
    assert_bug(both.thread(move |_| lose_an_update(&clone.0)), "lost");
    let atomic = words::<0>().threads(2, move |_| _ = other.0.fetch_add(1, Relaxed));
    assert_verified(atomic.finally(move |_| assert_eq!(checked.0.load(Relaxed), 2)));
}

#[test]
fn a_freed_node_may_not_be_read_through_get_mut() {
    let frees_first = |head: &mut Link| {
        // SAFETY: the checker reports misuse of a node, and frees no real memory.
        unsafe {
            let node = *head.get_mut();
            Checked::free(node);
            std::hint::black_box(*(*node).next.get_mut());
        }
    };
    assert_bug(list(frees_first).thread(|_| ()), "through `get_mut`");
    assert_bug(list(frees_first).thread(push), "through `get_mut`");
}

#[test]
fn an_index_beyond_a_vector_is_a_bug_here_too() {
    let drain = |(ring, end): &mut (Vec<Word>, Word)| {
        // SAFETY: the checker reports a bad pointer before it is used.
        _ = unsafe { &*ring.as_ptr().add(*end.get_mut() as usize) }.load(Relaxed);
    };
    let program = Program::new(move || Dropped((vec![Word::new(0)], Word::new(0)), drain));
    assert_bug(
        program.thread(|it| it.0.1.store(1, Relaxed)),
        "where no cell is",
    );
}

#[test]
fn files_are_left_alone_and_hide_nothing() {
    let path = std::env::temp_dir().join(format!("vsyncer-destructor-{}", std::process::id()));
    let with_file = |body: fn(&Word)| {
        std::fs::create_dir_all(path.join("inner")).unwrap();
        std::fs::write(path.join("file"), "").unwrap();
        let directory = Dropped(path.clone(), |path| std::fs::remove_dir_all(path).unwrap());
        let program = Program::new(|| (directory, counter()));
        program
            .threads(2, move |(_, counter)| body(&counter.0))
            .build()
    };
    let atomic = with_file(|word| _ = word.fetch_add(1, Relaxed));
    assert_verified(atomic.clone());
    assert!(path.join("file").exists());
    drop(atomic);
    assert!(!path.exists());
    assert_bug(with_file(lose_an_update), "lost");

    let reads = Dropped((), |()| _ = std::fs::read("/dev/null"));
    let verdict = verdict(Program::new(|| (reads, counter())).thread(|it| lose_an_update(&it.1.0)));
    let is_refusal = matches!(&verdict, Verdict::Unsupported(it) if it.message.contains("files"));
    assert!(is_refusal, "{verdict:?}");

    let log = std::fs::File::create("/dev/null").unwrap();
    let logs = Dropped(log, |log| {
        std::io::Write::write_all(log, b"dropped").unwrap()
    });
    let program = Program::new(|| (logs, counter()));
    assert_bug(
        program.threads(2, |(_, counter)| lose_an_update(&counter.0)),
        "lost",
    );
}

#[test]
fn a_destructor_that_uses_no_cell_may_join_a_thread() {
    let state = || {
        let (sender, receiver) = std::sync::mpsc::channel::<()>();
        let worker = std::thread::spawn(move || receiver.iter().count());
        let stop = |owned: &mut Option<(_, std::thread::JoinHandle<usize>)>| {
            let (sender, worker) = owned.take().unwrap();
            drop(sender);
            worker.join().unwrap();
        };
        (Dropped(Some((sender, worker)), stop), Word::new(0))
    };
    assert_verified(Program::new(state).thread(|(_, word)| word.store(1, Relaxed)));
}

#[test]
fn the_clones_of_threads_that_were_cut_off_do_not_count() {
    let is_last = |it: &mut Arc<Word>| assert_eq!(Arc::strong_count(it), 1);
    let program = Program::new(move || Dropped(Arc::new(Word::new(0)), is_last))
        .thread(|it| {
            let own = it.0.clone();
            until(|| own.load(Acquire) == 1);
        })
        .thread(|it| it.0.store(1, Release));
    assert_verified(program);
}

#[test]
fn a_bug_of_the_destructor_can_be_replayed() {
    let program = Program::new(counter).threads(2, |it| lose_an_update(&it.0));
    let mut checker = Checker::new(program.build());
    let Verdict::Bug(bug) = checker.run(&Options::default()).verdict else {
        panic!("no bug")
    };
    let again = checker.replay(&bug.witness, &Options::default());
    assert_eq!(again.map(|it| it.message), Some(bug.message));
}

#[test]
fn the_verdict_stands_while_another_thread_takes_backtraces() {
    let is_done = std::sync::atomic::AtomicBool::new(false);
    let verdicts = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                drop(std::backtrace::Backtrace::force_capture());
                std::thread::yield_now();
            }
        });
        let check = |_| {
            let state = || Arc::new((counter(), Word::new(0)));
            let program = Program::new(state).threads(2, |state| {
                let own = state.clone();
                lose_an_update(&own.0.0);
                own.1.fetch_add(1, Relaxed);
                until(|| own.1.load(Relaxed) == 2);
            });
            verdict(program)
        };
        let verdicts = Vec::from_iter((0..4).map(check));
        is_done.store(true, Relaxed);
        verdicts
    });
    for verdict in verdicts {
        assert!(matches!(verdict, Verdict::Bug(_)), "{verdict:?}");
    }
}

#[test]
fn a_cell_that_a_heuristic_writes_is_not_for_the_destructor() {
    let checks: [fn(&mut Word); 2] = [
        |count| assert!(count.load(Relaxed) >= 2),
        |count| assert!(*count.get_mut() >= 2),
    ];
    for check in checks {
        let program = Program::new(move || Dropped(Word::new(0), check))
            .thread(|it| Checked::advise(|| _ = it.0.fetch_add(1, Relaxed)));
        assert_refused(program, "the state's destructor uses");
    }
}
