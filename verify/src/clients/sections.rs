//! Clients for a lock that can do no more than run a critical section.

use super::Client;
use super::roles::{Guarded, counting_client};
use vsync_locks::Algorithm;
use vsyncer_engine::{Checked, Program};

/// The client of the VSync paper: each of three threads locks, increments and unlocks once.
///
/// `with_lock` runs the given critical section under the lock that `new` made.
pub fn paper<L: Send + Sync + 'static>(
    new: impl Fn() -> L + Clone + Send + Sync + 'static,
    with_lock: impl Fn(&L, &dyn Fn()) + Clone + Send + Sync + 'static,
) -> Client {
    sections("paper", &[1, 1, 1], new, with_lock)
}

/// Like [`paper`], but thread `i` takes the lock `rounds[i]` times.
pub fn sections<L: Send + Sync + 'static>(
    name: impl Into<String>,
    rounds: &[usize],
    new: impl Fn() -> L + Clone + Send + Sync + 'static,
    with_lock: impl Fn(&L, &dyn Fn()) + Clone + Send + Sync + 'static,
) -> Client {
    let relocks = rounds.iter().any(|&rounds| rounds > 1);
    let rounds = rounds.to_vec();
    let client = counting_client(name, rounds.len(), move |layout| {
        let (new, with_lock) = (new.clone(), with_lock.clone());
        let total = layout.assign(&rounds).iter().sum();
        let program = Program::new(move || Guarded::new(new()))
            .finally(move |guarded| guarded.assert_count(total, total));
        layout.spawn(program, &rounds, move |guarded, &rounds| {
            for _ in 0..rounds {
                with_lock(&guarded.lock, &|| _ = guarded.increment());
            }
        })
    });
    if relocks {
        client.proves("re-lock")
    } else {
        client
    }
}

/// [`paper`] for a bare algorithm.
pub fn paper_algorithm<A: Algorithm<Platform = Checked> + 'static>() -> Client {
    algorithm::<A>("paper", &[1, 1, 1])
}

/// [`sections`] for a bare algorithm.
pub fn algorithm<A: Algorithm<Platform = Checked> + 'static>(
    name: impl Into<String>,
    rounds: &[usize],
) -> Client {
    let run = |lock: &A, critical: &dyn Fn()| lock.with_lock(critical);
    sections(name, rounds, || A::UNLOCKED, run)
}
