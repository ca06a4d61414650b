//! Clients for a [`RawRwLock`]. Writers increment the counter, and readers read it.

use super::Client;
use super::roles::{Guarded, counting_client};
use std::sync::atomic::Ordering::*;
use vsync_locks::raw::Admission::{BehindWriters, Recursive};
use vsync_locks::{Atomic, Platform, RawRwLock};
use vsyncer_engine::{Checked, Program, Timeout, retire, without_timeouts};

/// One attempt to lock, followed by a critical section and an unlock if it succeeds.
///
/// Reads wait behind writers unless they are called recursive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RwOp {
    Read,
    TryRead,
    TimedRead,
    RecursiveRead,
    TryRecursiveRead,
    TimedRecursiveRead,
    /// A read, and a recursive read inside it.
    NestedRead,
    /// A recursive read that lasts until every such reader is inside. At most one a thread.
    ReadTogether,
    Write,
    TryWrite,
    TimedWrite,
    /// With a deadline that is too far away to pass, so that it needs its wake-up.
    PatientRead,
    /// As `PatientRead`.
    PatientWrite,
}

use RwOp::*;

impl RwOp {
    fn writes(self) -> bool {
        matches!(self, Write | TryWrite | TimedWrite | PatientWrite)
    }

    fn property(self) -> &'static str {
        match self {
            Read | RecursiveRead => "read lock",
            TryRead | TryRecursiveRead => "try read lock",
            TimedRead | TimedRecursiveRead => "timed read lock",
            NestedRead => "nested read lock",
            ReadTogether => "readers share the lock",
            Write => "write lock",
            TryWrite => "try write lock",
            TimedWrite => "timed write lock",
            PatientRead | PatientWrite => "a timed lock is woken before its deadline",
        }
    }

    /// Locks, and unlocks after `critical` if that succeeded.
    fn around<T>(
        self,
        lock: &impl RawRwLock<Platform = Checked>,
        critical: impl FnOnce() -> T,
    ) -> Option<T> {
        let certain = |acquired: bool| {
            assert!(acquired, "a lock gives up although no deadline has passed");
            true
        };
        let acquired = match self {
            Read | NestedRead => certain(lock.read(BehindWriters, None)),
            TryRead => lock.try_read(BehindWriters),
            TimedRead => lock.read(BehindWriters, Some(&Timeout)),
            RecursiveRead | ReadTogether => certain(lock.read(Recursive, None)),
            TryRecursiveRead => lock.try_read(Recursive),
            TimedRecursiveRead => lock.read(Recursive, Some(&Timeout)),
            Write => certain(lock.write(None)),
            TryWrite => lock.try_write(),
            TimedWrite => lock.write(Some(&Timeout)),
            PatientRead => certain(without_timeouts(|| {
                lock.read(BehindWriters, Some(&Timeout))
            })),
            PatientWrite => certain(without_timeouts(|| lock.write(Some(&Timeout)))),
        };
        let result = acquired.then(critical)?;
        if self.writes() {
            // SAFETY: the write lock is held, and its critical section is over.
            unsafe { lock.unlock_write() };
        } else {
            // SAFETY: a read lock is held, and its critical section is over.
            unsafe { lock.unlock_read() };
        }
        Some(result)
    }
}

/// The lock, and a count of the readers that have been inside, where a client needs one.
type State<L> = (Guarded<L>, Atomic<Checked, usize>);

fn state<L: RawRwLock>() -> State<L> {
    (Guarded::new(L::UNLOCKED), Atomic::new(0))
}

/// [`paper`](super::paper) for a reader-writer lock: every thread is a writer.
pub fn paper_rwlock<L: RawRwLock<Platform = Checked> + 'static>() -> Client {
    let write = |lock: &L, critical: &dyn Fn()| _ = Write.around(lock, critical);
    let mut client = super::paper(|| L::UNLOCKED, write);
    client.files.push(file!());
    client
}

