//! Enumerates a test's candidate executions, for a cat model to judge.
//!
//! A candidate is a path through each thread, a write for each read, and a last write for each
//! observed location. The model adds the coherence order itself. Nothing about memory is assumed:
//! an incomplete candidate is abandoned only if its values contradict its paths or the test's
//! filter, if the model already rejects it, or if it can add nothing that was asked for.

mod decisions;
mod domains;
mod estimate;
pub mod graph;
pub mod paths;
mod progress;
mod search;
mod symbolic;
mod values;

use crate::cat::Program;
use crate::error::Result;
use crate::limits::{COUNTING_BUDGETS, TOO_MANY_TO_COUNT};
use crate::parser::Test;
use crate::report::{Report, Tally};
use crate::settings::{Settings, Speedcheck};
use graph::Graph;
use paths::{Kind, Path};
use progress::Progress;
use search::Search;

pub fn run(test: &Test, model: &Program, settings: &Settings) -> Result<Report> {
    let threads = 0..test.threads.len();
    let paths = threads.map(|thread| paths::paths(test, thread, settings));
    let mut paths = paths.collect::<Result<Vec<_>>>()?;
    domains::drop_impossible_paths(test, &mut paths);
    let progress = match settings.speedcheck {
        Speedcheck::Auto => count_unless_huge(test, &paths, model, settings)?,
        _ => search_all(test, &paths, model, settings, u64::MAX)?,
    };
    let mut report = progress.tally.report(test);
    report.warnings.extend(unknown_events(&paths, model));
    let name = &test.name;
    if settings.speedcheck == Speedcheck::Auto && !report.counted_all {
        report.gave_up_counting = true;
        report.warnings.insert(format!(
            "{name} has very many executions, so the two counts are lower bounds. The states, \
             flags and observation are exact. `--speedcheck false` counts them all"
        ));
    }
    for flag in progress.unexplored_flags.difference(&report.flags) {
        let warning = format!("{name}: --speedcheck left out executions that might raise `{flag}`");
        report.warnings.insert(warning);
    }
    Ok(report)
}

/// Counts every execution, or only finds the states if there are too many.
fn count_unless_huge(
    test: &Test,
    paths: &[Vec<Path>],
    model: &Program,
    settings: &Settings,
) -> Result<Progress> {
    for budget in COUNTING_BUDGETS.into_iter().chain([TOO_MANY_TO_COUNT]) {
        let progress = search_all(test, paths, model, settings, budget)?;
        if !progress.has_too_many() {
            return Ok(progress);
        }
        if budget < TOO_MANY_TO_COUNT
            && estimate::has_too_many(test, paths, model, settings.deadline, budget)?
        {
            break;
        }
    }
    let settings = Settings {
        speedcheck: Speedcheck::States,
        ..*settings
    };
    search_all(test, paths, model, &settings, u64::MAX)
}

/// Searches each way to pick a path through every thread, until it has over `budget` executions.
fn search_all(
    test: &Test,
    paths: &[Vec<Path>],
    model: &Program,
    settings: &Settings,
    budget: u64,
) -> Result<Progress> {
    let mut progress = Progress::new(Tally::new(test, settings.hexadecimal), settings.speedcheck);
    progress.budget = budget;
    let mut picks = vec![0; paths.len()];
    while paths.iter().all(|own| !own.is_empty()) && !progress.has_too_many() {
        settings.deadline.check()?;
        let picked = paths.iter().zip(&picks).map(|(own, &pick)| &own[pick]);
        let graph = Graph::new(test, picked.collect())?;
        Search::new(test, &graph, model, settings.deadline, &mut progress).run()?;
        let Some(thread) = (0..picks.len()).find(|&t| picks[t] + 1 < paths[t].len()) else {
            break;
        };
        picks[thread] += 1;
        picks[..thread].fill(0);
    }
    Ok(progress)
}

/// Warnings for events to which the model silently gives no meaning, as it does in herd7.
fn unknown_events(paths: &[Vec<Path>], model: &Program) -> Vec<String> {
    let mut warnings = Vec::<(String, _)>::new();
    let (declared, vocabulary) = (&model.declared_tags, &model.vocabulary);
    for event in paths.iter().flatten().flat_map(|path| &path.events) {
        let is_known = |tag: &&str| declared.contains(*tag) || vocabulary.tags.contains(*tag);
        let warning = match event.label.tags().find(|tag| !is_known(tag)) {
            Some(tag) if !declared.is_empty() => format!("the bell file declares no tag '{tag}"),
            _ if event.kind == Kind::LockRead && !vocabulary.spinlocks => {
                "the model gives spinlocks no meaning: it uses neither LKR nor LKW".into()
            }
            _ => continue,
        };
        if warnings.iter().all(|known| known.0 != warning) {
            warnings.push((warning, &event.at));
        }
    }
    Vec::from_iter(
        warnings
            .iter()
            .map(|(warning, at)| format!("{at}: {warning}")),
    )
}
