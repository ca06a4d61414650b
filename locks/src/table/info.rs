//! What the table says of each lock.

/// The order in which waiters enter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fairness {
    /// A waiter may be passed any number of times.
    Unfair,
    /// Newcomers may pass waiters, until one has waited long and is handed the lock.
    Eventual,
    /// Waiters enter in the order in which they queued.
    Fifo,
    /// Waiters of one NUMA node queue together, and their batches enter in order.
    Batched,
    /// Later threads, such as those of the holder's NUMA node, may pass a waiter a bounded number
    /// of times.
    Bounded,
    /// New readers wait behind a waiting writer.
    PrefersWriters,
}

impl Fairness {
    /// A word or two for a table.
    pub const fn label(self) -> &'static str {
        match self {
            Self::Unfair => "unfair",
            Self::Eventual => "eventual",
            Self::Fifo => "FIFO",
            Self::Batched => "FIFO by batch",
            Self::Bounded => "bounded",
            Self::PrefersWriters => "prefers writers",
        }
    }
}

/// A lock's description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its value of `VSYNC_LOCK` or `VSYNC_RWLOCK`.
    pub name: &'static str,
    /// The name again, for C.
    pub c_name: &'static core::ffi::CStr,
    /// One line, without a full stop.
    pub summary: &'static str,
    pub fairness: Fairness,
    pub numa_aware: bool,
    /// Whether a waiter takes a place that others depend on, such as a node on its stack or a
    /// ticket. Such a thread must not be cancelled in the middle of its wait.
    pub queues: bool,
    /// Bytes of the shipped form, which lie inside the pthread object.
    pub size: usize,
    /// Bytes of the bare algorithm, without its queue nodes.
    pub bare_size: usize,
    /// Completes "Pick it when ...".
    pub pick_when: &'static str,
    pub(super) sources: &'static [&'static [&'static str]],
}

impl Info {
    /// The files that hold both forms, relative to `locks/src`. The lock's own comes first.
    pub fn sources(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.sources.iter().copied().flatten().copied()
    }
}

/// Whether `given` spells `name`, ignoring letter case, surrounding blanks and `-` versus `_`.
pub fn names_match(given: impl AsRef<[u8]>, name: &str) -> bool {
    let fold = |byte: &u8| match byte {
        b'_' => b'-',
        other => other.to_ascii_lowercase(),
    };
    let given = given.as_ref().trim_ascii().iter().map(fold);
    given.eq(name.as_bytes().iter().map(fold))
}

#[cfg(test)]
mod tests {
    use super::names_match;

    #[test]
    fn names_ignore_case_blanks_and_the_kind_of_dash() {
        assert!(names_match(" \tC_TKT-mcs\n", "c-tkt-mcs"));
        for other in ["", "c-tkt", "c-tkt-mcs2", "c tkt mcs", "ctktmcs"] {
            assert!(!names_match(other, "c-tkt-mcs"), "{other:?}");
        }
    }
}
