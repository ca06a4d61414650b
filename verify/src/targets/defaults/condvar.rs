//! The condition variable.
//!
//! Its mutex here is the simplest there is, since it has to work with any.

use super::inherited::Data;
use std::sync::atomic::Ordering::*;
use vsync_locks::{Atomic, Channel, Condvar, Platform};
use vsyncer::clients::Client;
use vsyncer::command::Target;
use vsyncer::{Checked, Program, Timeout, retire, without_timeouts};

/// A count of tokens, a mutex that guards it, and a condition variable to wait for one on.
struct Monitor {
    locked: Atomic<Checked, bool>,
    tokens: Data,
    condvar: Condvar<Checked>,
}

impl Monitor {
    fn new() -> Self {
        Self {
            locked: Atomic::new(false),
            tokens: Data::new(),
            condvar: Condvar::new(),
        }
    }

    /// As a child finds it when a thread of its parent was waiting.
    fn inherited() -> Self {
        let monitor = Self::new();
        let _gone = monitor.condvar.prepare();
        monitor
    }

    fn lock(&self) {
        // Acquire pairs with `unlock`.
        Checked::await_until(|| (!self.locked.swap(true, Acquire)).then_some(()));
    }

    fn unlock(&self) {
        // Release pairs with `lock`.
        self.locked.store(false, Release);
    }

    fn wait(&self, deadline: Option<&Timeout>) -> bool {
        let signalled = self.condvar.wait(|| self.unlock(), deadline);
        self.lock();
        signalled
    }

    fn take(&self) {
        self.lock();
        while self.tokens.read() == 0 {
            self.wait(None);
        }
        self.tokens.write(self.tokens.read() - 1);
        self.unlock();
    }

    fn give(&self, tokens: usize, while_locked: impl FnOnce(&Condvar<Checked>)) {
        self.lock();
        self.tokens.write(self.tokens.read() + tokens as u32);
        while_locked(&self.condvar);
        self.unlock();
    }

    fn give_one_unlocked(&self) {
        self.give(1, |_| ());
        self.condvar.signal();
    }

    /// Waits once and wants no token, so it passes on a signal, unless it was told it timed out.
    fn time_out(&self) {
        self.lock();
        if self.tokens.read() == 0 && self.wait(Some(&Timeout)) {
            self.condvar.signal();
        }
        self.unlock();
    }

    /// Is cancelled at any point of its sleep, or just after it was woken.
    fn be_cancelled(&self) {
        self.lock();
        let ticket = self.condvar.prepare();
        self.unlock();
        self.condvar.sleep(ticket, |word, expected| {
            Checked::futex_wait(word, expected, Channel::ANY, Some(&Timeout))
        });
        self.condvar.abandon(ticket);
    }
}

fn destroy(condvar: &Condvar<Checked>) {
    condvar.drain();
    retire(condvar);
}

/// One thread runs `giver`, which is told how many others wait for a token.
fn takers(name: &str, new: fn() -> Monitor, giver: fn(&Monitor, usize)) -> Client {
    let client = Client::new(name, 3, move |threads| {
        let takers = threads.saturating_sub(1);
        Program::new(new)
            .thread(move |monitor| giver(monitor, takers))
            .threads(takers, Monitor::take)
            .finally(|monitor| assert_eq!(monitor.tokens.read(), 0))
    });
    client.spurious_wakeups(0)
}

/// One signal is sent for one taker, while the other threads wait and leave.
fn quitters(name: &str, quitter: fn(&Monitor)) -> Client {
    let client = Client::new(name, 3, move |threads| {
        Program::new(Monitor::new)
            .thread(Monitor::give_one_unlocked)
            .thread(Monitor::take)
            .threads(threads.saturating_sub(2), quitter)
            .finally(|monitor| monitor.condvar.drain())
    });
    client.spurious_wakeups(0)
}

/// The only waiter frees the variable as soon as it is signalled, by a thread without the mutex.
fn freed_by_waiter() -> Client {
    let client = Client::new("freed-by-waiter", 2, |_| {
        let held = || {
            let monitor = Monitor::new();
            monitor.lock();
            monitor
        };
        Program::new(held)
            .thread(Monitor::give_one_unlocked)
            .thread(|monitor| {
                monitor.wait(None);
                destroy(&monitor.condvar);
            })
    });
    client.spurious_wakeups(0).proves("free after the wait")
}

/// A timed wait ends at a signal long before its deadline, and at its deadline if none comes.
fn deadlines() -> Client {
    let client = Client::new("deadlines-2", 2, |_| {
        Program::new(Monitor::new)
            .thread(Monitor::give_one_unlocked)
            .thread(|monitor| {
                monitor.lock();
                while monitor.tokens.read() == 0 {
                    assert!(without_timeouts(|| monitor.wait(Some(&Timeout))));
                }
                monitor.wait(Some(&Timeout));
                monitor.unlock();
            })
    });
    client
        .spurious_wakeups(0)
        .proves("a timed wait is woken, or times out")
}

pub fn target() -> Target {
    let signal = takers("signal", Monitor::new, |monitor, takers| {
        (0..takers).for_each(|_| monitor.give(1, Condvar::signal));
    })
    .proves("a signal wakes a waiter");
    let unlocked = takers("signal-unlocked", Monitor::new, |monitor, takers| {
        (0..takers).for_each(|_| monitor.give_one_unlocked());
    })
    .proves("signal without the mutex");
    let broadcast = takers("broadcast", Monitor::new, |monitor, takers| {
        monitor.give(takers, |_| ());
        monitor.condvar.broadcast();
    })
    .proves("a broadcast wakes every waiter");
    let last_broadcast = |monitor: &Monitor, takers| {
        monitor.give(takers, |condvar| {
            condvar.broadcast();
            destroy(condvar);
        });
    };
    let destroyed = takers("destroyed", Monitor::new, last_broadcast)
        .proves("free after a broadcast, with the mutex held");
    let forked = takers("forked", Monitor::inherited, last_broadcast);
    let pair = |client: &Client, name| client.clone().named(name).threads(2).spurious_wakeups(1);
    let timed = quitters("timed", Monitor::time_out).proves("a time-out swallows no signal");
    let cancelled =
        quitters("cancelled", Monitor::be_cancelled).proves("a cancellation swallows no signal");
    let four = [(&destroyed, "destroyed-4"), (&timed, "timed-4")]
        .map(|(client, name)| client.clone().named(name).threads(4).slow());
    let summary = "The futex condition variable behind pthread_cond_t";
    Target::new("condvar", summary, signal.clone())
        .sources(&["adaptive/condvar.rs"])
        .uses(&[
            "adaptive/heuristics/",
            "verify/src/targets/defaults/inherited.rs",
        ])
        .clients([
            pair(&unlocked, "signal-2"),
            pair(&destroyed, "destroyed-2"),
            freed_by_waiter(),
            deadlines(),
            signal,
            unlocked,
            broadcast.clone(),
            broadcast.named("spurious").spurious_wakeups(1),
            destroyed,
            forked.forked().proves("fork with waiters"),
            timed,
            cancelled,
        ])
        .clients(four)
}
