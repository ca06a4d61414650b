//! A thread's accesses to cells, and its futex calls.
//!
//! None of these is inlined, so that what they leave on the stack lies below the thread's frames,
//! where [`locals::wipe`](super::locals::wipe) reaches it.

use super::audit;
use super::context::{Context, Override};
use crate::front_end::{Cell, Request, Wakeup};
use crate::{Mode, Position};
use std::sync::atomic::Ordering::Relaxed;

/// Above these bits, a pointer may carry a tag.
pub(super) const ADDRESS_BITS: u64 = (1 << 48) - 1;

/// The ordering of an access; `None` if it is plain.
type Atomicity = Option<Mode>;

impl Context<'_> {
    #[inline(never)]
    pub fn load(&self, at: Position, cell: Cell, mode: Atomicity) -> u64 {
        self.begin_read(at, cell);
        let request = match mode {
            Some(mode) => Request::load(at, cell, mode),
            None => Request::read(at, cell),
        };
        self.checked_read(at, cell, self.ask(request).value)
    }

    #[inline(never)]
    pub fn store(&self, at: Position, cell: Cell, value: u64, mode: Atomicity) {
        self.check_cell(at, cell);
        self.check_value(at, value);
        audit::note_store(self, at, cell, value);
        self.note_effect(at, cell.address);
        self.ask(match mode {
            Some(mode) => Request::store(at, cell, value, mode),
            None => Request::write(at, cell, value),
        });
    }

    /// The read half of a read-modify-write.
    #[inline(never)]
    pub fn update(&self, at: Position, cell: Cell, mode: Mode) -> u64 {
        self.begin_read(at, cell);
        self.checked_read(at, cell, self.ask(Request::update(at, cell, mode)).value)
    }

    /// The write half of a read-modify-write.
    #[inline(never)]
    pub fn commit(&self, at: Position, cell: Cell, old: u64, new: u64) {
        if new == old {
            audit::note_value(self, cell.address, new);
            return self.idle_commit.set(Some(new));
        }
        self.check_value(at, new);
        audit::note_store(self, at, cell, new);
        self.note_effect(at, cell.address);
        self.ask(Request::commit(new));
    }

    #[inline(never)]
    pub fn exchange(
        &self,
        at: Position,
        cell: Cell,
        [expected, new]: [u64; 2],
        weak: bool,
        [success, failure]: [Mode; 2],
    ) -> Result<(), u64> {
        self.begin_read(at, cell);
        let old = self.ask(Request::exchange(
            at, cell, expected, weak, success, failure,
        ));
        if old.variant != 0 {
            self.missed(at);
        }
        if old.value != expected || old.variant != 0 {
            return Err(self.checked_read(at, cell, old.value));
        }
        self.commit(at, cell, expected, new);
        Ok(())
    }

    #[inline(never)]
    pub fn fence(&self, at: Position, mode: Mode) {
        self.ask(Request::fence(at, mode));
    }

    /// Returns a [`Wakeup`].
    #[inline(never)]
    pub fn wait(&self, at: Position, cell: Cell, expected: u32, channel: u8, timed: bool) -> u8 {
        let _inside = Override::new(&self.in_program, false);
        self.begin_read(at, cell);
        self.note_if_unwinding(at);
        let timed = timed && self.times_out.get();
        let request = Request::futex_wait(at, cell, expected.into(), channel, timed);
        let wakeup = self.ask(request).variant;
        if wakeup != Wakeup::CHANGED {
            self.note_effect(at, 0);
        }
        if wakeup == Wakeup::TIMED_OUT {
            self.missed(at);
        }
        wakeup
    }

    #[inline(never)]
    pub fn wake(&self, at: Position, address: usize, channel: u8, all: bool) -> bool {
        self.note_effect(at, 0);
        let woke = self.ask(Request::futex_wake(at, address, channel, all));
        woke.value != 0
    }

    #[inline(never)]
    pub fn choose(&self, at: Position, count: u8) -> u8 {
        self.ask(Request::choose(at, count)).variant
    }

    #[inline(never)]
    pub fn hint(&self, at: Position) -> bool {
        self.ask(Request::hint(at)).variant != 0
    }

    #[inline(never)]
    pub fn observe(&self, at: Position, value: u64) {
        self.note_effect(at, 0);
        self.ask(Request::observe(at, value));
    }

    /// A token may serve as an identity, after which the threads of a group are no longer alike.
    #[inline(never)]
    pub fn token(&self) -> u32 {
        let program = &self.worker.program;
        if program.group(self.thread).len() > 1 {
            if self.untracked.get() {
                // It may be asked for in some runs only, so it cannot be a step.
                program.twins_differ.store(true, Relaxed);
            } else if !self.identified.replace(true) {
                self.ask(Request::identify(self.last_position()));
            }
        }
        self.thread as u32 + 1
    }

    /// Where `address` lies, if that is memory which only this run of the thread has.
    pub fn private_place(&self, address: usize) -> Option<&'static str> {
        if self.worker.is_on_a_stack(address) {
            Some("on a thread's stack")
        } else if self.worker.thread_locals.contains(&address) {
            Some("in a thread-local variable")
        } else if self.blocks.borrow().contains(address) {
            Some("in a `Box`, a `Vec` or the like that a thread has made")
        } else {
            None
        }
    }

    fn begin_read(&self, at: Position, cell: Cell) {
        self.check_cell(at, cell);
        audit::note_read(self, at, cell);
        self.end_idle_round(at);
    }

    fn check_cell(&self, at: Position, cell: Cell) {
        if let Some(place) = self.private_place(cell.address) {
            self.refuse_private(at, "this cell is", place);
        }
        if self.blocks.borrow().has_released(cell.address) {
            self.fail_after_free(at, "has freed a `Box` or the like, and touches it at");
        }
        audit::note_access(cell.address);
    }

    fn check_value(&self, at: Position, value: u64) {
        if let Some(place) = self.private_place((value & ADDRESS_BITS) as usize) {
            self.refuse_private(at, "this shares a pointer to data", place);
        }
    }

    /// A pointer to a stack can also come from a node's first contents. It cannot be refused there,
    /// as padding often holds one.
    fn checked_read(&self, at: Position, cell: Cell, value: u64) -> u64 {
        audit::note_value(self, cell.address, value);
        if self.worker.is_on_a_stack((value & ADDRESS_BITS) as usize) {
            self.refuse_private(at, "this reads a pointer to data", "on a thread's stack");
        }
        value
    }

    /// Refuses a new node that holds a pointer to the thread's own memory.
    pub fn check_contents(&self, at: Position, mut words: impl Iterator<Item = u64>) {
        let in_heap = |word| self.blocks.borrow().find((word & ADDRESS_BITS) as usize);
        if words.any(|word| in_heap(word).is_some()) {
            let place = "in a `Box`, a `Vec` or the like that a thread has made";
            self.refuse_private(at, "this node holds a pointer to data", place);
        }
    }

    #[cold]
    fn refuse_private(&self, at: Position, what: &str, place: &str) -> ! {
        self.in_program.set(false);
        let remedy = "keep shared data in cells of the program's state, or of a node from \
                      `with_node` or `allocate`";
        self.refuse(at, format!("{what} {place}; {remedy}"))
    }
}
