//! The Rust front end in a program whose global allocator is not `malloc`.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::Duration;
use vsync_locks::{Atomic, Platform};
use vsyncer_engine::{Checked, Checker, Options, Program, Verdict};

/// Maps each block, counts them, and takes none back.
struct Pages(AtomicUsize);

// SAFETY: each block is aligned within a mapping of its own.
unsafe impl GlobalAlloc for Pages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.size() + layout.align();
        // SAFETY: a new mapping disturbs no other.
        let start = unsafe {
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            libc::mmap(
                std::ptr::null_mut(),
                size,
                libc::PROT_READ | libc::PROT_WRITE,
                flags,
                -1,
                0,
            )
            .cast::<u8>()
        };
        self.0.fetch_add(1, Relaxed);
        start.map_addr(|address| address.next_multiple_of(layout.align()))
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[global_allocator]
static ALLOCATOR: Pages = Pages(AtomicUsize::new(0));

fn verdict(body: fn(&(Atomic<Checked, u32>, AtomicU32))) -> String {
    let program = Program::new(Default::default).thread(body);
    let options = Options {
        timeout: Some(Duration::from_secs(120)),
        ..Options::default()
    };
    match Checker::new(program.build()).run(&options).verdict {
        Verdict::Unsupported(reason) => reason.message,
        other => format!("{other:?}"),
    }
}

#[test]
fn the_state_and_the_statics_are_still_watched() {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    assert_eq!(
        verdict(|(cell, _)| cell.store(black_box(vec![1])[0], Relaxed)),
        "Verified"
    );
    assert!(verdict(|(_, hidden)| hidden.store(1, Relaxed)).contains("not a cell"));
    assert!(verdict(|_| _ = black_box(&COUNT).swap(1, Relaxed)).contains("a static"));
}

#[test]
fn a_count_on_the_heap_shows_when_the_attempt_is_repeated() {
    let said = verdict(|(cell, _)| {
        let tries = black_box(Box::new(Cell::new(0)));
        let is_tired = || tries.replace(tries.get() + 1) == 100;
        Checked::await_until(|| (cell.load(Relaxed) == 1 || is_tired()).then_some(()));
    });
    assert!(said.contains("side effect on the next"), "{said}");
}
