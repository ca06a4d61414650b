//! The settings change how locks behave.

use crate::harness::{Run, SUPPORT};
use vsync_locks::MutexKind;
use vsync_locks::table::Fairness;

const AS_QUEUED: &str = "01234567";

fn observe(what: &str) -> Run {
    Run::compiled(&["tests/programs/observe.c", SUPPORT])
        .preloaded()
        .args([what])
}

fn mutexes_that_are(wanted: impl Fn(&MutexKind) -> bool) -> Vec<&'static str> {
    MutexKind::ALL
        .iter()
        .filter(|kind| wanted(kind))
        .map(|kind| kind.name())
        .collect()
}

#[test]
fn fifo_locks_admit_threads_as_they_queued() {
    let fifo = mutexes_that_are(|kind| kind.info().fairness == Fairness::Fifo);
    assert!(fifo.contains(&"ticket") && fifo.contains(&"mcs"));
    for name in fifo {
        let run = observe("order")
            .set("VSYNC_LOCK", name)
            .set("VSYNC_NUMA", "2");
        assert_eq!(run.output(), AS_QUEUED, "{name}");
    }
    let with_full_barriers = observe("order")
        .set("VSYNC_LOCK", "mcs")
        .set("VSYNC_BARRIERS", "sc");
    assert_eq!(with_full_barriers.output(), AS_QUEUED);
}

#[test]
fn locks_without_a_queue_do_not() {
    for name in ["adaptive", "tristate", "glibc"] {
        assert_ne!(
            observe("order").set("VSYNC_LOCK", name).output(),
            AS_QUEUED,
            "{name}"
        );
    }
}

#[test]
fn a_mutexs_own_algorithm_wins_over_the_setting() {
    let order = |own, others| {
        observe("order")
            .args([own])
            .set("VSYNC_LOCK", others)
            .output()
    };
    assert_eq!(order("ticket", "adaptive"), AS_QUEUED);
    assert_eq!(order("mcs", "glibc"), AS_QUEUED);
    assert_ne!(order("tristate", "mcs"), AS_QUEUED);
}

/// Threads are dealt to two nodes in turn, so admitting them as they queued changes node 7 times.
#[test]
fn numa_locks_admit_a_nodes_threads_together() {
    // HCLH batches only threads that arrive within moments of each other.
    for name in mutexes_that_are(|kind| kind.info().numa_aware && *kind != MutexKind::Hclh) {
        let order = |nodes| {
            observe("order")
                .set("VSYNC_LOCK", name)
                .set("VSYNC_NUMA", nodes)
                .output()
        };
        let batched = order("2");
        let changes = batched
            .as_bytes()
            .windows(2)
            .filter(|pair| pair[0] % 2 != pair[1] % 2);
        assert!(changes.count() <= 3, "{name}: {batched}");
        assert_eq!(order("1"), AS_QUEUED, "{name} on one node");
    }
}

#[test]
fn waiters_sleep_unless_told_to_spin() {
    for name in mutexes_that_are(|_| true) {
        assert_eq!(
            observe("sleep").set("VSYNC_LOCK", name).output(),
            "sleeps",
            "{name}"
        );
    }
    for name in ["ttas", "ticket", "mcs"] {
        let run = observe("sleep")
            .set("VSYNC_LOCK", name)
            .set("VSYNC_WAIT", "spin");
        assert_eq!(run.output(), "spins", "{name}");
    }
}

#[test]
fn only_rw_holds_new_readers_back() {
    for (name, readers) in [("adaptive", "pass"), ("rw", "wait"), ("semaphore", "pass")] {
        assert_eq!(
            observe("readers").set("VSYNC_RWLOCK", name).output(),
            readers,
            "{name}"
        );
    }
}

#[test]
fn glibc_is_chosen_for_mutexes_and_rwlocks_separately() {
    let format = |variable| observe("format").set(variable, "glibc").output();
    assert_eq!(observe("format").output(), "mutex vsync, rwlock vsync");
    assert_eq!(format("VSYNC_LOCK"), "mutex glibc, rwlock vsync");
    assert_eq!(format("VSYNC_RWLOCK"), "mutex vsync, rwlock glibc");
}

#[test]
fn without_tricks_every_lock_is_glibcs_whatever_else_was_chosen() {
    let run = observe("format").set("VSYNC_TRICKS", "off");
    let run = run.set("VSYNC_LOCK", "mcs").set("VSYNC_RWLOCK", "rw");
    assert_eq!(run.output(), "mutex glibc, rwlock glibc");
}
