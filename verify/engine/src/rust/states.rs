//! Tells when a loop brings its thread back to a state that it has had: the same registers, frames
//! and heap blocks.

use super::context::{Context, Override, Source};
use super::history::{Rehearsal, Script, Step};
use super::{heap, machine};
use std::ops::Range;
use std::ptr;

/// Two numbers of rounds after which a thread has the same state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Recurrence {
    pub first: usize,
    pub again: usize,
}

impl Recurrence {
    /// Whether the state stays as it is after the first of the two.
    pub fn settles(self) -> bool {
        self.again == self.first + 1
    }
}

impl Context<'_> {
    /// Rehearses the thread up to the start of `round`, and then so many `rounds` at most. Returns
    /// `None` if it leaves the loop, or no state comes back, or its state cannot be seen.
    pub fn recurrence(
        &self,
        history: &[Step],
        round: Range<usize>,
        rounds: usize,
    ) -> Option<Recurrence> {
        if !heap::is_watched() {
            return None;
        }
        let mut script = Script::repeating(&history[..round.end], round, rounds - 1);
        script.compares_states = true;
        self.worker.states.borrow_mut().clear();
        self.worker.rehearse(self.thread, &script).recurrence
    }

    /// Whether this is a rehearsal that compares the thread's states.
    #[inline]
    pub fn compares_states(&self) -> bool {
        matches!(self.source, Source::Rehearsal(script, _) if script.compares_states)
    }

    /// Notes the state, if a round begins with the next step. The caller is the thread's own code.
    #[inline(always)]
    pub fn visit_state(&self) {
        // SAFETY: the function gets this context.
        unsafe { machine::with_registers_on_stack(ptr::from_ref(self).cast(), visit_state) }
    }
}

/// # Safety
/// `context` is that of the running thread, all of whose state lies on its stack above `bottom`.
unsafe extern "C" fn visit_state(context: *const (), bottom: usize) {
    // SAFETY: the caller vouches for it.
    let context = unsafe { &*context.cast::<Context>() };
    let Source::Rehearsal(script, outcome) = context.source else {
        return;
    };
    let _inside = Override::new(&context.in_program, false);
    let mut states = context.worker.states.borrow_mut();
    let again = states.len();
    if context.next_step() != script.start_of_round(again) {
        return;
    }
    let (frames, mut copy) = (
        bottom..context.stack_top.get(),
        context.worker.round_copy.borrow_mut(),
    );
    // SAFETY: these are the frames of the running thread.
    let state = unsafe { copy.fingerprint(frames, &context.blocks.borrow()) };
    let first = states.insert(state, again);
    drop((states, copy));
    if let Some(first) = first {
        outcome.update(|so_far| Rehearsal {
            recurrence: Some(Recurrence { first, again }),
            ..so_far
        });
        context.stop();
    }
}
