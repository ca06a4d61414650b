//! How often a thread may do something that costs far more than a lock call.

/// Allows 64 events at once, and then one every 100 µs.
#[derive(Default)]
pub struct Budget {
    spent_until: u64,
}

impl Budget {
    const INTERVAL: u64 = 100_000;
    const BURST: u64 = 64;

    /// Pays for `events`. False if that has used the budget up.
    pub fn spend(&mut self, events: u64, now: u64) -> bool {
        let saved_since = now.saturating_sub(Self::BURST * Self::INTERVAL);
        let spent_until =
            (self.spent_until + events * Self::INTERVAL).max(saved_since + Self::INTERVAL);
        self.spent_until = spent_until.min(now);
        spent_until <= now
    }
}
