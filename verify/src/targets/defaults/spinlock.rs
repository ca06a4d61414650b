//! The default spinlock, alone and beside glibc's.

use super::inherited::Data;
use std::sync::atomic::Ordering::*;
use vsync_locks::{AdaptiveSpinlock, Atomic, Platform};
use vsyncer::clients::Client;
use vsyncer::command::Target;
use vsyncer::{Checked, Program};

type Word = Atomic<Checked, u32>;
type Spinlock = AdaptiveSpinlock<Checked>;

/// Tries to lock, and tells whether it did.
type Lock = fn(&Word) -> bool;

fn lock(word: &Word) -> bool {
    Spinlock::from_word(word).lock();
    true
}

fn try_lock(word: &Word) -> bool {
    Spinlock::from_word(word).try_lock()
}

/// glibc counts the word down on x86-64, and elsewhere swaps a 1 in.
fn lock_in_glibc(word: &Word) -> bool {
    let attempt = || match Spinlock::FREE {
        1 => word.fetch_sub(1, Acquire),
        _ => word.swap(1, Acquire),
    };
    while attempt() != Spinlock::FREE {
        Checked::await_until(|| (word.load(Relaxed) == Spinlock::FREE).then_some(()));
    }
    true
}

/// Each thread adds to a plain counter under the lock, which the first takes with `first`.
fn counter(name: &str, first: Lock) -> Client {
    let add = |lock: Lock| {
        move |(word, data): &(Word, Data)| {
            if lock(word) {
                data.write(data.read() + 1);
                Spinlock::from_word(word).unlock();
            }
        }
    };
    let client = Client::new(name, 3, move |threads| {
        Program::new(|| (Word::new(Spinlock::FREE), Data::new()))
            .thread(add(first))
            .threads(threads.saturating_sub(1), add(lock))
            .finally(|(word, _)| assert!(try_lock(word)))
    });
    client.proves("mutual exclusion")
}

pub fn target() -> Target {
    let paper = counter("paper", lock);
    let summary = "The spinlock behind pthread_spinlock_t";
    Target::new("spinlock", summary, paper.clone())
        .sources(&["adaptive/spinlock.rs"])
        .clients([
            counter("trylock", try_lock),
            counter("glibc", lock_in_glibc).proves("works beside glibc's waiters"),
            paper.threads(4),
        ])
}
