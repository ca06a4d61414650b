//! Which settings to try.

use crate::names::{self, ALL, DEFAULT, GLIBC, Names};
use crate::settings::Settings;
use clap::Args;
use serde::Serialize;
use vsync_profile_format::v2::Access;

/// The mutexes tried unless others are asked for: one of each family.
const SHORTLIST: [&str; 5] = [DEFAULT, "tristate", "ttas", "mcs", "cna"];

#[derive(Args)]
pub struct Choices {
    /// Mutexes to try, separated by commas [default: adaptive,tristate,ttas,mcs,cna]
    #[arg(long, alias = "lock", value_name = "NAMES", value_delimiter = ',',
          value_parser = names::mutex_names().or_all())]
    locks: Vec<&'static str>,

    /// Rwlocks to try with each mutex [default: adaptive]
    #[arg(long, alias = "rwlock", value_name = "NAMES", value_delimiter = ',',
          value_parser = names::rwlock_names().or_all())]
    rwlocks: Vec<&'static str>,

    /// Semaphores to try with each of those [default: both, if the command waits for any]
    #[arg(long, alias = "semaphore", value_name = "NAMES", value_delimiter = ',',
          value_parser = names::default_or_glibc().or_all())]
    semaphores: Vec<&'static str>,

    /// Barriers to try with each of those [default: both, if the command waits for any]
    #[arg(long, alias = "barrier", value_name = "NAMES", value_delimiter = ',',
          value_parser = names::default_or_glibc().or_all())]
    barriers: Vec<&'static str>,

    /// Spinlocks to try with each of those [default: both, if the command waits for any]
    #[arg(long, alias = "spinlock", value_name = "NAMES", value_delimiter = ',',
          value_parser = names::default_or_glibc().or_all())]
    spinlocks: Vec<&'static str>,

    /// Try each of those with VSYNC_TRICKS on, off or both [default: on]
    #[arg(long, value_name = "NAMES", value_delimiter = ',',
          value_parser = names::on_or_off().or_all())]
    tricks: Vec<&'static str>,
}

#[derive(Clone, Serialize)]
pub struct Candidate {
    pub name: String,
    #[serde(flatten)]
    pub settings: Settings,
    pub values: Vec<f64>,
    pub failures: Vec<String>,
    /// Whether vsync was told to stop during one of its runs, which may have hung.
    pub interrupted: bool,
}

impl Candidate {
    pub fn new(name: &str, settings: Settings) -> Self {
        Self {
            name: name.into(),
            settings,
            values: Vec::new(),
            failures: Vec::new(),
            interrupted: false,
        }
    }

    /// The command as it is, without the library.
    pub fn is_baseline(&self) -> bool {
        self.settings.lock.is_none()
    }

    pub fn is_sound(&self) -> bool {
        self.failures.is_empty() && !self.interrupted
    }

    fn with(&self, dimension: &Dimension, value: &'static str) -> Self {
        let mut other = self.clone();
        other.name += &format!(" + {}{value}", dimension.label);
        *(dimension.setting)(&mut other.settings) = Some(value);
        other
    }
}

/// A setting other than the mutex.
struct Dimension {
    label: &'static str,
    setting: fn(&mut Settings) -> &mut Option<&'static str>,
    values: Vec<&'static str>,
    /// Waits that make glibc's version worth a try, when no values are given.
    waits: Option<Access>,
}

/// The `given` names without repeats.
fn chosen(given: &[&'static str], valid: &Names) -> Vec<&'static str> {
    let mut names = Vec::new();
    if given.contains(&ALL) {
        names.extend(valid.all());
    }
    for &name in given {
        if name != ALL && !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

impl Choices {
    fn dimensions(&self) -> [Dimension; 5] {
        let pair = names::default_or_glibc();
        [
            Dimension {
                label: "",
                setting: |it| &mut it.rwlock,
                values: chosen(&self.rwlocks, &names::rwlock_names()),
                waits: None,
            },
            Dimension {
                label: "semaphore ",
                setting: |it| &mut it.semaphore,
                values: chosen(&self.semaphores, &pair),
                waits: Some(Access::Semaphore),
            },
            Dimension {
                label: "barrier ",
                setting: |it| &mut it.barrier,
                values: chosen(&self.barriers, &pair),
                waits: Some(Access::Barrier),
            },
            Dimension {
                label: "spinlock ",
                setting: |it| &mut it.spinlock,
                values: chosen(&self.spinlocks, &pair),
                waits: Some(Access::Spin),
            },
            Dimension {
                label: "tricks ",
                setting: |it| &mut it.tricks,
                values: chosen(&self.tricks, &names::on_or_off()),
                waits: None,
            },
        ]
    }

    /// Plain glibc, and then every combination of the choices.
    pub fn candidates(&self, waited_for: &[Access]) -> Vec<Candidate> {
        let locks = match self.locks.is_empty() {
            true => SHORTLIST.into(),
            false => chosen(&self.locks, &names::mutex_names()),
        };
        let with_lock = |lock| {
            let settings = Settings {
                lock: Some(lock),
                rwlock: Some(DEFAULT),
                ..Settings::default()
            };
            Candidate::new(lock, settings)
        };
        let mut candidates: Vec<_> = locks.into_iter().map(with_lock).collect();
        let dimensions = self.dimensions();
        for dimension in dimensions.iter().filter(|it| !it.values.is_empty()) {
            let variants = |it: &Candidate| -> Vec<_> {
                (dimension
                    .values
                    .iter()
                    .map(|value| it.with(dimension, value)))
                .collect()
            };
            candidates = candidates.iter().flat_map(variants).collect();
        }
        // Alone, the name glibc means the baseline.
        candidates.retain(|candidate| candidate.name != GLIBC);
        // These matter apart from the mutex, so one mutex is enough to try them with.
        for dimension in dimensions.iter().filter(|it| it.values.is_empty()) {
            if dimension.waits.is_some_and(|it| waited_for.contains(&it)) {
                let variant = candidates.first().map(|it| it.with(dimension, GLIBC));
                candidates.extend(variant);
            }
        }
        candidates.insert(0, Candidate::new(GLIBC, Settings::default()));
        candidates
    }
}
