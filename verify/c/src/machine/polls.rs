//! Cuts short a loop that gives up after a number of rounds; see [`Poll`].
//!
//! A round is idle if it changes nothing but the counter. The first idle round stands for any number
//! of them: from then on the thread may choose to give up at each test, and an execution with a
//! second idle round is dropped.

use super::{Flow, Frame, Thread};
use crate::code::{BlockId, Poll};
use vsyncer_engine::front_end::Request;

/// A counted loop that a frame has entered.
#[derive(Clone)]
pub struct Progress {
    head: BlockId,
    /// When the current round began: the thread's state but for the counter, and its counts.
    state: u128,
    requests: usize,
    effects: usize,
    has_idled: bool,
    /// The test and the exit, once it is to give up.
    exit: Option<(BlockId, BlockId)>,
}

impl Frame {
    /// Where the branch that ends the current block must go, if it tests such a loop's counter.
    pub(super) fn forced_exit(&mut self) -> Option<BlockId> {
        let index = self
            .polls
            .iter()
            .position(|poll| poll.exit.is_some_and(|(test, _)| test == self.block))?;
        self.polls.remove(index).exit.map(|(_, exit)| exit)
    }
}

impl Thread<'_> {
    pub(super) fn reach_poll_head(&mut self, poll: &Poll) -> Flow<()> {
        if self.is_setting_up() {
            return Ok(());
        }
        // A fence counts, as it orders the reads of the round before.
        let (requests, held_back) = (
            &self.requests,
            usize::from(self.requests.idle_commit.is_some()),
        );
        let effects = requests.effects + held_back - requests.idle_commits + requests.fences;
        let (state, frame) = (self.fingerprint(Some(&poll.state)), self.frame());
        let head = frame.block;
        let then = frame
            .polls
            .iter()
            .position(|known| known.head == head)
            .map(|index| frame.polls.remove(index));
        let then = then.filter(|_| poll.latches.contains(&frame.came_from));
        let had_idled = then.as_ref().is_some_and(|then| then.has_idled);
        let is_idle = then.is_some_and(|then| {
            (then.state, then.effects) == (state, effects) && then.requests != self.requests.count
        });
        if had_idled && is_idle {
            return Err(self.end(Request::discard));
        }
        let has_idled = had_idled || is_idle;
        let gives_up = has_idled && self.ask(|at| Request::choose(at, 2))?.variant == 1;
        let exit = gives_up.then_some((poll.test, poll.exit));
        let progress = Progress {
            head,
            state,
            requests: self.requests.count,
            effects,
            has_idled,
            exit,
        };
        self.frame().polls.push(progress);
        Ok(())
    }
}
