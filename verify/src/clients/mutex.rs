//! Clients for a [`RawMutex`].

use super::roles::{Guarded, counting_client};
use super::{Client, paper_algorithm};
use std::sync::atomic::Ordering::*;
use vsync_locks::algorithm::Direct;
use vsync_locks::{Atomic, Platform, RawMutex};
use vsyncer_engine::{Checked, Program, Timeout, retire, without_timeouts};

/// One attempt to lock, followed by an increment and an unlock if it succeeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MutexOp {
    Lock,
    Try,
    /// With a deadline, which may pass during any wait.
    Timed,
    /// With a deadline that is too far away to pass, so that it needs its wake-up.
    Patient,
}

/// [`paper`](super::paper) for a mutex.
pub fn paper_mutex<M: RawMutex<Platform = Checked> + 'static>() -> Client {
    paper_algorithm::<Direct<M>>()
}

/// Each thread runs its list of operations. Afterwards the mutex must work like a new one.
pub fn mutex<M: RawMutex<Platform = Checked> + 'static>(
    name: impl Into<String>,
    threads: &[&[MutexOp]],
) -> Client {
    let scripts: Vec<_> = threads.iter().map(|script| script.to_vec()).collect();
    let mut client = counting_client(name, scripts.len(), move |layout| {
        let all = layout.assign(&scripts).concat();
        let is_certain = |op: &&MutexOp| matches!(op, MutexOp::Lock | MutexOp::Patient);
        let certain = all.iter().filter(is_certain).count();
        let program = Program::new(|| Guarded::new(M::UNLOCKED)).finally(move |guarded| {
            guarded.assert_count(certain, all.len());
            assert_idle(&guarded.lock);
        });
        layout.spawn(program, &scripts, |guarded, script| {
            script.iter().for_each(|&op| _ = perform(guarded, op));
        })
    });
    if threads.iter().any(|script| script.len() > 1) {
        client = client.proves("re-lock");
    }
    for op in threads.concat() {
        client = client.proves(match op {
            MutexOp::Lock => "lock",
            MutexOp::Try => "trylock",
            MutexOp::Timed => "timed lock",
            MutexOp::Patient => "a timed lock is woken before its deadline",
        });
    }
    client.proves("usable afterwards, even after a stray unlock")
}

/// Each thread locks once, and the last one frees the mutex as soon as it has unlocked it.
pub fn mutex_freed<M: RawMutex<Platform = Checked> + 'static>(threads: usize) -> Client {
    let client = counting_client("freed", threads, |layout| {
        let program = Program::new(|| Guarded::new(M::UNLOCKED));
        layout.spawn(program, &[layout.threads], |guarded, &threads| {
            if perform(guarded, MutexOp::Lock) == Some(threads) {
                retire(&guarded.lock);
            }
        })
    });
    client.proves("free after unlock")
}

/// One thread locks and another unlocks for it, while the rest lock and unlock.
pub fn mutex_handed_over<M: RawMutex<Platform = Checked> + 'static>(threads: usize) -> Client {
    #[derive(Clone, PartialEq)]
    enum Role {
        Giver,
        Taker,
        Rival,
    }
    let client = counting_client("handed-over", threads, |layout| {
        let total = layout.threads;
        let state = || (Guarded::new(M::UNLOCKED), Atomic::<Checked, _>::new(false));
        let program =
            Program::new(state).finally(move |(guarded, _)| guarded.assert_count(total, total));
        let roles = [Role::Giver, Role::Taker, Role::Rival];
        layout.spawn(program, &roles, |(guarded, given), role| match role {
            Role::Giver => {
                guarded.lock.lock();
                guarded.increment();
                // Pairs with the taker's load.
                given.store(true, Release);
            }
            Role::Taker => {
                // Pairs with the giver's store.
                Checked::await_until(|| given.load(Acquire).then_some(()));
                guarded.increment();
                // SAFETY: the critical section that the giver began is over.
                unsafe { guarded.lock.unlock() };
            }
            Role::Rival => _ = perform(guarded, MutexOp::Lock),
        })
    });
    client.proves("unlock by another thread")
}

/// The mutex stays locked, so every timed lock must give up.
pub fn mutex_held<M: RawMutex<Platform = Checked> + 'static>(threads: usize) -> Client {
    let client = counting_client("held", threads, |layout| {
        let locked = || {
            let guarded = Guarded::new(M::UNLOCKED);
            assert!(guarded.lock.try_lock());
            guarded
        };
        layout.spawn(Program::new(locked), &[MutexOp::Timed], |guarded, &op| {
            assert_eq!(perform(guarded, op), None, "a held mutex is taken");
        })
    });
    client.proves("a timed lock gives up")
}

/// Returns the new count, if it got the lock.
fn perform<M: RawMutex<Platform = Checked>>(guarded: &Guarded<M>, op: MutexOp) -> Option<usize> {
    let mutex = &guarded.lock;
    match op {
        MutexOp::Lock => mutex.lock(),
        MutexOp::Try => mutex.try_lock().then_some(())?,
        MutexOp::Timed => mutex.lock_until(&Timeout).then_some(())?,
        MutexOp::Patient => {
            let locked = without_timeouts(|| mutex.lock_until(&Timeout));
            assert!(locked, "a timed lock gives up before its deadline");
        }
    }
    let count = guarded.increment();
    // SAFETY: the critical section is over.
    unsafe { mutex.unlock() };
    Some(count)
}

fn assert_idle(mutex: &impl RawMutex) {
    assert!(!mutex.is_locked(), "an idle mutex looks locked");
    // SAFETY: there is no critical section.
    unsafe { mutex.unlock() };
    assert!(mutex.try_lock(), "trylock fails on an idle mutex");
    assert!(mutex.is_locked(), "a held mutex looks free");
    assert!(!mutex.try_lock(), "trylock succeeds on a held mutex");
}
