//! One check of a test: its searches, their limits, and what the user is told.

use super::driver::Driver;
use super::report::Report;
use super::run::{Failure, Run};
use super::speculate;
use crate::model::Builder;
use corosensei::stack::DefaultStack;
use std::collections::BTreeSet;
use std::io::Write;
use std::ops::ControlFlow;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;
use vsyncer_engine::front_end::{Settings, run_here};
use vsyncer_engine::{Options, Verdict};

/// A thread may take this many steps for each of `max_branches`, as some of loom's are several here.
pub(super) const STEPS_PER_BRANCH: usize = 4;

/// A bound on preemptions holds only after so many executions, so that a small search is complete.
const UNBOUNDED_EXECUTIONS: u64 = 500;

/// The search recurses once for each event. Only used pages take memory.
const ENGINE_STACK: usize = 512 << 20;

/// How far a search has come, and how far it may go.
pub(super) struct Tally<'a> {
    limits: &'a Builder,
    began: Instant,
    /// The times that the test's closure was called, in all searches.
    pub runs: u64,
    /// The executions of this search, and how many of those had no thread left waiting.
    executions: u64,
    complete: u64,
    /// The branches that the bound on preemptions cut off.
    pub over_bound: u64,
    /// Whether load buffering could let a read see an integer early, or an address.
    pub buffered_integers: bool,
    pub buffered_addresses: bool,
    /// Goes up with each execution, for another process to watch.
    pub pulse: Option<&'a AtomicU64>,
}

impl Tally<'_> {
    pub fn preemption_bound(&self) -> Option<usize> {
        let bound = self.limits.preemption_bound;
        bound.filter(|_| self.executions >= UNBOUNDED_EXECUTIONS)
    }

    pub fn count_execution(&mut self, complete: bool) -> ControlFlow<()> {
        self.executions += 1;
        self.complete += u64::from(complete);
        if let Some(pulse) = self.pulse {
            pulse.fetch_add(1, Relaxed);
        }
        let interval = self.limits.checkpoint_interval.max(1) as u64;
        match self.executions.is_multiple_of(interval) && self.reached_limit().is_some() {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    }

    fn reached_limit(&self) -> Option<String> {
        let (executions, time) = (self.limits.max_permutations, self.limits.max_duration);
        if let Some(most) = executions.filter(|&most| self.complete >= most as u64) {
            return Some(format!("it stopped at `max_permutations`, {most}"));
        }
        let time = time.filter(|&most| self.began.elapsed() >= most)?;
        Some(format!("it stopped at `max_duration`, {time:?}"))
    }
}

/// Searches until a search teaches nothing new. Returns the ways in which it was incomplete.
pub(super) fn search(driver: &mut Driver) -> Result<BTreeSet<String>, Report> {
    let mut settings = Settings::default();
    (settings.shared_heap, settings.watchdog) = (true, false);
    let options = Options {
        symmetry: false,
        ..Options::default()
    };
    let (verdict, statistics) = loop {
        driver.run.state.get_mut().lessons.begin_search();
        let tally = &mut driver.tally;
        (tally.executions, tally.complete, tally.over_bound) = (0, 0, 0);
        let (outcome, statistics) = run_here(driver, &settings, &options);
        // After a bug, the run holds the failure, or finds the deadlock as it tries to go on.
        driver.end_run();
        let buffered = driver.buffered_report.take();
        if let Verdict::Bug(_) = outcome.verdict {
            driver.report = driver.report.take().or(buffered);
        }
        if let Some(report) = driver.report.take() {
            return Err(report);
        }
        if !driver.run.state.get_mut().lessons.are_new {
            break (outcome.verdict, statistics);
        }
    };

    let (tally, lessons) = (&driver.tally, &driver.run.state.get_mut().lessons);
    let mut gaps = lessons.gaps();
    match verdict {
        Verdict::Verified => {}
        Verdict::TimedOut => gaps.extend(tally.reached_limit()),
        // The runs were taken to their ends all the same, and none failed.
        Verdict::Unsupported(reason) if reason.message.starts_with("no execution is complete") => {
            gaps.insert("in every execution a thread was cut in a loop".to_owned());
        }
        Verdict::Unsupported(reason) if reason.message.contains("behaves differently") => {
            let place = reason.position.map(|position| format!(" at {position}"));
            gaps.insert(format!(
                "{} branches were given up, as the test did not repeat itself{}: it depends on \
                 something that the checker does not see, such as std's `Arc` or the clock",
                statistics.cut,
                place.unwrap_or_default()
            ));
        }
        Verdict::Unsupported(reason) => {
            return Err(refusal(format!("This model cannot be checked: {reason}")));
        }
        Verdict::Bug(bug) => return Err(refusal(bug.message)),
    }
    if let Some(most) = tally
        .limits
        .preemption_bound
        .filter(|_| tally.over_bound > 0)
    {
        gaps.insert(format!(
            "some with more than {most} preemptions were left out"
        ));
    }
    if tally.buffered_addresses {
        gaps.insert(
            "load buffering was not explored where it lets a read see an address early".into(),
        );
    }
    Ok(gaps)
}

fn refusal(message: String) -> Report {
    Report {
        execution: String::new(),
        failure: Failure::Fault(message),
    }
}

#[track_caller]
pub(crate) fn check(limits: &Builder, test: Rc<dyn Fn()>) {
    let site = Location::caller();
    let step_limit = limits.max_branches.saturating_mul(STEPS_PER_BRANCH);
    let tally = Tally {
        limits,
        began: Instant::now(),
        runs: 0,
        executions: 0,
        complete: 0,
        over_bound: 0,
        buffered_integers: false,
        buffered_addresses: false,
        pulse: None,
    };
    let mut driver = Driver::new(Run::new(test, site, step_limit), tally);
    let stack = DefaultStack::new(ENGINE_STACK).expect("memory for the search's stack");
    let outcome = corosensei::on_stack(stack, || {
        let mut gaps = search(&mut driver)?;
        if driver.tally.buffered_integers {
            gaps.extend(speculate::search_in_child(&mut driver)?);
        }
        Ok::<_, Report>(gaps)
    });
    let gaps = match outcome {
        Ok(gaps) => gaps,
        Err(report) => report.raise(),
    };
    if gaps.is_empty() && !limits.log {
        return;
    }
    let Tally { complete, runs, .. } = driver.tally;
    let extent = if gaps.is_empty() {
        "complete"
    } else {
        "INCOMPLETE"
    };
    let thread = std::thread::current();
    let mut text = format!(
        "vsyncer-loom: {} ({site}): no failure in {complete} executions ({runs} runs); the search \
         was {extent}",
        thread.name().unwrap_or("model")
    );
    text.extend(gaps.iter().map(|gap| format!("\n  - {gap}")));
    text.push('\n');
    // Not `eprint!`, which the test harness hides when a test passes.
    _ = std::io::stderr().write_all(text.as_bytes());
}
