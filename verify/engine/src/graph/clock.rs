//! Names of events, and sets of events that are closed under program order.

/// The most threads in a graph.
pub(crate) const LANES: usize = 16;

const INDEX_BITS: u32 = 12;
const _: () =
    assert!(crate::front_end::EVENT_LIMIT + 2 < 1 << INDEX_BITS && crate::MAX_THREADS < LANES);

/// A thread and an index into its events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EventId(u16);

impl EventId {
    /// The write of a location's first value. No clock holds it.
    pub const INITIAL: Self = Self(u16::MAX);

    #[inline]
    pub fn new(thread: usize, index: usize) -> Self {
        Self((thread << INDEX_BITS | index) as u16)
    }

    /// Sixteen bits that tell it from all others.
    #[inline]
    pub fn number(self) -> u64 {
        self.0.into()
    }

    #[inline]
    pub fn thread(self) -> usize {
        usize::from(self.0 >> INDEX_BITS)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0 & ((1 << INDEX_BITS) - 1))
    }
}

/// A vector clock: for each thread, how many of its first events are in the set.
///
/// The counts are signed because baseline x86-64 has a vector maximum only for those.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(16))]
pub(crate) struct Clock([i16; LANES]);

impl Clock {
    #[inline]
    pub fn get(&self, thread: usize) -> usize {
        self.0[thread % LANES] as u16 as usize
    }

    #[inline]
    pub fn contains(&self, id: EventId) -> bool {
        id.index() < self.get(id.thread())
    }

    /// Adds the first `count` events of `thread`.
    #[inline]
    pub fn raise(&mut self, thread: usize, count: usize) {
        let lane = &mut self.0[thread % LANES];
        *lane = (*lane).max(count as i16);
    }

    #[inline]
    pub fn include(&mut self, id: EventId) {
        self.raise(id.thread(), id.index() + 1);
    }

    /// Adds one more event of `thread`. It changes the clock as a whole, since
    /// a processor stalls when it loads a vector of which one lane was just stored.
    #[inline]
    pub fn with_next(&self, thread: usize) -> Self {
        static UNITS: [Clock; LANES] = {
            let mut units = [Clock([0; LANES]); LANES];
            let mut thread = 0;
            while thread < LANES {
                units[thread].0[thread] = 1;
                thread += 1;
            }
            units
        };
        let unit = &UNITS[thread % LANES];
        Self(std::array::from_fn(|lane| {
            self.0[lane].wrapping_add(unit.0[lane])
        }))
    }

    #[inline]
    pub fn join(&mut self, other: &Self) {
        self.0 = std::array::from_fn(|lane| self.0[lane].max(other.0[lane]));
    }

    /// Whether it holds every event of `other`.
    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        let lanes = self.0.iter().zip(&other.0);
        lanes.fold(true, |covers, (own, other)| covers & (own >= other))
    }

    /// Adds to `self` the next event of `goal` that it lacks, and returns that event.
    #[inline]
    pub fn advance_towards(&mut self, goal: &Self) -> Option<EventId> {
        let thread = (0..LANES).find(|&thread| self.0[thread] < goal.0[thread])?;
        let id = EventId::new(thread, self.get(thread));
        self.0[thread] += 1;
        Some(id)
    }
}