/// Each thread runs its list of operations. Afterwards the lock must work like a new one.
pub fn rwlock<L: RawRwLock<Platform = Checked> + 'static>(
    name: impl Into<String>,
    threads: &[&[RwOp]],
) -> Client {
    let scripts: Vec<_> = threads.iter().map(|script| script.to_vec()).collect();
    let mut client = counting_client(name, scripts.len(), move |layout| {
        let all = layout.assign(&scripts).concat();
        let count = |is: fn(RwOp) -> bool| all.iter().filter(|&&op| is(op)).count();
        let certain = count(|op| matches!(op, Write | PatientWrite));
        let possible = count(RwOp::writes);
        let together = count(|op| op == ReadTogether);
        let program = Program::new(state::<L>).finally(move |(guarded, _)| {
            guarded.assert_count(certain, possible);
            assert_idle(&guarded.lock);
        });
        layout.spawn(program, &scripts, move |state, script| {
            script.iter().for_each(|&op| perform(state, op, together));
        })
    });
    if threads.iter().any(|script| script.len() > 1) {
        client = client.proves("re-lock");
    }
    for op in threads.concat() {
        client = client.proves(op.property());
    }
    client.proves("usable afterwards")
}

/// Each thread locks once, and one that knows it is the last frees the lock as soon as it has
/// unlocked it. A reader can only know that if there is no other.
pub fn rwlock_freed<L: RawRwLock<Platform = Checked> + 'static>(
    writers: usize,
    readers: usize,
) -> Client {
    let roles = [vec![Write; writers], vec![Read; readers]].concat();
    let client = counting_client("freed", roles.len(), move |layout| {
        let writers = layout
            .assign(&roles)
            .iter()
            .filter(|op| op.writes())
            .count();
        let readers = layout.threads - writers;
        let program = Program::new(state::<L>);
        layout.spawn(program, &roles, move |(guarded, entered), op| {
            let is_last = op.around(&guarded.lock, || {
                if op.writes() {
                    guarded.increment() == writers && entered.load(Relaxed) == readers
                } else {
                    entered.fetch_add(1, Relaxed);
                    guarded.count() == writers && readers == 1
                }
            });
            if is_last == Some(true) {
                retire(&guarded.lock);
            }
        })
    });
    client.proves("free after unlock")
}

/// The lock stays write-locked, so a timed writer and a timed reader must give up.
pub fn rwlock_held<L: RawRwLock<Platform = Checked> + 'static>() -> Client {
    let client = counting_client("held", 2, |layout| {
        let locked = || {
            let lock = L::UNLOCKED;
            assert!(lock.try_write());
            lock
        };
        layout.spawn(
            Program::new(locked),
            &[TimedWrite, TimedRead],
            |lock, op| {
                assert_eq!(op.around(lock, || ()), None, "a held lock is taken");
            },
        )
    });
    client.proves("a timed lock gives up")
}

fn perform<L: RawRwLock<Platform = Checked>>(state: &State<L>, op: RwOp, together: usize) {
    let (guarded, entered) = state;
    op.around(&guarded.lock, || match op {
        Write | TryWrite | TimedWrite | PatientWrite => guarded.increment(),
        NestedRead => {
            perform(state, RecursiveRead, together);
            guarded.count()
        }
        ReadTogether => {
            entered.fetch_add(1, Relaxed);
            Checked::await_until(|| (entered.load(Relaxed) == together).then_some(()));
            guarded.count()
        }
        _ => guarded.count(),
    });
}

fn assert_idle(lock: &impl RawRwLock<Platform = Checked>) {
    let refuses = |op: RwOp| op.around(lock, || ()).is_none();
    let reading = TryRead.around(lock, || refuses(TryWrite));
    assert_eq!(reading, Some(true), "a reader gets in, and no writer then");
    let writing = TryWrite.around(lock, || refuses(TryRecursiveRead));
    assert_eq!(writing, Some(true), "a writer gets in, and no reader then");
}
