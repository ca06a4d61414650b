//! A named program, with the settings under which it is checked.

use super::roles::ThreadLayout;
use std::collections::BTreeMap;
use std::panic::Location;
use std::sync::Arc;
use vsyncer_engine::{Builder, Program};

/// A program for some number of threads, with a name and settings.
#[derive(Clone)]
pub struct Client {
    pub(crate) name: String,
    pub(crate) layout: ThreadLayout,
    pub(crate) slow: bool,
    /// Whether to look for shared state that is not in cells.
    pub(crate) audited: bool,
    pub(crate) properties: Vec<String>,
    /// The files that define it, as the compiler knows them.
    pub(crate) files: Vec<&'static str>,
    settings: Settings,
    make: Arc<dyn Fn(&Self) -> Program + Send + Sync>,
}

/// What to override in the engine's builder.
#[derive(Clone, Default, PartialEq)]
struct Settings {
    parking: Option<bool>,
    tuning: BTreeMap<&'static str, u32>,
    spurious_wakeups: Option<u32>,
    unusual_hints: Option<u32>,
    forked: bool,
    marks_waits: bool,
}

impl Settings {
    fn apply<S: Send + Sync + 'static>(&self, mut builder: Builder<S>) -> Program {
        if let Some(parking) = self.parking {
            builder = builder.parking(parking);
        }
        for (name, &value) in &self.tuning {
            builder = builder.tuning(name, value);
        }
        if let Some(most) = self.spurious_wakeups {
            builder = builder.spurious_wakeups(most);
        }
        if let Some(most) = self.unusual_hints {
            builder = builder.unusual_hints(most);
        }
        if self.forked {
            builder = builder.forked();
        }
        if self.marks_waits {
            builder = builder.without_unmarked_waits();
        }
        builder.build()
    }
}

impl Client {
    /// `make` is given the number of threads, which is `threads` unless it is changed later.
    #[track_caller]
    pub fn new<S: Send + Sync + 'static>(
        name: impl Into<String>,
        threads: usize,
        make: impl Fn(usize) -> Builder<S> + Send + Sync + 'static,
    ) -> Self {
        Self::with_layout(name, threads, move |layout| make(layout.threads))
    }

    #[track_caller]
    pub(super) fn with_layout<S: Send + Sync + 'static>(
        name: impl Into<String>,
        threads: usize,
        make: impl Fn(&ThreadLayout) -> Builder<S> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name: name.into(),
            layout: ThreadLayout::new(threads),
            slow: false,
            audited: true,
            properties: Vec::new(),
            files: vec![Location::caller().file()],
            settings: Settings::default(),
            make: Arc::new(move |client| {
                let builder = make(&client.layout);
                client.settings.apply(match client.audited {
                    true => builder,
                    false => builder.without_audit(),
                })
            }),
        }
    }

    pub fn program(&self) -> Program {
        (self.make)(self)
    }

    pub fn named(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// In this module's clients, added threads do what the last one does.
    pub fn threads(mut self, threads: usize) -> Self {
        self.layout.threads = threads;
        self
    }

    /// Marks it as too slow to run again while its sources stay the same.
    pub fn slow(mut self) -> Self {
        self.slow = true;
        self
    }

    /// Records a property that the client asserts.
    pub fn proves(mut self, property: impl Into<String>) -> Self {
        let property = property.into();
        if !self.properties.contains(&property) {
            self.properties.push(property);
        }
        self
    }

    /// In this module's clients, puts thread `i` on NUMA node `nodes[i % nodes.len()]`.
    pub fn nodes(mut self, nodes: &[u32]) -> Self {
        self.layout.nodes = nodes.to_vec();
        self
    }

    /// In this module's clients, gives thread `i` the table slot `slots[i % slots.len()]`.
    pub fn slots(mut self, slots: &[u32]) -> Self {
        self.layout.slots = slots.to_vec();
        self
    }

    /// See [`Builder::parking`].
    pub fn parking(mut self, parks: bool) -> Self {
        self.settings.parking = Some(parks);
        self
    }

    /// See [`Builder::tuning`].
    pub fn tuning(mut self, knob: &'static str, value: u32) -> Self {
        self.settings.tuning.insert(knob, value);
        self
    }

    /// See [`Builder::spurious_wakeups`].
    pub fn spurious_wakeups(mut self, most: u32) -> Self {
        self.settings.spurious_wakeups = Some(most);
        self
    }

    /// See [`Builder::unusual_hints`].
    pub fn unusual_hints(mut self, most: u32) -> Self {
        self.settings.unusual_hints = Some(most);
        self
    }

    /// See [`Builder::forked`].
    pub fn forked(mut self) -> Self {
        self.settings.forked = true;
        self
    }

    /// See [`Builder::without_unmarked_waits`].
    pub fn without_unmarked_waits(mut self) -> Self {
        self.settings.marks_waits = true;
        self
    }

    /// Within one target, whether the two make the same program.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        (&self.name, &self.layout, &self.settings) == (&other.name, &other.layout, &other.settings)
    }

    /// The circumstances and bounds of `program`, which this client made, a phrase each.
    pub(crate) fn settings(&self, program: &Program) -> Vec<String> {
        let at_most = |what, most: Option<u32>| most.map(|most| format!("{what} <= {most}"));
        let list = |what, list: &[u32]| (!list.is_empty()).then(|| format!("{what} {list:?}"));
        let phrases = [
            program.parking().then(|| "parking".to_owned()),
            at_most("spurious wake-ups", Some(program.spurious_wakeups())),
            at_most("unusual hints", program.unusual_hints()),
            self.settings.forked.then(|| "forked".to_owned()),
            list("NUMA nodes", &self.layout.nodes),
            list("slots", &self.layout.slots),
        ];
        phrases.into_iter().flatten().collect()
    }
}

impl From<Client> for Program {
    fn from(client: Client) -> Self {
        client.program()
    }
}
