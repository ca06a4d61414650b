//! Sandboxes, real-time threads and timer slack. An emulator has no seccomp, so it skips these.

use crate::harness::{Run, SUPPORT, package};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

fn restricted(arguments: &[&str]) -> Run {
    let sources = ["tests/harm/restricted.c", "tests/harm/workload.c", SUPPORT];
    Run::compiled(&sources).args(arguments)
}

/// On glibc, with the defaults, and with locks that ask the kernel for more.
fn survives(arguments: &[&str]) {
    let run = restricted(arguments);
    let chosen = |mutex| run.clone().preloaded().set("VSYNC_LOCK", mutex);
    let expected = run.output();
    for mutex in ["adaptive", "c-tkt-mcs", "rec-cas"] {
        assert_eq!(chosen(mutex).output(), expected);
    }
}

#[test]
fn a_process_survives_the_filter_that_it_installs_while_its_threads_wait() {
    survives(&["own", "prctl", "kill"]);
    for arguments in [
        ["own", "syscall", "kill"],
        ["own", "privileged", "kill"],
        ["own", "prctl", "refuse"],
    ] {
        restricted(&arguments).preloaded().output();
    }
}

#[test]
fn a_process_survives_an_inherited_filter_of_glibcs_calls_and_sched_yield() {
    survives(&["inherited"]);
}

#[test]
fn a_process_survives_without_the_time_stamp_counter() {
    survives(&["no-counter"]);
}

/// How many yields and naps there were under an inherited filter, after a change made before
/// `exec` and one made after it. Gives nothing where the changes cannot be made.
fn yields_and_naps(before: &str, after: &str) -> Option<(u32, u32)> {
    let output = restricted(&["count", before, after]).preloaded().output();
    let (yields, naps) = output.split_once(' ')?;
    Some((yields.parse().unwrap(), naps.parse().unwrap()))
}

#[test]
fn an_inherited_filter_or_a_refused_priority_costs_no_trick() {
    if std::thread::available_parallelism().unwrap().get() > 1 {
        for after in ["", "refused-policy"] {
            assert!(yields_and_naps("", after).is_none_or(|(yields, _)| yields > 0));
        }
    }
}

#[test]
fn a_refused_yield_is_not_tried_again() {
    // Each of the five threads may be making its first.
    assert!(yields_and_naps("", "refused-yields").is_none_or(|(yields, _)| yields <= 5));
}

#[test]
fn every_way_to_a_real_time_policy_ends_the_tricks() {
    let after = ["setscheduler", "setschedparam", "setattr", "attributes"].map(|way| ("", way));
    for (before, after) in after.into_iter().chain([("setscheduler", "")]) {
        let counts = yields_and_naps(before, after);
        assert!(
            matches!(counts, None | Some((0, 0))),
            "{before}{after}: {counts:?}"
        );
    }
}

#[test]
fn nobody_naps_under_a_large_timer_slack() {
    for (before, after) in [("slack", ""), ("", "slack")] {
        assert!(yields_and_naps(before, after).is_none_or(|(_, naps)| naps == 0));
    }
}

/// The names after `SYS_` in the sources under `path`.
fn system_calls(path: &Path, found: &mut BTreeSet<String>) {
    // The recorder's calls are on its own page, and the watched ones are the program's.
    if path.ends_with("profile") || path.ends_with("watched.rs") {
        return;
    }
    let Ok(entries) = fs::read_dir(path) else {
        let text = fs::read_to_string(path).unwrap();
        let is_name = |c: &char| c.is_alphanumeric() || *c == '_';
        let names = text.split("SYS_").skip(1);
        return found.extend(names.map(|rest| rest.chars().take_while(is_name).collect()));
    };
    entries.for_each(|entry| system_calls(&entry.unwrap().path(), found));
}

#[test]
fn the_manual_lists_exactly_the_system_calls_in_the_source() {
    let mut made = BTreeSet::new();
    system_calls(&package().join("src"), &mut made);
    system_calls(&package().join("../locks/src"), &mut made);
    let page = fs::read_to_string(package().join("../docs/compatibility.md")).unwrap();
    let table = page.split("| System call |").nth(1).unwrap().lines();
    let cells = table.map_while(|row| row.split('|').nth(1));
    let listed = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    assert_eq!(made, listed.map(String::from).collect());
}
