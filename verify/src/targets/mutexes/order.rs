//! In which order threads enter a lock, judged from whole executions.
//!
//! The algorithms carry no ghost code. A thread queues with one access to one cell, so the order of
//! queueing is the coherence order of that cell. The order of entry is the value of a counter.

use vsync_locks::{Algorithm, Plain};
use vsyncer::clients::Client;
use vsyncer::{Checked, Execution, Placement, Program, Step, StepKind, observe};

/// The access by which a thread queues.
#[derive(Clone, Copy)]
pub enum Doorway {
    /// Its first atomic access.
    FirstAccess,
    /// Its first read-modify-write in this file. A thread without one took a fast path.
    UpdateIn(&'static str),
}

/// What an execution must satisfy.
#[derive(Clone, Copy)]
pub enum Rule {
    /// Of the threads that queue on the same cell after a waiter, at most so many enter before it.
    Passes(Doorway, usize),
    /// Threads enter in batches. A batch is of one NUMA node, has at most `longest` threads, and
    /// begins with the one that queued on the global lock, in whose order the batches enter.
    Batches { longest: Option<usize> },
    /// The order of entry is the order of queueing, cut into segments that are each reversed.
    Segments,
}

impl Rule {
    pub const FIFO: Self = Self::Passes(Doorway::FirstAccess, 0);

    fn claim(self) -> String {
        match self {
            Self::Passes(_, 0) => "threads of one queue enter in the order of queueing".into(),
            Self::Passes(_, most) => format!("a waiter is passed by at most {most}"),
            Self::Segments => "a segment enters newest first, and before any later thread".into(),
            Self::Batches { longest: None } => "batches of one node enter unbroken".into(),
            Self::Batches {
                longest: Some(longest),
            } => {
                format!("a node keeps the global lock for at most {longest} threads")
            }
        }
    }

    fn judge(self, execution: &Execution) -> Result<(), String> {
        let entrants = entrants(execution);
        match self {
            Self::Passes(doorway, most) => {
                let doorways = entrants.iter().map(|entrant| entrant.doorway(doorway));
                at_most_passes(execution, doorways, most)
            }
            Self::Segments => in_segments(execution, &entrants),
            Self::Batches { longest } => {
                in_batches(execution, &entrants, longest.unwrap_or(usize::MAX))
            }
        }
    }
}

/// A thread, up to its critical section.
struct Entrant<'a> {
    steps: &'a [Step],
    node: u32,
}

impl<'a> Entrant<'a> {
    fn updates(&self) -> impl Iterator<Item = &'a Step> + use<'a> {
        let steps = self.steps.iter();
        steps.filter(|step| step.kind == StepKind::UpdateRead)
    }

    fn doorway(&self, doorway: Doorway) -> Option<&'a Step> {
        match doorway {
            Doorway::FirstAccess => self.steps.iter().find(|step| step.mode.is_some()),
            Doorway::UpdateIn(file) => self.updates().find(|s| s.position.file.ends_with(file)),
        }
    }
}

/// The threads, in the order in which they entered.
fn entrants(execution: &Execution) -> Vec<Entrant<'_>> {
    let mut threads = Vec::from_iter(&execution.threads);
    threads.sort_by_key(|thread| &thread.observed);
    let is_critical = |step: &Step| step.position.file == file!();
    let entrants = threads.into_iter().map(|thread| Entrant {
        steps: thread.steps.split(is_critical).next().unwrap_or_default(),
        node: thread.placement.numa_node,
    });
    entrants.collect()
}

/// How many writes to its cell come before `read`.
fn place(execution: &Execution, read: &Step) -> usize {
    let cell = &execution.locations[read.location.expect("a doorway accesses a cell")];
    let mut writes = cell.coherence.iter();
    let source = writes.position(|&write| Some(write) == read.reads_from);
    source.map_or(0, |index| index + 1)
}

/// `doorways` are in the order of entry.
fn at_most_passes<'a>(
    execution: &Execution,
    doorways: impl Iterator<Item = Option<&'a Step>>,
    most: usize,
) -> Result<(), String> {
    let doorways = Vec::from_iter(doorways.flatten());
    for (rank, waiter) in doorways.iter().enumerate() {
        let queued_later = |other: &&&Step| {
            other.location == waiter.location && place(execution, other) > place(execution, waiter)
        };
        let passes = doorways[..rank].iter().filter(queued_later).count();
        if passes > most {
            return Err(format!(
                "a waiter was passed by {passes} of the threads that queued after it"
            ));
        }
    }
    Ok(())
}

fn in_segments(execution: &Execution, entrants: &[Entrant]) -> Result<(), String> {
    let doorways = entrants
        .iter()
        .flat_map(|e| e.doorway(Doorway::FirstAccess));
    let mut places = Vec::from_iter(doorways.map(|doorway| place(execution, doorway)));
    places.chunk_by_mut(|a, b| a > b).for_each(<[_]>::reverse);
    match places.is_sorted() {
        true => Ok(()),
        false => Err("a thread entered in the middle of another segment".into()),
    }
}

fn in_batches(execution: &Execution, entrants: &[Entrant], longest: usize) -> Result<(), String> {
    // The first to enter has nobody to inherit the global lock from, so it took that last.
    let global = entrants[0].updates().last().and_then(|step| step.location);
    let on_global = |step: &&Step| step.location == global;
    let follows = |entrant: &Entrant| entrant.updates().find(on_global).is_none();
    for batch in entrants.chunk_by(|_, next| follows(next)) {
        if batch.len() > longest {
            return Err(format!("a batch had {} threads", batch.len()));
        }
        if batch.iter().any(|entrant| entrant.node != batch[0].node) {
            return Err("a batch had threads of two nodes".into());
        }
    }
    let leaders = entrants.iter().map(|e| e.updates().find(on_global));
    at_most_passes(execution, leaders, 0)
}

/// The paper's client with a thread on each of `nodes`, whose executions must satisfy `rules`.
pub fn client<A>(name: &str, nodes: &[u32], rules: &[Rule]) -> Client
where
    A: Algorithm<Platform = Checked> + 'static,
{
    let (placed, judged) = (nodes.to_vec(), rules.to_vec());
    let client = Client::new(name, nodes.len(), move |threads| {
        let rules = judged.clone();
        let mut program = Program::new(|| (A::UNLOCKED, Plain::<Checked, u64>::new(0)))
            .inspect(move |execution| rules.iter().try_for_each(|rule| rule.judge(execution)));
        let mut nodes = Vec::from_iter(placed.iter().copied().cycle().take(threads));
        nodes.sort_unstable();
        for group in nodes.chunk_by(|a, b| a == b) {
            let (numa_node, slot) = (group[0], 0);
            // SAFETY: the checker touches no memory, and reports a race as the lock's bug.
            let enter = |(lock, entered): &(A, Plain<Checked, u64>)| unsafe {
                lock.run(|| {
                    let rank = entered.read();
                    entered.write(rank + 1);
                    observe(rank);
                });
            };
            program = program.threads_at(group.len(), Placement { numa_node, slot }, enter);
        }
        program
    });
    let client = client.nodes(nodes).proves("mutual exclusion");
    let claims = rules.iter().map(|rule| rule.claim());
    claims.fold(client, Client::proves)
}
