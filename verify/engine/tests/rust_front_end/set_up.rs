//! Pointers that the set-up leaves dangling, and accesses beyond what it has allocated.

use super::*;
use std::hint::black_box;
use vsync_locks::platform::Heap;

const NO_CELL: &str = "where no cell is";

type Link = Atomic<Checked, *const Word>;

fn store_through(link: &Link) {
    // SAFETY: the checker reports a bad pointer, and writes to no real memory.
    unsafe { &*link.load(Relaxed) }.store(1, Relaxed);
}

#[test]
fn an_index_beyond_a_vector_is_a_bug() {
    for length in [1, 4, 6, 1000] {
        let ring = move || Vec::from_iter((0..length).map(|_| Word::new(0)));
        let store = |index: isize| {
            Program::new(move || {
                let ring = ring();
                (Link::new(ring.as_ptr().wrapping_offset(index)), ring)
            })
            .thread(|(link, _)| store_through(link))
        };
        assert_verified(store(length - 1));
        for index in [-1, length, length + 3] {
            assert_bug(store(index), NO_CELL);
        }
    }
}

#[test]
fn an_access_beyond_a_node_is_a_bug_although_another_follows() {
    fn beyond_the_first() -> *const Word {
        let nodes = [(); 2].map(|()| Checked::allocate([const { Word::new(0) }; 2]));
        nodes[0].wrapping_add(1).cast()
    }
    let of_set_up = Program::new(|| Link::new(beyond_the_first()));
    assert_bug(of_set_up.thread(store_through), NO_CELL);
    // SAFETY: the checker reports a bad pointer, and writes to no real memory.
    let of_thread = words::<0>().thread(|_| unsafe { &*beyond_the_first() }.store(1, Relaxed));
    assert_bug(of_thread, NO_CELL);
}

#[test]
fn a_cell_that_the_set_up_has_freed_or_moved_is_gone() {
    let dropped = || Link::new(&raw const *black_box(Box::new(Word::new(0))));
    assert_bug(Program::new(dropped).thread(store_through), NO_CELL);
    let grown = || {
        let mut cells = vec![Word::new(0)];
        let first = Link::new(cells.as_ptr());
        cells.push(Word::new(0));
        (first, cells)
    };
    let program = Program::new(grown).thread(|(first, _)| store_through(first));
    assert_bug(program, NO_CELL);
}

#[test]
fn a_pointer_into_the_state_does_not_survive_its_move() {
    let with_stub = || {
        let state = (Link::default(), Word::new(0));
        state.0.store(&raw const state.1, Relaxed);
        state
    };
    let program = Program::new(with_stub).thread(|(link, _)| store_through(link));
    assert_refused(program, "the state moves");
}

#[test]
#[should_panic = "freed or out of bounds"]
fn the_set_up_itself_may_not_use_a_freed_node() {
    let setup = || {
        let node = Checked::allocate(Word::new(0));
        // SAFETY: the checker frees no real memory.
        unsafe {
            Checked::free(node);
            (*node).store(1, Relaxed);
        }
    };
    Program::new(setup).thread(|()| ()).build();
}
