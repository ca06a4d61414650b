//! What the NUMA-aware locks have in common.

use crate::cell::Padded;
use crate::platform::{Knob, Platform};

/// The NUMA nodes that per-node state tells apart. Further nodes share it, modulo this.
pub(in crate::mutex) const NODES: usize = 16;

/// How many times in a row a lock may stay on one NUMA node while others wait.
pub(in crate::mutex) const LOCAL_HANDOVERS: Knob = Knob {
    name: "local-handovers",
    shipped: 64,
    checked: 2,
};

pub(in crate::mutex) type PerNode<T> = [Padded<T>; NODES];

#[inline]
pub(in crate::mutex) fn of_this_node<P: Platform, T>(all: &PerNode<T>) -> &T {
    &all[P::numa_node() as usize % NODES]
}
