//! Reads off the graph what a complete execution leaves in memory.

use super::Explorer;
use crate::front_end::{Cell, Change, Contents, Memory};
use crate::thread::Op;

impl Explorer<'_> {
    pub(super) fn memory(&self) -> Memory<'_> {
        let (graph, cache) = (&self.graph, &self.runner.cache);
        // Each with the life of the memory that it belongs to.
        let mut changes = Vec::new();
        let mut frees = Vec::from_iter(&graph.frees);
        let events = graph.threads.iter().flatten();
        for event in events.filter(|event| event.op == Op::Allocate) {
            let address = event.value as usize;
            let life = self.life_seen(address, &event.happens_before);
            frees.retain(|freed| freed.addresses.start != address || freed.life >= life);
            if let Contents::Bytes(bytes) = cache.trie.contents_of(event.node) {
                changes.push((life, Change::Contents(address, bytes)));
            }
        }
        for (info, accesses) in cache.registry.locations.iter().zip(&graph.locations) {
            if let Some(&last) = accesses.writes.last().filter(|_| !info.is_queue()) {
                let (address, size) = (info.address, info.size as u8);
                let change = Change::Value(Cell { address, size }, graph[last].value);
                changes.push((info.life, change));
            }
        }
        // The sort is stable, so in each life the contents stay before the values.
        changes.sort_by_key(|&(life, _)| life);
        let mut freed = Vec::from_iter(frees.iter().map(|freed| freed.addresses.clone()));
        freed.sort_unstable_by_key(|addresses| addresses.start);
        Memory {
            changes: changes.into_iter().map(|(_, change)| change).collect(),
            freed,
        }
    }
}
