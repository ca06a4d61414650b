//! The search: TruSt (Kokologiannakis, Marmanis, Gladstein and Vafeiadis, POPL 2022).
//!
//! A graph grows one event at a time, depth first. A [`read`] branches on the write that it sees.
//! A [`write`](mod@write) branches on its place in `co`, and on each earlier read that it can [`revisit`].
//! There is one graph, changed in place and restored on the way back, so memory is polynomial in
//! the size of one execution.

mod attempts;
mod branch;
mod buffering;
mod cursor;
mod event;
mod faults;
mod lifetime;
mod liveness;
mod memory;
mod other;
mod read;
mod replay;
mod report;
mod revisit;
mod schedule;
mod shared_heap;
mod spawn;
mod symmetry;
mod write;

pub(crate) use branch::{Split, Task};
pub use replay::Witness;

use crate::front_end::{FrontEnd, Settings, Threads};
use crate::graph::{Detached, EventId, Graph, LANES};
use crate::pool::Pool;
use crate::thread::{Cache, Heartbeat, NodeId, Op, PENDING, Runner, UNBORN};
use crate::{
    Bug, Counts, DependencyModel, Options, Orderings, Position, Site, Statistics, Unsupported,
};
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// The memory that all workers' tries may take together.
const TRIE_BYTES: usize = 64 << 20;

/// Why a search ended early.
pub(crate) enum Stop {
    Bug(Box<Bug>),
    Unsupported(Unsupported),
    /// Symmetry could lose executions of this program.
    Asymmetric,
    Cancelled,
}

/// An error leaves the graph as it stood, and the explorer must be reset.
type Flow = Result<(), Box<Stop>>;

/// What a worker has to tell when a run is over.
pub(crate) struct Findings {
    pub cache: Cache,
    pub sites: Vec<Site>,
    /// Where a thread stood in some blocked execution.
    pub blocked_at: Option<Position>,
    /// Why some execution was not followed to its end.
    pub cut: Option<Unsupported>,
    pub statistics: Statistics,
    /// Whether any threads were taken for twins.
    pub used_symmetry: bool,
}

/// What all workers of a search share.
#[derive(Clone, Copy)]
pub(crate) struct Search<'a> {
    pub settings: &'a Settings,
    pub options: &'a Options,
    pub pool: &'a Pool,
    pub inspector: Option<&'a dyn FrontEnd>,
    pub split: Split,
    /// It builds on the model of the options.
    pub dependency_model: Option<DependencyModel>,
}

pub(crate) struct Explorer<'a> {
    search: Search<'a>,
    options: &'a Options,
    runner: Runner<'a>,
    graph: Graph,
    /// The most threads that any graph has had.
    thread_count: usize,
    shared_heap: bool,
    real: shared_heap::RealRun,
    buffers_loads: bool,
    buffering: buffering::Buffering,
    /// The fingerprints of load-buffering races that need not be tried again.
    tried_races: FxHashSet<u128>,
    symmetry: bool,
    used_symmetry: bool,
    /// Each thread's next action, and a copy of its `op`.
    cursors: [NodeId; LANES],
    next_ops: [Op; LANES],
    /// Which roots are kept in order after the thread before them.
    twins: [bool; LANES],
    /// The orderings in force at each site that has been reached.
    orderings: Vec<Option<Orderings>>,
    /// For each stamp, the thread that moved, if no earlier thread could go on.
    firsts: Vec<Option<u8>>,
    /// The stamp of the next event.
    depth: u32,
    spurious_wakeups_left: u32,
    unusual_hints_left: u32,
    /// Stacks, of which each write that is being explored owns a part.
    revisitable: Vec<EventId>,
    detached: Vec<Detached>,
    path: branch::Path,
    script: Option<replay::Script<'a>>,
    /// Not yet added to the pool's.
    counts: Counts,
    statistics: Statistics,
    cut: Option<Unsupported>,
    blocked_at: Option<Position>,
    trie_bytes: usize,
}

