//! Parking and unparking, apart from any thread.

use crate::rt::{self, Call, Kind, Token};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A token that any thread may give and one thread at a time may wait for.
#[derive(Debug)]
pub struct Notify {
    token: Token,
    waiting: AtomicBool,
    woke_spuriously: AtomicBool,
}

impl Notify {
    #[track_caller]
    pub fn new() -> Self {
        Self {
            token: Token::new(Kind::Notify),
            waiting: AtomicBool::new(false),
            woke_spuriously: AtomicBool::new(false),
        }
    }

    /// What came before this happens before the end of the wait that takes the token.
    #[track_caller]
    pub fn notify(&self) {
        self.token.give(Call::here("notify"));
    }

    /// Takes the token. One wait on each `Notify` may return without it.
    #[track_caller]
    pub fn wait(&self) {
        let call = Call::here("wait");
        let alone = !self.waiting.swap(true, Relaxed);
        assert!(alone, "only a single thread may wait on `Notify`");
        if !self.woke_spuriously.load(Relaxed) && rt::choose(call.named("wake spuriously")) {
            self.woke_spuriously.store(true, Relaxed);
            rt::yield_now();
        } else {
            self.token.take(call);
        }
        self.waiting.store(false, Relaxed);
    }
}

impl Default for Notify {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}
