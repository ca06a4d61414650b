//! Happens-before, as RC11 defines it (Lahav, Vafeiadis, Kang, Hur and Dreyer, PLDI 2017).
//!
//! Each function completes an event that is, or is about to be, in the graph as `id`.
//!
//! A futex's queue follows a rule of its own in every model: a wake releases, a sleep acquires.

use crate::Model;
use crate::graph::{Clock, Event, EventId, Graph};
use crate::thread::{Op, WHOLE};

/// Adds to `clock` what was released by the writes whose bytes `read` sees.
#[inline]
fn acquire(graph: &Graph, read: &Event, clock: &mut Clock) {
    let source = &graph[read.reads_from];
    if source.bytes == WHOLE {
        return clock.join(&source.released);
    }
    let mut wanted = read.bytes;
    for &write in graph.at(read.location).writes[..source.rank.into()]
        .iter()
        .rev()
    {
        if graph[write].bytes & wanted != 0 {
            clock.join(&graph[write].released);
            wanted &= !graph[write].bytes;
        }
    }
}

impl Model {
    #[inline]
    pub(crate) fn synchronise_read(self, graph: &Graph, read: &mut Event) {
        if read.reads_from == EventId::INITIAL {
            return;
        }
        let write = &graph[read.reads_from];
        read.causes.join(&write.causes);
        let acquires = match read.op {
            Op::Sleep => true,
            Op::WakeOne | Op::WakeAll | Op::Merge => false,
            _ => read.mode.acquires() || self.is_strong() && !read.plain,
        };
        if acquires {
            let mut happens_before = read.happens_before;
            acquire(graph, read, &mut happens_before);
            read.happens_before = happens_before;
        }
    }

    #[inline]
    pub(crate) fn synchronise_write(self, graph: &Graph, id: EventId, write: &mut Event) {
        let events = &graph.threads[id.thread()][..id.index()];
        if write.op == Op::QueueCommit {
            if events[events.len() - 1].op != Op::Sleep {
                write.released = write.happens_before;
            }
        } else if write.plain {
            return;
        } else if write.mode.releases() || self.is_strong() {
            write.released = write.happens_before;
        } else {
            if let Some(fence) = events.get(usize::from(write.release_fence).wrapping_sub(1)) {
                write.released = fence.happens_before;
            }
            if self == Self::Rc11 {
                let mut own = graph.at(write.location).writes.iter().rev();
                let is_earlier = |other: EventId| other.thread() == id.thread() && other < id;
                let head = own.find(|&&other| is_earlier(other) && graph[other].mode.releases());
                if let Some(&head) = head {
                    write.released.join(&graph[head].happens_before);
                }
            }
        }
        // A read-modify-write continues the release sequence of the write that it read.
        if write.op.is_commit() {
            let read = &events[events.len() - 1];
            if read.reads_from != EventId::INITIAL && read.op != Op::Merge {
                acquire(graph, read, &mut write.released);
            }
        }
    }

    pub(crate) fn synchronise_fence(self, graph: &Graph, id: EventId, fence: &mut Event) {
        let events = &graph.threads[id.thread()][..id.index()];
        if fence.mode.acquires() {
            let is_acquire_fence = |event: &Event| event.op == Op::Fence && event.mode.acquires();
            for read in events
                .iter()
                .rev()
                .take_while(|event| !is_acquire_fence(event))
            {
                let atomic =
                    !read.plain && (read.op.is_value_read() || read.op == Op::FutexCompare);
                if atomic && read.reads_from != EventId::INITIAL {
                    acquire(graph, read, &mut fence.happens_before);
                }
            }
        }
        if fence.mode.releases() {
            fence.release_fence = events.len() as u16 + 1;
        }
    }
}
