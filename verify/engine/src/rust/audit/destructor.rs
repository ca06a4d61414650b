//! Checks a program's destructors, which cannot be a checked thread: they change and free real memory.
//!
//! A *probe* tells whether they use what threads have changed. If they do, the search is made again,
//! and they are [run](super::destruction) on each different memory that an execution leaves.

use super::destruction::{Outcome, destroy, in_own_process, with_run};
use super::monitor::Monitor;
use super::raw_reads;
use super::snapshot::Snapshot;
use crate::front_end::Failure;
use crate::rust::builder::Definition;
use crate::rust::destructor::Disposal;
use crate::{BugKind, Unsupported};
use std::io;

/// The processor time after which the destructors are taken to wait for ever.
const SECONDS: libc::time_t = 5;

/// The same in a probe, where that is no verdict.
const PROBE_SECONDS: libc::time_t = 1;

/// An answer begins with the index of its kind here, or with one of the two marks.
const KINDS: [BugKind; 5] = [
    BugKind::Assertion,
    BugKind::UseAfterFree,
    BugKind::InvalidPointer,
    BugKind::Hang,
    BugKind::Rejected,
];
const DENIED: &str = "!";
const REFUSED: &str = "?";

const STATISTIC: &str = "this writes to a cell that the state's destructor uses, but the checker does \
    not run the closures of `hint` and `advise`, or the pause of `poll`; move the write out of the \
    closure, or let the destructor leave the cell alone";

/// The answer to a probe is the index of one of these: whether the destructors depend on the threads,
/// and what is to become of the real ones.
const PROBES: [(bool, Disposal); 4] = [
    (false, Disposal::Drop),
    (false, Disposal::IgnorePanic),
    (true, Disposal::IgnorePanic),
    (true, Disposal::Leak),
];

pub(super) fn probe(monitor: &'static Monitor, program: &'static Definition) -> io::Result<String> {
    let stores = monitor.stores.borrow().clone();
    let destroy = || destroy(monitor, program);
    let statistics = Vec::from_iter(
        monitor
            .skipped
            .borrow()
            .written
            .keys()
            .map(|&it| it..it + 1),
    );
    let first = in_own_process(monitor, program, PROBE_SECONDS, || {
        monitor.with_traps(stores.cells().chain(statistics), destroy);
        // That has returned, so there is nothing to trap.
        destroy();
    })?;
    if let Some(at) = first.statistic {
        return Ok(super::encode(at, STATISTIC));
    }
    let mut uses_cells = first.uses_cells;
    // Traps miss a copy that begins before the cell.
    for round in (0..raw_reads::VALUES).filter(|&round| stores.has_round(round)) {
        let with_values = || stores.with_round(monitor, round, destroy);
        uses_cells = uses_cells
            || in_own_process(monitor, program, PROBE_SECONDS, with_values)?.failure
                != first.failure;
    }
    let disposal = match (uses_cells, first.failure) {
        (true, Some((kind, _))) if kind != BugKind::Assertion && !first.was_denied => {
            Disposal::Leak
        }
        (true, _) => Disposal::IgnorePanic,
        (false, None) if !monitor.counts.borrow().is_empty() => Disposal::IgnorePanic,
        (false, _) => Disposal::Drop,
    };
    let index = PROBES.iter().position(|&it| it == (uses_cells, disposal));
    Ok(index.expect("a listed answer").to_string())
}

pub(super) fn decode_probe(answer: &str) -> (bool, Disposal) {
    match answer.parse::<usize>() {
        Ok(index) => PROBES[index],
        Err(_) if answer.is_empty() => (false, Disposal::Drop),
        // The program is refused, and its destructors have not been seen to end.
        Err(_) => (false, Disposal::IgnorePanic),
    }
}

/// Runs the destructors on what an execution has left. The answer is empty if nothing goes wrong.
pub(super) fn run(
    monitor: &'static Monitor,
    program: &'static Definition,
    memory: &Snapshot,
) -> io::Result<String> {
    let Outcome {
        was_denied,
        statistic,
        failure,
        ..
    } = in_own_process(monitor, program, SECONDS, || {
        // SAFETY: the search has found cells or nodes at these addresses, and all memory is open.
        unsafe { memory.restore() };
        with_run(|run| {
            run.restored = memory.written().collect();
            memory
                .freed()
                .for_each(|node| run.note_freed_node(node, None));
        });
        destroy(monitor, program);
    })?;
    if let Some(at) = statistic {
        return Ok(format!("{REFUSED}{}", super::encode(at, STATISTIC)));
    }
    Ok(match failure {
        None => String::new(),
        Some((_, text)) if was_denied => format!("{DENIED}{text}"),
        Some((kind, text)) => {
            let index = KINDS.iter().position(|&known| known == kind);
            format!("{}{text}", index.expect("a listed kind"))
        }
    })
}

/// The failure in the answer to a [`run`], if there is one.
pub(super) fn decode_run(answer: &str) -> Result<Option<Failure>, Unsupported> {
    let Some((kind, text)) = answer.split_at_checked(1) else {
        return Ok(None);
    };
    if kind == REFUSED {
        return super::decode(text).map_or(Ok(None), Err);
    }
    let text = text.trim_end_matches('.');
    let Some(&kind) = kind.parse().ok().and_then(|index: usize| KINDS.get(index)) else {
        let message = format!(
            "the state's destructor uses cells, and also threads or files, which it is denied while \
             it is checked; it then {text}; keep the threads and files outside the program"
        );
        let position = None;
        return Err(Unsupported { message, position });
    };
    let caveat = match kind {
        BugKind::Assertion => {
            " (Only cells and nodes have their values from this execution, and not what `finally`, \
             `untracked` or `advise` has changed elsewhere.)"
        }
        _ => "",
    };
    let message = format!("Once the threads have ended, the state's destructor {text}.{caveat}");
    let kind = if kind == BugKind::Rejected {
        BugKind::Assertion
    } else {
        kind
    };
    Ok(Some(Failure::new(kind, message)))
}
