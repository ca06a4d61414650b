//! Seeds for threads that share a heap, which cannot be run one by one with any values.
//!
//! The draft keeps every event as it is. One real run, in which the read is given the promised value,
//! then shows whether the threads take the same steps and the write comes out the same. That they do
//! with two different values is the evidence that the write does not depend on the read.

use super::draft::Draft;
use crate::explore::Explorer;
use crate::explore::shared_heap::is_small;
use crate::front_end::Contents;
use crate::graph::{Clock, EventId, LANES};
use crate::thread::{NodeId, Op, PENDING, UNBORN, narrow};

/// How often a seed is run for its earlier promises to settle.
const MAX_RUNS: usize = 4;

impl Explorer<'_> {
    /// The events in `kept`, with `read` seeing `write`, and ranks as a run of them has.
    pub(super) fn copy_draft(&self, read: EventId, write: EventId, kept: &Clock) -> Draft {
        let events = |thread: usize| self.graph.threads[thread][..kept.get(thread)].to_vec();
        let mut draft = Draft {
            threads: (0..self.thread_count).map(events).collect(),
            replies: Default::default(),
            promised: [&self.buffering.early[..], &[read]].concat(),
        };
        for event in draft.threads.iter_mut().flatten() {
            event.rank *= 1 + u16::from(event.op.is_write());
        }
        draft.threads[read.thread()][read.index()].reads_from = write;
        draft
    }

    /// Gives a draft the values of one run of the graph, in which `write` may be yet to be added.
    /// False if there is no such run.
    pub(super) fn take_real_values(
        &mut self,
        draft: &mut Draft,
        write: EventId,
        added: bool,
    ) -> bool {
        let writer = write.thread();
        let pending = if added {
            None
        } else {
            self.graph.threads[writer].pop()
        };
        let ran = self.run_to_action_of(writer);
        if let Some(mut pending) = pending {
            pending.value = self.runner.action(pending.node).value;
            self.graph.threads[writer].push(pending);
        }
        // A run changes the values of its nodes, so the seed needs its own.
        for (new, old) in draft.threads.iter_mut().zip(&self.graph.threads) {
            for (new, old) in new.iter_mut().zip(old) {
                let action = *self.runner.action(old.node);
                new.node = (self.runner.cache.trie).insert(None, action, Contents::Zeroed);
                new.value = old.value;
            }
        }
        ran
    }

    /// Runs the seed, in which `read` is the newest to be promised a value, and sees that all
    /// promises are kept.
    pub(super) fn keeps_promises(&mut self, read: EventId) -> bool {
        let event = self.graph[read];
        let promised = self.graph[event.reads_from].value;
        let action = self.runner.action(event.node);
        let updates = action.updates(narrow(promised, event.bytes), event.variant);
        if promised == event.value || updates != event.updates {
            return false;
        }
        self.runner.threads.speculating(true);
        let (counts, cuts, cut) = (self.counts, self.statistics.cut, self.cut.clone());
        let (sent, written) = (
            self.values_after(read, true),
            self.values_after(read, false),
        );
        let mut kept = false;
        for _ in 0..MAX_RUNS {
            if !self.may_promise()
                || !self.run_seed()
                || self.graph[event.reads_from].value != promised
            {
                break;
            }
            if self.values_after(read, true) != sent {
                break;
            }
            let graph = &self.graph;
            let is_kept =
                |&early: &EventId| graph[early].value == graph[graph[early].reads_from].value;
            if self.buffering.early.iter().all(is_kept) {
                kept = true;
                break;
            }
        }
        self.buffering.hides_dependency = self.values_after(read, false) != written;
        // A run that leaves the seed is no execution that was cut.
        (self.counts, self.statistics.cut, self.cut) = (counts, cuts, cut);
        self.real.abandon();
        self.runner.threads.speculating(false);
        self.reset_cursors();
        kept
    }

    /// The values that the thread of `read` goes on to write to other cells, or only those that other
    /// threads read. Addresses are left out, as they differ from run to run.
    fn values_after(&self, read: EventId, only_sent: bool) -> Vec<u64> {
        let (graph, thread) = (&self.graph, read.thread());
        let later = graph.span(thread, read.index()..graph.threads[thread].len());
        let writes = later
            .filter(|(_, event)| event.op.is_write() && event.location != graph[read].location);
        let sent = writes.filter(|&(id, event)| {
            let mut readers = graph.at(event.location).reads.iter();
            !only_sent
                || readers
                    .any(|&reader| reader.thread() != thread && graph[reader].reads_from == id)
        });
        sent.map(|(_, event)| event.value)
            .filter(|&value| is_small(value))
            .collect()
    }

    fn may_promise(&mut self) -> bool {
        let allowed = self.buffering.early.iter().all(|&early| {
            let read = &self.graph[early];
            let address = self.runner.cache.registry.locations[usize::from(read.location)].address;
            (self.runner.threads).may_speculate(address, self.graph[read.reads_from].value)
        });
        self.statistics.vetoed += u64::from(!allowed);
        allowed
    }

    fn reset_cursors(&mut self) {
        for thread in 0..LANES {
            let is_root = thread < self.search.settings.roots.len();
            let started = is_root || !self.graph.threads[thread].is_empty();
            self.move_to(
                thread,
                if started {
                    PENDING
                } else {
                    UNBORN + thread as NodeId
                },
            );
        }
    }

    /// Runs the program through the seed, and no thread further than it must.
    fn run_seed(&mut self) -> bool {
        self.reset_cursors();
        let mut joined = [false; LANES];
        for event in self.graph.threads.iter().flatten() {
            match event.op {
                Op::Join => joined[event.value as usize] = true,
                Op::JoinAll => joined = [true; LANES],
                _ => {}
            }
        }
        let lengths: [usize; LANES] =
            std::array::from_fn(|thread| self.graph.threads[thread].len());
        self.run_again()
            && self.run_on(|id| id.index() + 1 < lengths[id.thread()] || joined[id.thread()])
    }
}
