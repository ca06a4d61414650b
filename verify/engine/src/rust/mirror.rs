//! Finds a thread that tells itself from its twins by the order of their nodes' addresses.
//!
//! Symmetry skips the executions in which twins have changed places, and in those each has the
//! other's addresses. So some paths are rehearsed with the group's ranges of addresses in reverse
//! order. If a thread then takes other steps, the program is checked again without symmetry.

use super::access::ADDRESS_BITS;
use super::arena;
use super::history::{Script, Step};
use super::worker::Worker;
use std::sync::atomic::Ordering::Relaxed;

/// How many paths a worker rehearses.
const PATHS: usize = 64;

#[derive(Default)]
pub(super) struct Mirror {
    rehearsed: usize,
}

impl Mirror {
    pub fn offer(&mut self, worker: &Worker, thread: usize, steps: &[Step]) {
        if self.rehearsed == PATHS {
            return;
        }
        let group = worker.program.group(thread);
        let opposite = |member: usize| group.start + group.end - 1 - member;
        let owner = |step: &Step| {
            arena::owner((step.reply.value & ADDRESS_BITS) as usize).filter(|it| group.contains(it))
        };
        let is_twins = |step| owner(step).is_some_and(|owner| owner != thread);
        if group.len() == 1 || !steps.iter().any(is_twins) {
            return;
        }
        self.rehearsed += 1;
        let mut mirrored = steps.to_vec();
        for step in &mut mirrored {
            if let Some(owner) = owner(step) {
                let offset = step.reply.value - arena::start(owner) as u64;
                step.reply.value = offset + arena::start(opposite(owner)) as u64;
            }
        }
        let mut script = Script::new(&mirrored).by_line();
        script.addresses_of = Some(opposite(thread));
        let matched = worker.rehearse(thread, &script).matched;
        if matched < steps.len() && matched < worker.rehearse(thread, &Script::new(steps)).matched {
            worker.program.twins_differ.store(true, Relaxed);
        }
    }
}
