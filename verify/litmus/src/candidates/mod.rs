//! Enumerates a test's candidate executions, for a cat model to judge.
//!
//! A candidate is a path through each thread, a write for each read, and a last write for each
//! observed location. The model adds the coherence order itself. Nothing about memory is assumed:
//! an incomplete candidate is abandoned only if its values contradict its paths or the test's
//! filter, if the model already rejects it, or if it can add nothing that was asked for.

mod domains;
pub mod graph;
pub mod paths;
mod progress;
mod search;
mod symbolic;
mod values;

use crate::cat::Program;
use crate::error::Result;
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
    let mut progress = Progress::new(Tally::new(test, settings.hexadecimal), settings.speedcheck);
    search_all(test, &paths, model, settings, &mut progress)?;
    if progress.has_too_many {
        progress = Progress::new(Tally::new(test, settings.hexadecimal), Speedcheck::States);
        search_all(test, &paths, model, settings, &mut progress)?;
    }
    let mut report = progress.tally.report(test);
    report.warnings.extend(unknown_events(&paths, model));
    let name = &test.name;
    if settings.speedcheck == Speedcheck::Auto && !report.counted_all {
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

/// Searches each way to pick a path through every thread.
fn search_all(
    test: &Test,
    paths: &[Vec<Path>],
    model: &Program,
    settings: &Settings,
    progress: &mut Progress,
) -> Result<()> {
    let share = paths.iter().map(|own| 1.0 / own.len() as f64).product();
    let mut picks = vec![0; paths.len()];
    while paths.iter().all(|own| !own.is_empty()) && !progress.has_too_many {
        settings.deadline.check()?;
        // A filter often leaves only every thread's first path. If that came first, it would seem
        // to be a small sample of a huge search.
        let picked = paths.iter().zip(&picks).enumerate();
        let picked = picked.map(|(thread, (own, &pick))| &own[(pick + thread) % own.len()]);
        let graph = Graph::new(test, picked.collect())?;
        let before = progress.done;
        Search::new(test, &graph, model, settings.deadline, progress).run(share)?;
        progress.done = before + share;
        let Some(thread) = (0..picks.len()).find(|&t| picks[t] + 1 < paths[t].len()) else {
            break;
        };
        picks[thread] += 1;
        picks[..thread].fill(0);
    }
    Ok(())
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
