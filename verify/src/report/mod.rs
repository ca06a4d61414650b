//! Counterexamples for people: an execution in the words of its source.

mod dot;
mod fences;
mod names;
mod sentence;
mod text;
mod vocabulary;

use crate::source::{self, SourceFile};
use names::Names;
use serde::Serialize;
use vocabulary::Vocabulary;
use vsyncer_c::{Finding, Operation};
use vsyncer_engine::{Bug, BugKind, End, Execution, Mode, Role, Step, StepId, StepKind};

/// An execution with a bug, with variables and pointers by name.
///
/// `Display` gives text, [`graphviz`](Self::graphviz) a drawing, and `Serialize` data.
#[derive(Clone, Debug, Serialize)]
pub struct Counterexample {
    version: u32,
    kind: BugKind,
    /// The kind in words, or something more exact, such as `deadlock`.
    title: &'static str,
    summary: String,
    threads: Vec<Thread>,
    variables: Vec<Variable>,
}

#[derive(Clone, Debug, Serialize)]
struct Thread {
    numa_node: u32,
    end: &'static str,
    steps: Vec<Row>,
}

/// One step. The read and the write of an update share a row.
#[derive(Clone, Debug, Serialize)]
struct Row {
    /// The thread, a dot and the row's number in it.
    id: String,
    action: &'static str,
    variable: Option<String>,
    read: Option<String>,
    written: Option<String>,
    /// `None` for plain accesses and steps that order nothing.
    ordering: Option<Mode>,
    /// The row that a read saw, `initial`, or the wake that ended a sleep.
    reads_from: Option<String>,
    /// Whether that row does not happen before this one, so that reading it orders nothing.
    unordered: bool,
    /// All of the above but the ordering and the source of a read, in words.
    description: String,
    file: &'static str,
    line: u32,
    column: u32,
    function: Option<String>,
    source: Option<String>,
    /// Whether the summary is about it.
    culprit: bool,
}

#[derive(Clone, Debug, Serialize)]
struct Variable {
    name: String,
    initial: String,
    /// The rows that write it, in the order in which the writes take effect.
    writes: Vec<String>,
}

/// What a read that saw no thread's write reads from.
const INITIAL: &str = "initial";

impl Counterexample {
    pub fn new(bug: &Bug) -> Self {
        let names = vocabulary::Rust(&bug.execution, Names::new(&bug.execution));
        let mut this = Self::in_words_of(bug, &names);
        if let Some(warning) = fences::warning(&bug.execution) {
            this.summary += &format!(" {warning}");
        }
        this
    }

    /// For the bug that the check of a C or C++ program has found.
    pub(crate) fn of_file(bug: &Bug, finding: &Finding) -> Self {
        Self::in_words_of(bug, &vocabulary::C(&bug.execution, finding))
    }

    fn in_words_of(bug: &Bug, names: &dyn Vocabulary) -> Self {
        let execution = &bug.execution;
        let thread = |(thread, trace): (usize, &vsyncer_engine::ThreadTrace)| {
            let ids = (0..trace.steps.len()).map(|index| StepId { thread, index });
            let leading = ids.filter(|&id| execution.step(id).kind != StepKind::UpdateWrite);
            Thread {
                numa_node: trace.placement.numa_node,
                end: describe_end(trace.end, names),
                steps: leading.map(|id| Row::new(bug, names, id)).collect(),
            }
        };
        let variable = |(index, location): (usize, &vsyncer_engine::Location)| Variable {
            name: names.variable(index, None),
            initial: names.value(index, None, location.initial),
            writes: Vec::from_iter(location.coherence.iter().map(|&id| row_id(execution, id))),
        };
        let mut this = Self {
            version: 1,
            kind: bug.kind,
            title: names.title(bug),
            summary: String::new(),
            threads: Vec::from_iter(execution.threads.iter().enumerate().map(thread)),
            variables: Vec::from_iter(execution.locations.iter().enumerate().map(variable)),
        };
        this.summary = sentence::summarize(bug, &this);
        this
    }

    /// A sentence or two on what went wrong.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    fn rows(&self) -> impl Iterator<Item = &Row> {
        self.threads.iter().flat_map(|thread| &thread.steps)
    }

    fn row(&self, id: &str) -> Option<&Row> {
        self.rows().find(|row| row.id == id)
    }
}

