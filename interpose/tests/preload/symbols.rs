//! What the library exports and what it needs.

use crate::harness::{compiler, library, tool};
use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

fn readelf(option: &str, file: &Path) -> String {
    tool(
        Command::new("readelf")
            .args(["--wide", option])
            .arg(file)
            .env("LC_ALL", "C"),
    )
}

/// The dynamic symbols that `file` defines, or else those it refers to, with their versions.
fn symbols(file: &Path, defined: bool) -> BTreeSet<String> {
    let table = readelf("--dyn-syms", file);
    let rows = table
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| row.len() >= 8 && matches!(row[4], "GLOBAL" | "WEAK"))
        .filter(|row| (row[6] != "UND") == defined)
        .map(|row| row[7].to_owned())
        .collect()
}

#[test]
fn the_exports_are_glibcs_lock_and_watched_functions_in_all_their_versions_and_the_api() {
    let libc = tool(Command::new(compiler("CC", "cc")).arg("-print-file-name=libc.so.6"));
    let families = [
        "pthread_mutex_",
        "pthread_rwlock_",
        "pthread_cond_",
        "mtx_",
        "cnd_",
        "sem_wait@",
        "sem_timedwait@",
        "sem_clockwait@",
        "pthread_barrier_wait@",
        "pthread_spin_",
        "sigaction@",
        "sysv_signal@",
    ];
    let mut expected = symbols(libc.trim().as_ref(), true);
    let watched = [
        "prctl@",
        "syscall@",
        "sched_setscheduler@",
        "pthread_setschedparam@",
        "pthread_attr_setschedpolicy@",
        "siginterrupt@",
        "_Fork@",
        "dlmopen@",
    ];
    expected.retain(|name| {
        let is_in = |family: &&str| name.trim_start_matches('_').starts_with(family);
        families.iter().any(is_in) || watched.iter().any(|start| name.starts_with(start))
    });
    expected.insert("__asan_default_options".into());
    let api = [
        "version",
        "setting",
        "mutex_init",
        "mutex_algorithm",
        "mutex_algorithm_of",
        "rwlock_algorithm",
    ];
    expected.extend(api.map(|name| format!("vsync_{name}")));

    let exported = symbols(library(), true);
    let differences: Vec<_> = exported.symmetric_difference(&expected).collect();
    assert!(differences.is_empty(), "{differences:?}");
}

#[test]
fn it_needs_only_libc() {
    let section = readelf("--dynamic", library());
    let needed = section.lines().filter(|line| line.contains("(NEEDED)"));
    // On AArch64, glibc keeps the stack protector's value in its dynamic linker.
    let needed = needed.filter(|line| !line.contains("ld-linux-aarch64"));
    let needed: Vec<_> = needed
        .filter_map(|line| line.split_whitespace().last())
        .collect();
    assert_eq!(needed, ["[libc.so.6]"]);
}

#[test]
fn it_imports_no_unwinder_and_no_dynamic_thread_storage() {
    let imports = symbols(library(), false);
    assert!(imports.iter().any(|name| name.starts_with("abort@")));
    for forbidden in ["_Unwind_", "__tls_get_addr", "malloc", "realloc"] {
        assert!(
            !imports.iter().any(|name| name.starts_with(forbidden)),
            "{forbidden}"
        );
    }
    assert!(!readelf("--relocs", library()).contains("TLSDESC"));
}
