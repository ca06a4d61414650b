//! What the engine and the enumerator must agree on.

use crate::enumerate::{Behaviour, Fault, enumerate};
use crate::program::Program;
use crate::statements::reorder;
use crate::subject::{Subject, with_orderings_of};
use crate::summary::Summary;
use std::collections::BTreeSet;
use std::time::Duration;
use vsyncer_engine::{Bug, BugKind, Model, Options, Outcome, Verdict};

/// What a program turned out to be, to show that the generator reaches every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    Correct,
    Faulty(Fault),
    TooLarge,
}

fn fault(bug: &Bug) -> Result<Fault, String> {
    match bug.kind {
        BugKind::Assertion => Ok(Fault::Assertion),
        BugKind::DataRace => Ok(Fault::DataRace),
        BugKind::Hang => Ok(Fault::Hang),
        BugKind::LostWakeup => Ok(Fault::LostWakeup),
        BugKind::UseBeforeInit => Ok(Fault::UseBeforeInit),
        BugKind::UseAfterFree => Ok(Fault::UseAfterFree),
        other => Err(format!("the engine reports {other:?}: {}", bug.message)),
    }
}

/// The faults that a run with these options may report. It must report one if there is one.
fn reportable(expected: &Behaviour, options: &Options) -> BTreeSet<Fault> {
    let mut faults = expected.faults.clone();
    if !options.data_races {
        faults.remove(&Fault::DataRace);
    }
    if faults.is_empty() && expected.executions.is_empty() {
        faults.insert(Fault::Unsupported);
    }
    faults
}

fn same_verdict(faults: &BTreeSet<Fault>, outcome: &Outcome) -> Result<Class, String> {
    let (found, message) = match &outcome.verdict {
        Verdict::Verified if faults.is_empty() => return Ok(Class::Correct),
        Verdict::Verified => return Err(format!("the engine verifies it, and misses {faults:?}")),
        Verdict::TimedOut => return Err("the engine timed out".into()),
        Verdict::Bug(bug) => (fault(bug)?, &bug.message),
        Verdict::Unsupported(reason) => (Fault::Unsupported, &reason.message),
    };
    if faults.contains(&found) {
        Ok(Class::Faulty(found))
    } else {
        Err(format!(
            "the engine reports {found:?} ({message}), the enumerator {faults:?}"
        ))
    }
}

/// Checks that sorted `whole` has each member of sorted `part` at least as often.
fn includes(whole: &[Summary], part: &[Summary], complaint: &str) -> Result<(), String> {
    for run in part.chunk_by(Summary::eq) {
        let execution = &run[0];
        let count = whole.partition_point(|other| other <= execution)
            - whole.partition_point(|other| other < execution);
        if count < run.len() {
            return Err(format!(
                "{complaint} ({} against {count}):\n{execution}",
                run.len()
            ));
        }
    }
    Ok(())
}

fn classes(program: &Program, executions: &[Summary]) -> Vec<Summary> {
    let representatives = executions
        .iter()
        .map(|execution| execution.representative(program));
    Vec::from_iter(BTreeSet::from_iter(representatives))
}

fn same_behaviour(
    program: &Program,
    expected: &Behaviour,
    options: &Options,
    (outcome, found): &(Outcome, Vec<Summary>),
) -> Result<Class, String> {
    let class = same_verdict(&reportable(expected, options), outcome)?;
    includes(
        &expected.executions,
        found,
        "the engine has this execution too often",
    )?;
    if class != Class::Correct {
        return Ok(class);
    }
    if outcome.counts.complete != found.len() as u64 {
        return Err(format!(
            "{} executions were inspected, but {:?}",
            found.len(),
            outcome.counts
        ));
    }
    let complaint = "the engine misses this execution";
    if options.symmetry {
        includes(
            &classes(program, found),
            &classes(program, &expected.executions),
            complaint,
        )?;
    } else {
        includes(found, &expected.executions, complaint)?;
    }
    Ok(class)
}

