//! Read-copy update. The figures are those of the paper that `locks/src/rcu.rs` cites.

use std::sync::atomic::Ordering::*;
use vsync_locks::rcu::{Rcu, Reader};
use vsync_locks::{Atomic, Plain, Platform};
use vsyncer::clients::Client;
use vsyncer::command::Target;
use vsyncer::{Builder, Checked, Program, observe, retire};

const LAW: &str = "no read-side section spans a grace period";

pub fn targets() -> Vec<Target> {
    let message_passing = watchers("figure-10", read_after_then_before);
    let target = Target::new(
        "rcu",
        "user-space read-copy update",
        message_passing.clone(),
    )
    .sources(&["locks/src/rcu.rs"])
    .uses(&["locks/src/mutex/tristate.rs"])
    .clients([
        message_passing,
        watchers("figure-11", read_before_then_after),
        watchers("nested", read_around_inner_section).proves("sections nest"),
        reclaimers("two-grace-periods", &[2], 1),
        reclaimers("two-sections", &[1], 2),
        reclaimers("two-of-each", &[2], 2).threads(2),
        reclaimers("two-updaters", &[1, 1], 1),
        reclaimers("two-updaters-parking", &[1, 1], 1).parking(true),
        full_fence(),
        shared_slot(),
    ]);
    vec![target]
}

type Flag = Atomic<Checked, bool>;

const SLOTS: usize = 3;

struct State {
    rcu: Rcu<Checked, SLOTS>,
    /// Set before the grace period, and after it.
    before: Flag,
    after: Flag,
    inside: Flag,
    /// The index of the version that is published.
    current: Atomic<Checked, usize>,
    versions: [Plain<Checked, u32>; 3],
}

fn program() -> Builder<State> {
    Program::new(|| State {
        rcu: Rcu::new(),
        before: Flag::new(false),
        after: Flag::new(false),
        inside: Flag::new(false),
        current: Atomic::new(0),
        versions: [const { Plain::new(0) }; 3],
    })
}

impl State {
    /// Readers beyond the number of slots compete for them, and read only if they get one.
    fn as_reader(&self, number: usize, read: impl FnOnce(&Reader<Checked>)) {
        if let Some(reader) = self.rcu.reader(number % SLOTS) {
            read(&reader);
        }
    }

    fn update(&self) {
        self.before.store(true, Relaxed);
        self.rcu.synchronize();
        self.after.store(true, Relaxed);
    }

    fn read_current(&self, reader: &Reader<Checked>) {
        let _section = reader.lock();
        let version = &self.versions[self.current.load(Acquire)];
        // SAFETY: the checker reports it if this races with the version's end.
        assert_eq!(unsafe { version.read() }, 0);
    }

    fn replace(&self, version: usize) {
        let old = self.current.swap(version, AcqRel);
        self.rcu.synchronize();
        retire(&self.versions[old]);
    }
}

/// One updater, and readers that each return what they saw of `before` and `after`.
fn watchers(name: &str, watch: fn(&State, &Reader<Checked>) -> (bool, bool)) -> Client {
    let client = Client::new(name, 3, move |threads| {
        (0..threads - 1).fold(program().thread(State::update), |program, slot| {
            program.thread(move |state| {
                state.as_reader(slot, |reader| {
                    let (before, after) = watch(state, reader);
                    assert!(before || !after, "a section spans the grace period");
                });
            })
        })
    });
    client.proves(LAW)
}

fn read_after_then_before(state: &State, reader: &Reader<Checked>) -> (bool, bool) {
    let _section = reader.lock();
    let after = state.after.load(Relaxed);
    (state.before.load(Relaxed), after)
}

fn read_before_then_after(state: &State, reader: &Reader<Checked>) -> (bool, bool) {
    let _section = reader.lock();
    (state.before.load(Relaxed), state.after.load(Relaxed))
}

/// The inner section must neither end the outer one nor move it to a later phase.
fn read_around_inner_section(state: &State, reader: &Reader<Checked>) -> (bool, bool) {
    let _outer = reader.lock();
    let before = state.before.load(Relaxed);
    drop(reader.lock());
    (before, state.after.load(Relaxed))
}

/// Updater `i` replaces and frees the current version `updates[i]` times. The other threads read.
fn reclaimers(name: &str, updates: &'static [usize], sections: usize) -> Client {
    let client = Client::new(name, 3, move |threads| {
        let mut program = program();
        for (updater, &count) in updates.iter().enumerate() {
            let first = 1 + updates[..updater].iter().sum::<usize>();
            program =
                program.thread(move |state| (first..first + count).for_each(|v| state.replace(v)));
        }
        (0..threads.saturating_sub(updates.len())).fold(program, |program, slot| {
            program.thread(move |state| {
                state.as_reader(slot, |reader| {
                    (0..sections).for_each(|_| state.read_current(reader))
                });
            })
        })
    });
    client.proves("what a section may see is freed only after it")
}

/// Store buffering round a section, a grace period and a full fence, which the paper's RCU axiom
/// forbids: the cycle has as many grace periods as sections.
fn full_fence() -> Client {
    let client = Client::new("full-fence", 3, |_| {
        program()
            .thread(|state| {
                let reader = state.rcu.reader(0).expect("there is no other reader");
                let _section = reader.lock();
                state.inside.store(true, Relaxed);
                observe(state.before.load(Relaxed).into());
            })
            .thread(|state| {
                state.before.store(true, Relaxed);
                state.rcu.synchronize();
                observe(state.after.load(Relaxed).into());
            })
            .thread(|state| {
                state.after.store(true, Relaxed);
                Checked::fence(SeqCst);
                observe(state.inside.load(Relaxed).into());
            })
            .inspect(
                |execution| match execution.threads.iter().all(|t| t.observed == [0]) {
                    true => Err("no thread saw the next one's store".into()),
                    false => Ok(()),
                },
            )
    });
    client.proves("a grace period orders sections against full fences")
}

/// Readers compete for one slot, and whoever gets it reads.
fn shared_slot() -> Client {
    let client = Client::new("shared-slot", 3, |threads| {
        program()
            .thread(|state| state.replace(1))
            .threads(threads - 1, |state| {
                state.as_reader(0, |reader| state.read_current(reader));
            })
            .finally(|state| assert!(state.rcu.reader(0).is_some(), "the slot stays claimed"))
    });
    client.proves("a slot passes from reader to reader")
}
