//! Turns a front end's threads into functions from the values read so far to the next action.
//!
//! [`expand`] breaks requests into actions of one event each. [`runner`] drives the threads, and
//! [`trie`] remembers their answers, so that code runs only for a sequence of values that is new.

mod action;
mod expand;
mod registry;
mod runner;
mod trie;

pub(crate) use action::{
    Action, LocationId, NOWHERE, Op, Source, Target, WHOLE, WHOLE_ALLOCATION, WaitChoice, merge,
    narrow,
};
pub(crate) use registry::value_of;
pub(crate) use runner::{Cache, Heartbeat, Runner};
pub(crate) use trie::{NodeId, PENDING, UNBORN};
