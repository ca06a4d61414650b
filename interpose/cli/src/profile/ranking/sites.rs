//! A class's holders and waiters, by call site and then by stack.

use super::figures::{Blame, Waits};
use crate::profile::classes::{Class, Kind};
use crate::profile::recording::{Recording, Stack, Subject, Thread, sum};
use crate::profile::symbols::{Frame, NamedStack, Symbols};
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use vsync_profile_format::v2::Access;

/// A call that leads to a lock function.
#[derive(Serialize)]
pub struct Call {
    /// The first function that is no lock wrapper.
    #[serde(flatten)]
    pub frame: Frame,
    /// The outermost lock wrapper that it called.
    pub through: Option<String>,
    /// Innermost frame first. For a site, the stack that accounts for the most time.
    pub stack: Vec<Frame>,
}

impl Call {
    pub fn of(stack: &NamedStack) -> Self {
        let wrapper = stack.frames[..stack.wrappers].last();
        Self {
            frame: stack.site().cloned().unwrap_or_default(),
            through: wrapper.and_then(|wrapper| wrapper.function.clone()),
            stack: stack.frames.clone(),
        }
    }
}

#[derive(Serialize)]
pub struct Site {
    pub access: &'static str,
    #[serde(flatten)]
    pub call: Call,
    #[serde(flatten)]
    pub waits: Waits,
    pub stacks: Vec<Path<Waits>>,
}

#[derive(Serialize)]
pub struct Holder {
    pub access: &'static str,
    #[serde(flatten)]
    pub call: Call,
    #[serde(flatten)]
    pub blame: Blame,
    pub still_held_by: Vec<StillHeld>,
    pub stacks: Vec<Path<Blame>>,
}

/// One of the stacks that lead to a site.
#[derive(Serialize)]
pub struct Path<Figures> {
    #[serde(flatten)]
    pub figures: Figures,
    pub stack: Rc<NamedStack>,
}

#[derive(Serialize)]
pub struct StillHeld {
    pub thread: u32,
    /// The kind of object that the thread is itself waiting for, and where.
    pub waiting_for: Option<&'static str>,
    pub waiting_at: Option<Frame>,
}

pub fn access_name(access: Access) -> &'static str {
    match access {
        Access::Read => "read",
        Access::Write => "write",
        _ if access.is_lock() => "lock",
        _ => "wait",
    }
}

/// Groups `records` by `key`, with the greatest total `weight` first.
fn grouped<'a, R, K: Ord>(
    records: impl IntoIterator<Item = &'a R>,
    weight: fn(&R) -> u64,
    mut key: impl FnMut(&R) -> K,
) -> Vec<Vec<&'a R>> {
    let mut groups = BTreeMap::<K, Vec<_>>::new();
    for record in records {
        groups.entry(key(record)).or_default().push(record);
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_cached_key(|group| Reverse(sum(group.iter().map(|record| weight(record)))));
    groups
}

fn site_key(subject: &Subject, symbols: &mut Symbols) -> impl Ord + use<> {
    let stack = symbols.stack(&subject.stack);
    (subject.access, stack.site().map(Frame::position))
}

fn stack_key(stack: &Stack, symbols: &mut Symbols) -> Vec<Frame> {
    (symbols.stack(stack).frames.iter().map(Frame::position)).collect()
}

pub fn waiters(class: &Class, symbols: &mut Symbols) -> Vec<Site> {
    let records = class.waits.iter().copied();
    let sites = grouped(records, |it| it.time(), |it| site_key(&it.subject, symbols));
    let site = |records: Vec<_>| {
        let waits = Waits::of(&records);
        let access = access_name(records[0].subject.access);
        let stacks = grouped(
            records,
            |it| it.time(),
            |it| stack_key(&it.subject.stack, symbols),
        );
        let path = |records: Vec<_>| Path {
            figures: Waits::of(&records),
            stack: symbols.stack(&records[0].subject.stack),
        };
        let stacks: Vec<_> = stacks.into_iter().map(path).collect();
        Site {
            access,
            call: Call::of(&stacks[0].stack),
            waits,
            stacks,
        }
    };
    sites.into_iter().map(site).collect()
}

pub fn holders(class: &Class, recording: &Recording, symbols: &mut Symbols) -> Vec<Holder> {
    let sites = grouped(
        &class.holds,
        |it| it.1,
        |it| site_key(&it.0.subject, symbols),
    );
    let holder = |records: Vec<_>| {
        let blame = Blame::of(&records);
        let access = access_name(records[0].0.subject.access);
        let threads: BTreeSet<_> = records.iter().filter_map(|it| it.0.still_held_by).collect();
        let stacks = grouped(
            records,
            |it| it.1,
            |it| stack_key(&it.0.subject.stack, symbols),
        );
        let path = |records: Vec<_>| Path {
            figures: Blame::of(&records),
            stack: symbols.stack(&records[0].0.subject.stack),
        };
        let stacks: Vec<_> = stacks.into_iter().map(path).collect();
        let still_held = |thread| StillHeld::of(thread, recording, symbols);
        Holder {
            access,
            call: Call::of(&stacks[0].stack),
            blame,
            still_held_by: threads.into_iter().map(still_held).collect(),
            stacks,
        }
    };
    sites.into_iter().map(holder).collect()
}

impl StillHeld {
    fn of(thread: Thread, recording: &Recording, symbols: &mut Symbols) -> Self {
        let wait = recording.waiting.iter().find(|wait| wait.thread == thread);
        Self {
            thread: thread.id,
            waiting_for: wait.map(|wait| Kind::of(wait.subject.access).name()),
            waiting_at: wait.and_then(|wait| symbols.stack(&wait.subject.stack).site().cloned()),
        }
    }
}
