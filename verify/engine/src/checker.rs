//! Runs the searches that a check needs, and turns their findings into a verdict.

use crate::explore::{Explorer, Findings, Search, Split, Stop};
use crate::front_end::{Settings, Threads};
use crate::pool::Pool;
use crate::shard::BRANCHES_PER_SHARD;
use crate::supervisor::{run_workers, worker};
use crate::thread::Cache;
use crate::{
    Bug, DependencyModel, MAX_THREADS, Options, Outcome, Program, Shard, Statistics, Unsupported,
    Verdict, Witness,
};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;
use std::{panic, thread};

const MAX_JOBS: usize = 256;

/// Checks one program, as often as wanted. Later runs are faster.
pub struct Checker {
    program: Program,
    caches: Vec<Cache>,
    shard: Shard,
    statistics: Statistics,
}

impl Checker {
    pub fn new(program: Program) -> Self {
        Self {
            program: Program {
                dependency_model: None,
                ..program
            },
            caches: Vec::new(),
            shard: Shard::WHOLE,
            statistics: Statistics::default(),
        }
    }

    /// Makes each run explore only this part of the search.
    #[must_use]
    pub fn with_shard(self, shard: Shard) -> Self {
        Self { shard, ..self }
    }

    /// Makes each run use this model in place of [`Options::model`]. The program's front end must
    /// give the [dependencies](crate::front_end::Request::depending) of its accesses.
    #[must_use]
    pub fn with_dependency_model(mut self, model: DependencyModel) -> Self {
        self.program.dependency_model = Some(model);
        self
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Those of the last run.
    pub fn statistics(&self) -> Statistics {
        self.statistics
    }

    /// Explores every execution, or stops at the first bug.
    pub fn run(&mut self, options: &Options) -> Outcome {
        if !(1..=MAX_THREADS).contains(&self.program.thread_count()) {
            return refusal(format!("a program has 1 to {MAX_THREADS} threads"));
        }
        let deadline = options
            .timeout
            .and_then(|timeout| Instant::now().checked_add(timeout));
        let mut options = Options {
            jobs: options.jobs.clamp(1, MAX_JOBS),
            ..self.with_base_model(options)
        };
        self.program.front_end.before_search();
        loop {
            match self.search(&options, deadline) {
                Some(mut outcome) => {
                    outcome.tuning = self.program.front_end.tuning();
                    self.program.front_end.review(&mut outcome.verdict);
                    if let Verdict::Verified = outcome.verdict
                        && let Some(variant) = self.program.front_end.follow_up()
                    {
                        let now = Instant::now();
                        options.timeout = deadline.map(|end| end.saturating_duration_since(now));
                        outcome.verdict = Self::new(variant).run(&options).verdict;
                        if let Verdict::Bug(bug) = &mut outcome.verdict {
                            bug.witness.is_of_follow_up = true;
                        }
                    }
                    return outcome;
                }
                None => options.symmetry = false,
            }
        }
    }

    /// Whether the execution of an earlier bug of this program is a bug under `options` too.
    ///
    /// `None` says only that this one execution is gone or harmless.
    pub fn replay(&mut self, witness: &Witness, options: &Options) -> Option<Bug> {
        if self.program.thread_count() > MAX_THREADS {
            return None;
        }
        if witness.is_of_follow_up
            && let Some(variant) = self.program.front_end.follow_up()
        {
            let mut bug = Self::new(variant).replay(witness, options)?;
            bug.witness.is_of_follow_up = true;
            return Some(bug);
        }
        let (pool, cache) = (Pool::new(), self.caches.pop().unwrap_or_default());
        let (program, options) = (&self.program, &self.with_base_model(options));
        let replay = || {
            let mut threads = program.front_end.clone().threads();
            let search = program.search(options, &pool);
            let mut explorer = Explorer::new(search, &mut *threads, cache, None);
            (explorer.replay(witness), explorer.into_findings())
        };
        let (bug, findings) = thread::scope(|scope| {
            let worker = worker()
                .spawn_scoped(scope, replay)
                .expect("a worker thread");
            worker
                .join()
                .unwrap_or_else(|panic| panic::resume_unwind(panic))
        });
        self.caches.push(findings.cache);
        bug
    }

    fn with_base_model(&self, options: &Options) -> Options {
        let base = self.program.dependency_model.map(DependencyModel::base);
        Options {
            model: base.unwrap_or(options.model),
            ..options.clone()
        }
    }

    /// Returns `None` if it must be done again without symmetry.
    fn search(&mut self, options: &Options, deadline: Option<Instant>) -> Option<Outcome> {
        if self.shard == Shard::WHOLE {
            return self.search_part(options, Split::WHOLE, deadline);
        }
        let survey_options = Options {
            progress: None,
            ..options.clone()
        };
        let mut split = Split {
            depth: 4,
            shard: None,
        };
        loop {
            let survey = self.search_part(&survey_options, split, deadline)?;
            if !matches!(survey.verdict, Verdict::Verified) {
                return Some(survey);
            }
            let enough = BRANCHES_PER_SHARD * u64::from(self.shard.count());
            if !(1..enough).contains(&survey.counts.blocked) {
                split.shard = Some(self.shard);
                let mut outcome = self.search_part(options, split, deadline)?;
                // Parts agree on this whether or not their executions have twins.
                outcome.symmetry = options.symmetry;
                return Some(outcome);
            }
            split.depth += 1 + split.depth / 8;
        }
    }

    fn search_part(
        &mut self,
        options: &Options,
        split: Split,
        deadline: Option<Instant>,
    ) -> Option<Outcome> {
        let (pool, caches) = (Arc::new(Pool::new()), &mut self.caches);
        let (findings, runaway) =
            run_workers(&self.program, options, split, deadline, &pool, caches);
        let is_whole = self.shard == Shard::WHOLE;
        let judged = judge(&findings, runaway, &pool, is_whole);
        caches.extend(findings.into_iter().map(|findings| findings.cache));
        let (outcome, statistics) = judged?;
        self.statistics = statistics;
        Some(outcome)
    }
}

/// Checks `threads` on the caller's thread, which needs a stack of some megabytes.
///
/// There is one job, and no watchdog, time-out or progress.
pub fn run_here(
    threads: &mut dyn Threads,
    settings: &Settings,
    options: &Options,
) -> (Outcome, Statistics) {
    if !(1..=MAX_THREADS).contains(&settings.roots.len()) {
        let outcome = refusal(format!("a program has 1 to {MAX_THREADS} threads"));
        return (outcome, Statistics::default());
    }
    let mut options = Options {
        jobs: 1,
        ..options.clone()
    };
    loop {
        let pool = Pool::new();
        let search = Search {
            settings,
            options: &options,
            pool: &pool,
            inspector: None,
            dependency_model: None,
            split: Split::WHOLE,
        };
        let mut explorer = Explorer::new(search, threads, Cache::default(), None);
        explorer.work();
        match judge(&[explorer.into_findings()], None, &pool, true) {
            Some(result) => return result,
            None => options.symmetry = false,
        }
    }
}

fn refusal(message: String) -> Outcome {
    Outcome {
        verdict: Verdict::Unsupported(Unsupported {
            message,
            position: None,
        }),
        counts: Default::default(),
        sites: Vec::new(),
        tuning: Vec::new(),
        symmetry: false,
    }
}

/// Returns `None` if the search must be done again without symmetry.
fn judge(
    findings: &[Findings],
    runaway: Option<Unsupported>,
    pool: &Pool,
    is_whole: bool,
) -> Option<(Outcome, Statistics)> {
    let (mut sites, mut statistics) = (BTreeSet::new(), Statistics::default());
    for findings in findings {
        sites.extend(findings.sites.iter().copied());
        statistics.buffered += findings.statistics.buffered;
        statistics.cut += findings.statistics.cut;
        statistics.vetoed += findings.statistics.vetoed;
    }
    let counts = pool.counts();
    let cut = findings.iter().find_map(|findings| findings.cut.clone());
    let verdict = match (pool.take_stop(), cut) {
        (Some(Stop::Asymmetric), _) => return None,
        (Some(Stop::Bug(bug)), _) => Verdict::Bug(bug),
        (Some(Stop::Cancelled), _) => runaway.map_or(Verdict::TimedOut, Verdict::Unsupported),
        (Some(Stop::Unsupported(reason)), _) | (None, Some(reason)) => Verdict::Unsupported(reason),
        (None, None) if counts.complete == 0 && is_whole => Verdict::Unsupported(Unsupported {
            message: "no execution is complete, so nothing was checked; they stop here".to_owned(),
            position: findings.iter().find_map(|findings| findings.blocked_at),
        }),
        (None, None) => Verdict::Verified,
    };
    let outcome = Outcome {
        verdict,
        counts,
        sites: sites.into_iter().collect(),
        tuning: Vec::new(),
        symmetry: findings.iter().any(|findings| findings.used_symmetry),
    };
    Some((outcome, statistics))
}
