//! Files that have moved since a release, whose old paths `--set` and targets still accept.

/// A released path, and a file that holds its code now. A file that was split has several rows.
#[rustfmt::skip]
const MOVED: &[(&str, &str)] = &[
    ("locks/src/adaptive/pace.rs", "locks/src/adaptive/heuristics/throughput.rs"),
    ("locks/src/adaptive/patience.rs", "locks/src/adaptive/heuristics/waiter.rs"),
    ("locks/src/adaptive/rwlock/courtesy.rs", "locks/src/adaptive/heuristics/reservation.rs"),
    ("locks/src/obstacle.rs", "locks/src/blocking_word.rs"),
    ("locks/src/mutex/attached.rs", "locks/src/mutex/support/attached.rs"),
    ("locks/src/mutex/baton.rs", "locks/src/mutex/support/clh_node.rs"),
    ("locks/src/mutex/cna_node.rs", "locks/src/mutex/support/cna_node.rs"),
    ("locks/src/mutex/flag.rs", "locks/src/mutex/support/flag.rs"),
    ("locks/src/mutex/fork.rs", "locks/src/mutex/support/fork.rs"),
    ("locks/src/mutex/gate.rs", "locks/src/mutex/support/gate.rs"),
    ("locks/src/mutex/numa.rs", "locks/src/mutex/support/numa.rs"),
    ("locks/src/mutex/pool.rs", "locks/src/mutex/support/pool.rs"),
    ("locks/src/mutex/spinning.rs", "locks/src/mutex/support/spinning.rs"),
    ("locks/src/mutex/tail.rs", "locks/src/mutex/support/tail.rs"),
    ("locks/src/mutex/wait.rs", "locks/src/mutex/support/wait.rs"),
];

/// `path` itself, and then the released paths of its code.
pub(super) fn paths_of(path: &str) -> impl Iterator<Item = &str> {
    let rows = MOVED.iter().filter(move |(_, present)| *present == path);
    [path]
        .into_iter()
        .chain(rows.map(|(released, _)| *released))
}

#[cfg(test)]
mod tests {
    use super::MOVED;
    use crate::clients;
    use crate::command::Target;
    use crate::command::set::Resolved;
    use vsync_locks::table::shipped;

    fn target_of(path: &str) -> Target {
        let client = clients::paper_mutex::<shipped::Mcs<crate::Checked>>();
        Target::new("test", "", client).sources(&[path])
    }

    #[test]
    fn a_target_finds_every_file_by_its_released_path() {
        for (released, present) in MOVED {
            assert!(target_of(released).files().contains(present), "{released}");
        }
    }

    #[test]
    fn set_takes_any_ending_of_a_released_path() {
        let target = target_of("mutex/support/clh_node.rs");
        let accepts = |file| {
            let given = format!("{file}:release=seqcst").parse().unwrap();
            Resolved::new(&target, &[given]).is_ok()
        };
        for file in ["baton.rs", "mutex/baton.rs", "locks/src/mutex/baton.rs"] {
            assert!(accepts(file), "{file}");
        }
        assert!(!accepts("support/baton.rs"));
    }
}
