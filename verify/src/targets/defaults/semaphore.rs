//! The default semaphore, beside glibc's post and wait, which it relies on.

use super::inherited::Data;
use std::sync::atomic::Ordering::*;
use vsync_locks::{AdaptiveSemaphore, Atomic, Channel, Platform, Wakeup};
use vsyncer::clients::Client;
use vsyncer::command::Target;
use vsyncer::{Checked, Program, Timeout, retire};

const SLEEPER: u64 = 1 << 32;

struct Semaphore {
    word: Atomic<Checked, u64>,
    /// glibc sleeps on the word's low half, and the checker has no accesses of mixed sizes. So
    /// sleepers wait here for the next wake, which comes to the same.
    wakes: Atomic<Checked, u32>,
    data: Data,
}

impl Semaphore {
    fn new(tokens: u64) -> Self {
        Self {
            word: Atomic::new(tokens),
            wakes: Atomic::new(0),
            data: Data::new(),
        }
    }

    fn post(&self) {
        if self.word.fetch_add(1, Release) >= SLEEPER {
            self.wakes.fetch_add(1, Release);
            Checked::futex_wake_one(&self.wakes, Channel::ANY);
        }
    }

    /// Counts itself among the sleepers, and leaves them in the step that takes a token.
    fn wait_in_glibc(&self, deadline: Option<&Timeout>) -> bool {
        self.word.fetch_add(SLEEPER, Relaxed);
        let take = |word: u64| (word as u32 != 0).then(|| word - SLEEPER - 1);
        loop {
            let wakes = self.wakes.load(Acquire);
            let taken = Checked::retry(|| {
                let old = self.word.load(Relaxed);
                let Some(new) = take(old) else {
                    return Some(false);
                };
                let taking = self.word.compare_exchange(old, new, Acquire, Relaxed);
                taking.is_ok().then_some(true)
            });
            if taken {
                return true;
            }
            if Checked::futex_wait(&self.wakes, wakes, Channel::ANY, deadline) == Wakeup::TimedOut {
                self.word.fetch_sub(SLEEPER, Relaxed);
                return false;
            }
        }
    }

    /// The steps of `sem_wait` in libvsync.so.
    fn wait(&self, deadline: Option<&Timeout>) -> bool {
        let semaphore = AdaptiveSemaphore::from_word(&self.word);
        semaphore.try_take() || semaphore.poll() || self.wait_in_glibc(deadline)
    }

    fn add_if(&self, has_token: bool) {
        if has_token {
            self.data.write(self.data.read() + 1);
            self.post();
        }
    }

    fn add(&self) {
        self.add_if(self.wait(None));
    }
}

/// One token, with which each thread adds to a plain counter. The first thread runs `first`.
fn one_token(name: &str, first: fn(&Semaphore)) -> Client {
    let client = Client::new(name, 3, move |threads| {
        Program::new(|| Semaphore::new(1))
            .thread(first)
            .threads(threads.saturating_sub(1), Semaphore::add)
            .finally(|semaphore| assert_eq!(semaphore.word.load(Relaxed), 1))
    });
    client.spurious_wakeups(0).proves("mutual exclusion")
}

/// The waiter frees the word as soon as it has the token.
fn freed() -> Client {
    let client = Client::new("freed", 2, |_| {
        Program::new(|| Semaphore::new(0))
            .thread(|semaphore| {
                semaphore.data.write(1);
                semaphore.post();
            })
            .thread(|semaphore| {
                semaphore.wait(None);
                assert_eq!(semaphore.data.read(), 1);
                retire(&semaphore.word);
            })
    });
    client.proves("free after the wait")
}

pub fn target() -> Target {
    let exclusion = one_token("one-token", Semaphore::add);
    let bypassed = one_token("glibc", |it| it.add_if(it.wait_in_glibc(None)));
    let timed = one_token("timed", |it| it.add_if(it.wait(Some(&Timeout))));
    let summary = "The poll that comes before glibc's sem_wait";
    Target::new("semaphore", summary, exclusion.clone())
        .sources(&["adaptive/semaphore.rs"])
        .clients([
            freed(),
            bypassed.threads(2).proves("works beside glibc's waiters"),
            exclusion,
            timed.proves("a time-out swallows no token").slow(),
        ])
}