impl<'a> Explorer<'a> {
    pub fn new(
        search: Search<'a>,
        threads: &'a mut dyn Threads,
        cache: Cache,
        heartbeat: Option<Arc<Heartbeat>>,
    ) -> Self {
        let Search {
            settings, options, ..
        } = search;
        let is_twin =
            |thread: usize| thread > 0 && settings.roots.get(thread).is_some_and(|root| root.twin);
        let twins = std::array::from_fn(|thread| options.symmetry && is_twin(thread));
        Self {
            search,
            options,
            runner: Runner::new(threads, settings, cache, heartbeat),
            graph: Graph::default(),
            thread_count: settings.roots.len(),
            shared_heap: settings.shared_heap,
            real: Default::default(),
            buffers_loads: options.load_buffering_races && !options.model.is_strong(),
            buffering: Default::default(),
            tried_races: FxHashSet::default(),
            symmetry: options.symmetry,
            used_symmetry: twins.contains(&true),
            cursors: [0; LANES],
            next_ops: [Op::Finish; LANES],
            twins,
            orderings: Vec::new(),
            firsts: Vec::new(),
            depth: 0,
            spurious_wakeups_left: 0,
            unusual_hints_left: 0,
            revisitable: Vec::new(),
            detached: Vec::new(),
            path: branch::Path::default(),
            script: None,
            counts: Counts::default(),
            statistics: Statistics::default(),
            cut: None,
            blocked_at: None,
            trie_bytes: TRIE_BYTES / options.jobs.max(1),
        }
    }

    /// Explores the pool's tasks until there are none.
    pub fn work(&mut self) {
        while let Some(task) = self.search.pool.take() {
            self.path = branch::Path::new(task);
            let result = self
                .explore_from_start()
                .map_err(|stop| self.give_up_symmetry(stop));
            self.search.pool.add(std::mem::take(&mut self.counts));
            self.search
                .pool
                .finish(result.err().map(|stop| (self.path.current(), *stop)));
        }
    }

    pub fn into_findings(self) -> Findings {
        let cache = self.runner.cache;
        let sources = cache.registry.sources.iter().zip(&self.orderings);
        let sites = sources.filter_map(|(source, reached)| {
            let (kind, declared) = reached.and(source.site).filter(|_| !source.internal)?;
            let position = source.position;
            Some(Site {
                position,
                kind,
                declared,
            })
        });
        Findings {
            sites: sites.collect(),
            cache,
            blocked_at: self.blocked_at,
            cut: self.cut,
            statistics: self.statistics,
            used_symmetry: self.used_symmetry,
        }
    }

    fn explore_from_start(&mut self) -> Flow {
        self.graph = Graph::default();
        self.revisitable.clear();
        self.detached.clear();
        self.depth = 0;
        self.spurious_wakeups_left = self.search.settings.spurious_wakeups;
        self.unusual_hints_left = self.search.settings.unusual_hints;
        self.real.abandon();
        let roots = match self.shared_heap {
            true => vec![PENDING; self.search.settings.roots.len()],
            false => self.runner.roots(),
        };
        for thread in 0..LANES {
            let unborn = UNBORN + thread as NodeId;
            self.move_to(thread, roots.get(thread).copied().unwrap_or(unborn));
        }
        self.explore()
    }

    /// Explores every extension of the graph, and leaves it as it was.
    fn explore(&mut self) -> Flow {
        if self.shared_heap && !self.catch_up() {
            return Ok(());
        }
        if self.script.is_some() {
            return self.follow_script();
        }
        let Some(thread) = self.schedule() else {
            return self.conclude();
        };
        let mut action = self.pending_action(thread);
        self.choose_life(thread, &mut action)?;
        let mut event = self.blank(thread, &action);
        self.admit(thread, &action, &mut event)?;
        match action.op {
            op if op.is_read() => self.explore_read(thread, &action, &event),
            op if op.is_write() => self.explore_write(thread, &mut event),
            _ => self.branch(self.alternatives(&action), |this, variant| {
                this.add_other(thread, &action, &mut event, variant as u8)
            }),
        }
    }

    /// Explores on from an event that has just been added.
    #[inline]
    fn descend(&mut self) -> Flow {
        self.depth += 1;
        self.explore()?;
        self.depth -= 1;
        Ok(())
    }
}