impl Row {
    fn new(bug: &Bug, names: &dyn Vocabulary, id: StepId) -> Self {
        use StepKind::*;
        let execution = &bug.execution;
        let step = execution.step(id);
        let next = execution.threads[id.thread].steps.get(id.index + 1);
        let value = |step: &Step| Some(names.value(step.location?, Some(id), step.value));
        let (read, written) = match step.kind {
            Read | FailedExchange | FutexCompare => (value(step), None),
            UpdateRead => {
                let write = next.filter(|next| next.kind == UpdateWrite);
                (value(step), write.and_then(value))
            }
            Write => (None, value(step)),
            _ => (None, None),
        };
        let variable = match step.kind {
            Allocate | Free => names.object(step.value),
            _ => step.location.map(|cell| names.variable(cell, Some(id))),
        };
        let reads_from = step.reads_from.map(|write| row_id(execution, write));
        let position = step.position;
        let file = SourceFile::open(position.file);
        let label = row_id(execution, id);
        let mut culprits = bug.culprits.iter();
        let mut row = Self {
            culprit: culprits.any(|&culprit| row_id(execution, culprit) == label),
            id: label,
            action: match (execution.role(id), names.operation(id), step.kind) {
                (Some(Role::Spawn(_)), ..) => "start",
                (Some(Role::Join(_)), ..) => "join",
                (Some(Role::Lock), _, Read) if bug.culprits.contains(&id) => "wait for",
                (_, Operation::Lock, UpdateRead) => "lock",
                (_, Operation::Lock, FailedExchange) => "fail to lock",
                (_, Operation::Unlock, Write | UpdateRead) => "unlock",
                _ => describe_action(step.kind),
            },
            variable,
            reads_from: reads_from.or(read.as_ref().map(|_| INITIAL.to_owned())),
            unordered: step
                .reads_from
                .is_some_and(|write| !execution.happens_before(write, id)),
            read,
            written,
            ordering: step.mode,
            description: String::new(),
            file: source::short_path(position.file),
            line: position.line,
            column: position.column,
            function: names.function(id),
            source: file.map(|file| file.line(position.line).to_owned()),
        };
        row.description = row.describe(step, execution.role(id));
        row
    }

    fn describe(&self, step: &Step, role: Option<Role>) -> String {
        let (action, variable) = (self.action, self.variable.as_deref().unwrap_or("memory"));
        match (&self.read, &self.written, step.kind) {
            _ if let Some(Role::Spawn(thread) | Role::Join(thread)) = role => {
                format!("{action} thread {thread}")
            }
            _ if action.ends_with("lock") || action == "wait for" => format!("{action} {variable}"),
            (Some(old), Some(new), _) => format!("{action} {variable}: {old} -> {new}"),
            (Some(value), None, _) | (None, Some(value), _) => {
                format!("{action} {variable} = {value}")
            }
            (.., StepKind::Choice) => format!("{action} {}", step.value),
            (.., StepKind::FutexWake) => {
                let woken = (0..u64::BITS).filter(|thread| step.value >> thread & 1 == 1);
                let woken: Vec<_> = woken.map(|thread| format!("thread {thread}")).collect();
                match woken[..] {
                    [] => format!("{action} {variable}: nobody sleeps"),
                    _ => format!("{action} {variable}: {}", woken.join(", ")),
                }
            }
            _ if self.variable.is_some() => format!("{action} {variable}"),
            _ => action.to_owned(),
        }
    }

    fn place(&self) -> String {
        format!("{}:{}", self.file, self.line)
    }

    /// The ordering, `plain` for a plain access, or nothing.
    fn mode(&self) -> String {
        match self.ordering {
            Some(mode) => mode.to_string(),
            None if ["read", "write"].contains(&self.action) => "plain".to_owned(),
            None => String::new(),
        }
    }
}

fn row_id(execution: &Execution, id: StepId) -> String {
    let steps = execution.threads[id.thread].steps[..=id.index].iter();
    let rows = steps.filter(|step| step.kind != StepKind::UpdateWrite);
    format!("{}.{}", id.thread, rows.count())
}

fn describe_action(kind: StepKind) -> &'static str {
    match kind {
        StepKind::Read => "read",
        StepKind::FailedExchange => "failed exchange",
        StepKind::UpdateRead | StepKind::UpdateWrite => "update",
        StepKind::Write => "write",
        StepKind::Fence => "fence",
        StepKind::Allocate => "create",
        StepKind::Free => "free",
        StepKind::Choice => "choose",
        StepKind::FutexCompare => "futex check",
        StepKind::FutexSleep => "sleep",
        StepKind::FutexTimeout => "time out",
        StepKind::FutexSpurious => "spurious wake-up",
        StepKind::FutexWoken => "woken",
        StepKind::FutexWake => "wake",
    }
}

fn describe_end(end: End, names: &dyn Vocabulary) -> &'static str {
    match end {
        End::Finished => "finished",
        End::Spinning => "spinning",
        End::Asleep => "asleep",
        End::Failed => names.failed(),
        End::Running => "unfinished",
    }
}
