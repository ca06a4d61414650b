//! The memory models.
//!
//! The explorer itself keeps every graph coherent (by [`Graph::floor`]), its read-modify-writes
//! atomic, and `po ∪ rf` acyclic. What differs between models is here: how events synchronise, and
//! one more relation that must have no cycle.

mod seq_cst;
mod store_order;
mod synchronise;

use crate::Model;
use crate::graph::{EventId, Graph};

impl Model {
    /// Whether a graph that was consistent without its `last` event still is.
    ///
    /// It always is if that event writes, or reads, the end of `co`: then no edge leaves it.
    pub(crate) fn allows(self, graph: &Graph, last: EventId) -> bool {
        match self {
            Self::Rc20 | Self::Rc11 => seq_cst::is_acyclic(graph, last),
            Self::Tso => store_order::is_acyclic(graph, last, true),
            Self::Sc => store_order::is_acyclic(graph, last, false),
        }
    }
}