/// A replayed bug is one that a fresh run may report, and is found again under its own orderings.
fn replays(
    subject: &mut Subject,
    bug: &Bug,
    [own, other]: [&Options; 2],
    under_other: &Behaviour,
) -> Result<(), String> {
    if subject.checker.replay(&bug.witness, own).is_none() {
        return Err(format!("this bug does not replay: {}", bug.message));
    }
    match subject.checker.replay(&bug.witness, other) {
        Some(again) if !reportable(under_other, other).contains(&fault(&again)?) => {
            Err(format!("replay invents a bug: {}", again.message))
        }
        _ => Ok(()),
    }
}

/// Load buffering only adds executions, which the enumerator cannot build, and their bugs replay.
fn buffers_loads(
    subject: &mut Subject,
    program: &Program,
    expected: &Behaviour,
    options: &Options,
) -> Result<(), String> {
    let run = subject.run(options);
    match &run.0.verdict {
        Verdict::Bug(bug) if !bug.execution.early_reads().is_empty() => {
            let again = subject.checker.replay(&bug.witness, options);
            again
                .map(drop)
                .ok_or(format!("this bug does not replay: {}", bug.message))
        }
        _ => same_behaviour(program, expected, options, &run).map(drop),
    }
}

/// Compares the two on `program` in every configuration, and then with other orderings.
pub fn compare(program: &Program, model: Model) -> Result<Class, String> {
    let Some(expected) = enumerate(program, model) else {
        return Ok(Class::TooLarge);
    };
    let base = Options {
        model,
        symmetry: false,
        load_buffering_races: false,
        timeout: Some(Duration::from_secs(120)),
        ..Options::default()
    };
    let mut subject = Subject::new(program);
    let first = subject.run(&base);
    let class = same_behaviour(program, &expected, &base, &first)?;

    let has_groups = program.groups.iter().any(|group| group.copies > 1);
    for data_races in [true, false] {
        for symmetry in [false, true] {
            if (symmetry && !has_groups)
                || !(data_races || expected.faults.contains(&Fault::DataRace))
            {
                continue;
            }
            let mut counts = Vec::new();
            for jobs in [1, 2] {
                let options = Options {
                    data_races,
                    symmetry,
                    jobs,
                    ..base.clone()
                };
                let run = Subject::new(program).run(&options);
                let class =
                    same_behaviour(program, &expected, &options, &run).map_err(|error| {
                        format!(
                            "data_races {data_races}, symmetry {symmetry}, jobs {jobs}: {error}"
                        )
                    })?;
                counts.push((class == Class::Correct).then_some(run.0.counts));
            }
            if counts[0] != counts[1] {
                return Err(format!(
                    "the counts depend on the number of jobs: {counts:?}"
                ));
            }
        }
    }

    for symmetry in [false, true] {
        let options = Options {
            load_buffering_races: true,
            symmetry,
            ..base.clone()
        };
        buffers_loads(&mut subject, program, &expected, &options)
            .map_err(|error| format!("load buffering on, symmetry {symmetry}: {error}"))?;
    }

    let other = reorder(program);
    if let Some(under_other) = enumerate(&other, model) {
        let overridden = with_orderings_of(&other, &base);
        let second = subject.run(&overridden);
        let mut result = same_behaviour(&other, &under_other, &overridden, &second).map(drop);
        if let Verdict::Bug(bug) = &first.0.verdict {
            result = result.and(replays(
                &mut subject,
                bug,
                [&base, &overridden],
                &under_other,
            ));
        }
        if let Verdict::Bug(bug) = &second.0.verdict {
            result = result.and(replays(&mut subject, bug, [&overridden, &base], &expected));
        }
        result.map_err(|error| format!("{error}\nwith the orderings overridden to\n{other}"))?;
    }
    Ok(class)
}
