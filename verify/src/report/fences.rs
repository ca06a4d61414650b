//! The standard library's `fence` is invisible to the checker, so a bug that it prevents is reported.

use crate::source::{self, Call, SourceFile};
use std::collections::BTreeSet;
use vsyncer_engine::{Execution, SiteKind};

/// A sentence on the first such fence in the files that `execution` runs through, if there is one.
pub(super) fn warning(execution: &Execution) -> Option<String> {
    let steps = execution.threads.iter().flat_map(|thread| &thread.steps);
    let paths = BTreeSet::from_iter(steps.map(|step| step.position.file));
    paths.into_iter().find_map(|path| {
        let file = SourceFile::open(path)?;
        let line = file.calls.iter().find(|it| is_standard(&file, it))?.line;
        Some(format!(
            "If the `fence` at {}:{line} is the standard library's, the checker has not seen it: \
             write `P::fence`.",
            source::short_path(path)
        ))
    })
}

/// Whether `call` is of a `fence` that is imported, or named by its module.
fn is_standard(file: &SourceFile, call: &Call) -> bool {
    let is_it = || {
        let line = file.text.lines().nth(call.line as usize - 1)?;
        let (start, _) = line.char_indices().nth(call.column as usize - 1)?;
        let (path, _) = line[start..].split_once('(')?;
        let is_method = line[..start].ends_with('.');
        Some(path == "fence" && !is_method || path.ends_with("atomic::fence"))
    };
    call.kind == Some(SiteKind::Fence) && is_it() == Some(true)
}
