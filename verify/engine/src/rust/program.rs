//! A Rust program as the engine's front end: its searches, and the audit around them.

use super::builder::{Definition, Role, lock};
use super::handover::Free;
use super::threads::Coroutines;
use super::worker::Worker;
use super::{arena, crashes, delays, heap, panics};
use crate::front_end::{Failure, FrontEnd, Memory, Root, Settings, Threads};
use crate::{BugKind, Execution, Position, Program, Verdict};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};

/// A [`Definition`], as the engine holds it.
pub(super) struct RustProgram {
    definition: Arc<Definition>,
    /// `None` in the first search.
    follow_up: Option<FollowUp>,
}

/// What the first search has shown that a second one must do.
struct FollowUp {
    /// The frees that hand memory to other threads.
    handovers: Vec<Free>,
    has_symmetry: bool,
    runs_destructor: bool,
}

impl RustProgram {
    pub fn new(definition: Definition) -> Self {
        Self {
            definition: Arc::new(definition),
            follow_up: None,
        }
    }
}

pub(super) fn watch_process() {
    static ONCE: Once = Once::new();
    // SAFETY: this is the only redirection outside the audit's process.
    ONCE.call_once(|| unsafe {
        heap::watch();
        panics::watch();
        crashes::watch();
        delays::watch();
        arena::extent();
    });
}

impl FrontEnd for RustProgram {
    fn settings(&self) -> Settings {
        let follow_up = self.follow_up.as_ref();
        let roots = self.definition.threads.iter().map(|thread| Root {
            twin: thread.role == Role::Twin && follow_up.is_none_or(|it| it.has_symmetry),
            placement: thread.placement,
        });
        Settings {
            roots: roots.collect(),
            spurious_wakeups: self.definition.spurious_wakeups,
            unusual_hints: self.definition.unusual_hints,
            inspects: !self.definition.inspectors.is_empty(),
            inspects_memory: follow_up.is_some_and(|it| it.runs_destructor),
            double_checks: true,
            ..Settings::default()
        }
    }

    fn threads(self: Arc<Self>) -> Box<dyn Threads> {
        watch_process();
        let handovers = self.follow_up.as_ref().map(|it| it.handovers.clone());
        let worker = Worker::new(&self.definition, handovers.unwrap_or_default());
        Box::new(Coroutines::new(worker, self.follow_up.is_none()))
    }

    fn inspect(&self, execution: &Execution) -> Result<(), Failure> {
        let mut inspectors = self.definition.inspectors.iter();
        let result = inspectors.try_for_each(|inspector| inspector(execution));
        result.map_err(|message| Failure::new(BugKind::Rejected, message))
    }

    fn inspect_memory(&self, memory: &Memory) -> Result<(), Failure> {
        let mut audit = self.definition.audit.iter();
        audit.try_for_each(|audit| lock(audit).run_destructor(&self.definition, memory))
    }

    fn tuning(&self) -> Vec<(&'static str, u32)> {
        lock(&self.definition.knobs).clone().into_iter().collect()
    }

    fn follow_up(&self) -> Option<Program> {
        let definition = self.definition.clone();
        let handovers = lock(&definition.heap_use).handovers(&definition);
        let follow_up = FollowUp {
            has_symmetry: handovers.is_empty() && !definition.twins_differ.load(Relaxed),
            runs_destructor: (definition.audit.iter()).any(|it| lock(it).destructor_uses_cells),
            handovers,
        };
        let is_needed = !follow_up.has_symmetry || follow_up.runs_destructor;
        (is_needed && self.follow_up.is_none()).then(|| Program {
            has_finally: definition.threads.iter().any(|it| it.role == Role::Finally),
            ..Program::of(Self {
                definition,
                follow_up: Some(follow_up),
            })
        })
    }

    fn before_search(&self) {
        watch_process();
        if let Some(audit) = &self.definition.audit {
            lock(audit).prepare(&self.definition);
        }
    }

    /// State that the checker cannot see makes a bug as doubtful as a pass.
    fn review(&self, verdict: &mut Verdict) {
        if let (Some(audit), false) = (&self.definition.audit, matches!(verdict, Verdict::TimedOut))
            && let Some(refusal) = lock(audit).run(&self.definition)
            // The audit may fail for the very reason that the search has already given.
            && (refusal.position.is_some() || !matches!(verdict, Verdict::Unsupported(_)))
        {
            *verdict = Verdict::Unsupported(refusal);
        }
        if let Verdict::Bug(bug) = verdict
            && matches!(bug.kind, BugKind::Hang | BugKind::LostWakeup)
        {
            let unwinding = lock(&self.definition.unwinding);
            let is_there = |(at, _): &(&Position, _)| bug.message.contains(&format!("{at}:"));
            if let Some((_, panic)) = unwinding.iter().find(is_there) {
                bug.message += &format!(" A thread gets there while it unwinds. {panic}");
            }
        }
    }
}
