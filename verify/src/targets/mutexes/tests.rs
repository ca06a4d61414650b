//! The order checks reject what they should, so passing them means something.

use super::order::{self, Doorway, Rule};
use super::{Bare, HANDOVERS};
use std::time::Duration;
use vsync_locks::algorithm::Direct;
use vsync_locks::mutex::qspinlock_cna::OrderedQueue;
use vsync_locks::table::{bare, shipped};
use vsyncer::{BugKind, Checked, Checker, Options, Verdict, clients};

fn options() -> Options {
    Options {
        timeout: Some(Duration::from_secs(120)),
        ..Options::default()
    }
}

/// Why `rule` does not hold for `A`, with one local hand-over allowed.
fn rejection<A: Bare>(nodes: &[u32], rule: Rule) -> String {
    let client = order::client::<A>("test", nodes, &[rule]).tuning(HANDOVERS, 1);
    match Checker::new(client.program()).run(&options()).verdict {
        Verdict::Bug(bug) if bug.kind == BugKind::Rejected => bug.message,
        other => panic!("expected a rejection, not {other:?}"),
    }
}

#[test]
fn ttas_is_not_fifo() {
    let why = rejection::<bare::Ttas<Checked>>(&[0; 3], Rule::FIFO);
    assert!(why.contains("a waiter was passed by 1"), "{why}");
}

#[test]
fn the_malthusian_order_has_no_segments() {
    let why = rejection::<bare::Malthusian<Checked>>(&[0; 4], Rule::Segments);
    assert!(why.contains("in the middle of another segment"), "{why}");
}

#[test]
fn reciprocating_and_malthusian_locks_reorder_their_waiters() {
    for why in [
        rejection::<bare::Reciprocating<Checked>>(&[0; 3], Rule::FIFO),
        rejection::<bare::Malthusian<Checked>>(&[0; 3], Rule::FIFO),
    ] {
        assert!(why.contains("a waiter was passed by 1"), "{why}");
    }
}

#[test]
fn cna_passes_a_waiter_as_often_as_its_bound_allows() {
    for why in [
        rejection::<bare::Cna<Checked>>(&[0, 0, 1], Rule::FIFO),
        rejection::<OrderedQueue<Checked>>(&[0, 0, 1], Rule::FIFO),
    ] {
        assert!(why.contains("a waiter was passed by 1"), "{why}");
    }
}

#[test]
fn cna_passes_a_waiter_behind_the_gate_too() {
    let fifo = Rule::Passes(Doorway::UpdateIn("cna_node.rs"), 0);
    let why = rejection::<Direct<shipped::Cna<Checked>>>(&[0, 0, 1, 1], fifo);
    assert!(why.contains("a waiter was passed by 1"), "{why}");
}

#[test]
fn cohort_locks_and_hclh_admit_batches() {
    let (nodes, singly) = ([0, 0, 1], Rule::Batches { longest: Some(1) });
    for why in [
        rejection::<bare::CTktMcs<Checked>>(&nodes, singly),
        rejection::<bare::CTtasMcs<Checked>>(&nodes, singly),
        rejection::<bare::CMcsTwa<Checked>>(&nodes, singly),
        rejection::<bare::Hmcs<Checked>>(&nodes, singly),
        rejection::<bare::Hclh<Checked>>(&nodes, singly),
    ] {
        assert!(why.contains("a batch had 2 threads"), "{why}");
    }
}

#[test]
fn the_ticket_lock_has_one_execution_for_each_order_of_threads() {
    let client = clients::paper_algorithm::<bare::Ticket<Checked>>().threads(5);
    let options = Options {
        symmetry: false,
        ..options()
    };
    assert_eq!(vsyncer::check_with(client, &options).complete, 120);
}
