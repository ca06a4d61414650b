//! What the shared clients have in common: threads that play roles, and the guarded counter.

use super::Client;
use vsync_locks::Plain;
use vsyncer_engine::{Builder, Checked, Placement};

/// How many threads there are, and where.
#[derive(Clone, PartialEq)]
pub(crate) struct ThreadLayout {
    pub threads: usize,
    pub nodes: Vec<u32>,
    pub slots: Vec<u32>,
}

impl ThreadLayout {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            threads,
            nodes: Vec::new(),
            slots: Vec::new(),
        }
    }

    /// A role for each thread. Threads past the end of `roles` repeat the last.
    pub(super) fn assign<R: Clone>(&self, roles: &[R]) -> Vec<R> {
        let padded = roles.iter().chain(roles.last().into_iter().cycle());
        padded.take(self.threads).cloned().collect()
    }

    /// Adds the threads. Those with the same role and placement form a symmetric group.
    pub(super) fn spawn<S, R>(
        &self,
        mut builder: Builder<S>,
        roles: &[R],
        play: impl Fn(&S, &R) + Clone + Send + Sync + 'static,
    ) -> Builder<S>
    where
        S: Send + Sync + 'static,
        R: Clone + PartialEq + Send + Sync + 'static,
    {
        let pick = |list: &[u32], thread| list.iter().copied().cycle().nth(thread).unwrap_or(0);
        let mut groups: Vec<(_, usize)> = Vec::new();
        for (thread, role) in self.assign(roles).into_iter().enumerate() {
            let key = (role, pick(&self.nodes, thread), pick(&self.slots, thread));
            match groups.iter_mut().find(|(other, _)| *other == key) {
                Some((_, size)) => *size += 1,
                None => groups.push((key, 1)),
            }
        }
        for ((role, numa_node, slot), size) in groups {
            let (play, placement) = (play.clone(), Placement { numa_node, slot });
            builder = builder.threads_at(size, placement, move |state| play(state, &role));
        }
        builder
    }
}

/// A client that guards a counter and places its threads with a [`ThreadLayout`].
#[track_caller]
pub(super) fn counting_client<S: Send + Sync + 'static>(
    name: impl Into<String>,
    threads: usize,
    make: impl Fn(&ThreadLayout) -> Builder<S> + Send + Sync + 'static,
) -> Client {
    let mut client = Client::with_layout(name, threads, make).proves("mutual exclusion");
    client.files.push(file!());
    client
}

/// A lock and the data under it.
pub(super) struct Guarded<L> {
    pub lock: L,
    counter: Plain<Checked, usize>,
}

impl<L> Guarded<L> {
    pub fn new(lock: L) -> Self {
        let counter = Plain::new(0);
        Self { lock, counter }
    }

    pub fn count(&self) -> usize {
        // SAFETY: the checker touches no memory, and reports a race as the lock's bug.
        unsafe { self.counter.read() }
    }

    /// Returns the new count.
    pub fn increment(&self) -> usize {
        let count = self.count() + 1;
        // SAFETY: the checker touches no memory, and reports a race as the lock's bug.
        unsafe { self.counter.write(count) };
        count
    }

    pub fn assert_count(&self, least: usize, most: usize) {
        let count = self.count();
        assert!((least..=most).contains(&count), "an increment was lost");
    }
}
