//! Finds a thread that reads a cell's memory directly, as through `as_ptr`.
//!
//! In the search that memory keeps its first value, whatever the threads store. So the audit puts
//! the stored values there, and runs the threads again. They must take the same steps. This
//! finds what [traps](Monitor::with_traps) cannot: a read of a static, or one that begins before the
//! cell.

use super::monitor::Monitor;
use crate::Position;
use crate::front_end::Cell;
use crate::rust::access::ADDRESS_BITS;
use crate::rust::arena;
use std::collections::BTreeMap;
use std::ops::Range;
use std::ptr;

/// How many of the values that are stored in one cell are tried.
pub(super) const VALUES: usize = 4;

const RAW_READ: &str = "a thread reads the cell that this writes through a raw pointer, such as \
    one from `as_ptr`, which the checker does not see; use `load` or `read`";

#[derive(Clone, Copy)]
struct Store {
    cell: Cell,
    value: u64,
    at: Position,
}

impl Store {
    fn addresses(&self) -> Range<usize> {
        self.cell.address..self.cell.address.saturating_add(self.cell.size.into())
    }

    fn points_to_a_node(&self) -> bool {
        arena::owner((self.value & ADDRESS_BITS) as usize).is_some()
    }

    /// Exchanges its value with that in the cell's memory.
    fn swap(&mut self) {
        let (address, size) = (self.cell.address, self.cell.size.into());
        let mut bytes = self.value.to_le_bytes();
        let memory = ptr::with_exposed_provenance_mut(address);
        // SAFETY: the monitor watches the cell, and so lets this write go on. Both processors are
        // little-endian.
        unsafe { ptr::swap_nonoverlapping(memory, bytes.as_mut_ptr(), size) };
        self.value = u64::from_le_bytes(bytes);
    }
}

/// The first few different values that the audited paths store in each cell, by its address.
#[derive(Clone, Default)]
pub(super) struct Stores(BTreeMap<usize, Vec<Store>>);

impl Stores {
    pub fn note(&mut self, at: Position, cell: Cell, value: u64) {
        let known = self.0.entry(cell.address).or_default();
        if known.len() < VALUES && known.iter().all(|store| store.value != value) {
            known.push(Store { cell, value, at });
        }
    }

    /// The addresses of each cell that is written.
    pub fn cells(&self) -> impl Iterator<Item = Range<usize>> {
        self.0.values().map(|stores| stores[0].addresses())
    }

    /// Whether any cell has a value that is number `round` among its own.
    pub fn has_round(&self, round: usize) -> bool {
        self.0.values().any(|stores| round < stores.len())
    }

    /// For each cell of older memory, the value that is number `round` among its own.
    fn of_round(&self, monitor: &Monitor, round: usize) -> Vec<Store> {
        let stores = self.0.values().filter_map(|it| it.get(round).copied());
        stores
            .filter(|it| monitor.watches(&it.addresses()))
            .collect()
    }

    /// Runs `body` with the values of `round` in the cells' memory, but for pointers to threads'
    /// nodes, which have no contents there.
    pub fn with_round(&self, monitor: &Monitor, round: usize, body: impl FnOnce()) {
        let mut stores = self.of_round(monitor, round);
        stores.retain(|store| !store.points_to_a_node());
        with_stored(monitor, &mut stores, body);
    }

    pub fn with_round_and_pointers(&self, monitor: &Monitor, round: usize, body: impl FnOnce()) {
        with_stored(monitor, &mut self.of_round(monitor, round), body);
    }

    /// The child's answer, if some stored value makes a thread `depart` from its path.
    pub fn refusal(&self, monitor: &Monitor, departs: impl Fn() -> bool) -> Option<String> {
        let matters = |stores: &mut [Store]| with_stored(monitor, stores, &departs);
        (0..VALUES).find_map(|round| {
            let mut stores = self.of_round(monitor, round);
            let first = stores.first()?.at;
            matters(&mut stores).then(|| {
                let alone = stores.iter().find(|&&store| matters(&mut [store]));
                super::encode(alone.map_or(first, |store| store.at), RAW_READ)
            })
        })
    }
}

/// Runs `body` with the values of `stores` in their cells' memory.
fn with_stored<T>(monitor: &Monitor, stores: &mut [Store], body: impl FnOnce() -> T) -> T {
    monitor.begin_path(true);
    stores.iter_mut().for_each(Store::swap);
    let result = body();
    monitor.begin_path(true);
    stores.iter_mut().rev().for_each(Store::swap);
    result
}
