//! A futex word with three states, and no spinning.

use super::Word;
use crate::platform::Simulated;
use std::sync::atomic::Ordering::*;
use vsync_locks::{Channel, Platform};

const FREE: u32 = 0;
const LOCKED: u32 = 1;
const CONTENDED: u32 = 2;

pub struct Mutex(Word);

impl Mutex {
    pub const fn new() -> Self {
        Self(Word::new(FREE))
    }

    pub fn lock(&self) {
        if self
            .0
            .compare_exchange(FREE, LOCKED, Acquire, Relaxed)
            .is_ok()
        {
            return;
        }
        let mut is_marked = self.0.load(Relaxed) == CONTENDED;
        while is_marked || self.0.swap(CONTENDED, Acquire) != FREE {
            Simulated::futex_wait(&self.0, CONTENDED, Channel::PLAIN, None);
            is_marked = false;
        }
    }

    pub fn unlock(&self) {
        if self.0.swap(FREE, Release) == CONTENDED {
            Simulated::futex_wake_one(&self.0, Channel::PLAIN);
        }
    }
}
