//! Rebuilding one graph, to see whether it is still a bug under other orderings.

use super::{Explorer, Flow, Stop};
use crate::Bug;
use crate::graph::{Clock, EventId, Graph, LANES};
use crate::thread::Op;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
struct Move {
    id: EventId,
    op: Op,
    reads_from: EventId,
    variant: u8,
    /// The rank of a write among those that come earlier in the witness, or a spawn's child.
    rank: u16,
}

/// The choices that lead to a bug, for [`Checker::replay`](crate::Checker::replay).
#[derive(Clone, Debug)]
pub struct Witness {
    moves: Arc<[Move]>,
    /// The bug needs load buffering, which the next write of this thread leads to.
    buffering: Option<usize>,
    /// The bug is one of the program's [follow-up](crate::front_end::FrontEnd::follow_up).
    pub(crate) is_of_follow_up: bool,
}

/// The moves that remain.
#[derive(Clone, Copy)]
pub(super) struct Script<'a>(&'a [Move], Option<usize>);

impl Witness {
    pub(super) fn then_buffering(self, writer: usize) -> Self {
        Self {
            buffering: Some(writer),
            ..self
        }
    }

    /// Lists the events so that each comes after its causes.
    pub(super) fn of(graph: &Graph) -> Self {
        let (mut moves, mut listed) = (Vec::new(), Clock::default());
        loop {
            let ready = (0..LANES).find_map(|thread| {
                let id = EventId::new(thread, listed.get(thread));
                let event = graph.threads[thread].get(id.index())?;
                let has_source =
                    event.reads_from == EventId::INITIAL || listed.contains(event.reads_from);
                let caused =
                    |other| other == thread || event.causes.get(other) <= listed.get(other);
                (has_source && (0..LANES).all(caused)).then_some((id, event))
            });
            let Some((id, event)) = ready else {
                return Self {
                    moves: moves.into(),
                    buffering: None,
                    is_of_follow_up: false,
                };
            };
            listed.include(id);
            let mut rank = event.rank;
            if event.op.is_write() {
                let earlier = &graph.at(event.location).writes[..usize::from(event.rank)];
                rank = earlier
                    .iter()
                    .filter(|&&write| listed.contains(write))
                    .count() as u16;
            }
            moves.push(Move {
                id,
                op: event.op,
                reads_from: event.reads_from,
                variant: event.variant,
                rank,
            });
        }
    }
}

impl<'a> Explorer<'a> {
    pub fn replay(&mut self, witness: &'a Witness) -> Option<Bug> {
        (self.twins, self.symmetry) = ([false; LANES], false);
        self.script = Some(Script(&witness.moves, witness.buffering));
        match *self.explore_from_start().err()? {
            Stop::Bug(bug) => Some(*bug),
            _ => None,
        }
    }

    fn buffer_before(&mut self, writer: usize) -> Flow {
        let mut action = self.pending_action(writer);
        self.choose_life(writer, &mut action)?;
        if !action.op.is_write() {
            return Ok(());
        }
        let mut write = self.blank(writer, &action);
        self.admit(writer, &action, &mut write)?;
        self.complete_write(writer, &mut write);
        self.explore_buffering(writer, &write)
    }

    /// Makes the next move, unless the program or the model now rules it out.
    pub(super) fn follow_script(&mut self) -> Flow {
        let Some((step, rest)) = self.script.and_then(|script| script.0.split_first()) else {
            if let Some(Script(_, Some(writer))) = self.script {
                return self.buffer_before(writer);
            }
            let fails = |op: &Op| *op == Op::Fail;
            let panicked = self.next_ops.iter().position(fails);
            return match (panicked, self.schedule()) {
                (Some(thread), _) => Err(self.failure_of(thread)),
                (None, Some(_)) => Ok(()),
                (None, None) => self.conclude(),
            };
        };
        self.script = self
            .script
            .map(|Script(_, buffering)| Script(rest, buffering));
        let thread = step.id.thread();
        if self.next_ops[thread] != step.op {
            return Ok(());
        }
        let mut action = self.pending_action(thread);
        self.choose_life(thread, &mut action)?;
        let mut event = self.blank(thread, &action);
        self.admit(thread, &action, &mut event)?;
        if step.op.is_read() {
            let rank = self.graph.rank(step.reads_from);
            let known = self.graph.at(event.location).write_at(rank) == step.reads_from;
            if known && rank >= self.read_floor(thread, &event) {
                self.add_read(thread, &action, &event, rank, step.variant)?;
            }
        } else if step.op.is_write() {
            self.complete_write(thread, &mut event);
            if self.ranks_for(thread, &event).contains(&step.rank.into()) {
                self.add_write(thread, &mut event, step.rank.into(), |this| this.descend())?;
            }
        } else if usize::from(step.variant) < self.alternatives(&action)
            && (!step.op.may_wait() || step.op == Op::BackOut || self.is_released(thread))
        {
            event.rank = step.rank;
            self.add_other(thread, &action, &mut event, step.variant)?;
        }
        Ok(())
    }
}
