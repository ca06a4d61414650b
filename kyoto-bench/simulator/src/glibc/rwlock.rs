//! A count of readers, and phases that readers and writers hand to each other. It prefers readers.
//!
//! One *primary* writer at a time competes with the readers, and the other writers wait to be it.

use super::Word;
use crate::platform::Simulated;
use std::sync::atomic::Ordering::*;
use vsync_locks::{Channel, Platform};

const WRITE_PHASE: u32 = 1;
const PRIMARY_WRITER: u32 = 2;
const READER: u32 = 8;

/// In either futex word: a thread may be asleep on it.
const SLEEPERS: u32 = 2;

pub struct RwLock {
    state: Word,
    /// Follows [`WRITE_PHASE`], for those who wait for their phase.
    phase: Word,
    /// One while there is a primary writer.
    writers: Word,
}

/// Sleeps on `word` if it holds `value`, marked or not, and tells whether it did hold it.
fn sleep_if(word: &Word, value: u32) -> bool {
    let (seen, marked) = (word.load(Relaxed), value | SLEEPERS);
    if seen & !SLEEPERS != value {
        return false;
    }
    if seen == marked
        || word
            .compare_exchange(seen, marked, Relaxed, Relaxed)
            .is_ok()
    {
        Simulated::futex_wait(word, marked, Channel::ANY, None);
    }
    true
}

impl RwLock {
    pub const fn new() -> Self {
        Self {
            state: Word::new(0),
            phase: Word::new(0),
            writers: Word::new(0),
        }
    }

    pub fn read(&self) {
        let mut state = self.state.fetch_add(READER, Acquire) + READER;
        if state & WRITE_PHASE == 0 {
            return;
        }
        // A write phase without a writer is over.
        while state & (WRITE_PHASE | PRIMARY_WRITER) == WRITE_PHASE {
            match self
                .state
                .compare_exchange(state, state ^ WRITE_PHASE, Acquire, Relaxed)
            {
                Ok(_) => return self.announce(0),
                Err(now) => state = now,
            }
        }
        self.await_phase(0);
    }

    pub fn unlock_read(&self) {
        let new = self.update(|state| match state - READER {
            left if left < READER && left & PRIMARY_WRITER != 0 => left | WRITE_PHASE,
            left => left,
        });
        if new & WRITE_PHASE != 0 {
            self.announce(WRITE_PHASE);
        }
    }

    pub fn write(&self) {
        let mut state = self.state.fetch_or(PRIMARY_WRITER, Acquire);
        let mut sleepers = 0;
        while state & PRIMARY_WRITER != 0 {
            if sleep_if(&self.writers, 1) {
                sleepers = SLEEPERS;
            }
            state = self.state.load(Relaxed);
            if state & PRIMARY_WRITER == 0 {
                state = self.state.fetch_or(PRIMARY_WRITER, Acquire);
            }
        }
        self.writers.store(1 | sleepers, Relaxed);
        if state & WRITE_PHASE != 0 {
            return;
        }
        state |= PRIMARY_WRITER;
        while state == PRIMARY_WRITER {
            match self
                .state
                .compare_exchange(state, state | WRITE_PHASE, Acquire, Relaxed)
            {
                Ok(_) => return self.phase.store(WRITE_PHASE, Relaxed),
                Err(now) => state = now,
            }
        }
        self.await_phase(WRITE_PHASE);
    }

    pub fn unlock_write(&self) {
        let writers_sleep = self.writers.swap(0, Relaxed) & SLEEPERS != 0;
        let new = self.update(|state| match state >= READER {
            true => state ^ PRIMARY_WRITER ^ WRITE_PHASE,
            false => state ^ PRIMARY_WRITER,
        });
        if new >= READER {
            self.announce(0);
        }
        if writers_sleep {
            Simulated::futex_wake_one(&self.writers, Channel::ANY);
        }
    }

    /// Changes the state by compare-and-swap, and returns the new one.
    fn update(&self, change: impl Fn(u32) -> u32) -> u32 {
        let mut state = self.state.load(Relaxed);
        while let Err(now) = self
            .state
            .compare_exchange(state, change(state), Release, Relaxed)
        {
            state = now;
        }
        change(state)
    }

    fn announce(&self, phase: u32) {
        if self.phase.swap(phase, Relaxed) & SLEEPERS != 0 {
            Simulated::futex_wake_all(&self.phase, Channel::ANY);
        }
    }

    /// The futex word may lag behind the state, so it counts only once the state agrees.
    fn await_phase(&self, phase: u32) {
        let mut has_begun = false;
        loop {
            while sleep_if(&self.phase, phase ^ WRITE_PHASE) {}
            if has_begun {
                return;
            }
            has_begun = self.state.load(Acquire) & WRITE_PHASE == phase;
        }
    }
}
