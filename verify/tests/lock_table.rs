//! The tables of docs/locks.md say what the table of locks and the proofs say.

use serde_json::Value;
use std::fs::read_to_string;
use vsync_locks::MutexKind;
use vsync_locks::table::{Info, RwLockKind};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

/// The most threads of any client of `target`'s proof, and of those for a separate shipped form.
fn bounds(target: &str) -> String {
    let path = format!("{CRATE}/proofs/{target}.json");
    let text = read_to_string(&path).unwrap_or_else(|error| panic!("{path}: {error}"));
    let proof: Value = serde_json::from_str(&text).unwrap();
    let most = |prefix: &str| {
        let clients = proof["clients"].as_array().unwrap().iter();
        let named = clients.filter(|client| client["name"].as_str().unwrap().starts_with(prefix));
        named.filter_map(|client| client["threads"].as_u64()).max()
    };
    match (most("").unwrap(), most("shipped")) {
        (any, Some(shipped)) if shipped != any => format!("{any} (shipped: {shipped})"),
        (any, _) => any.to_string(),
    }
}

fn row(info: &Info, target: &str) -> String {
    let size = match info.bare_size {
        bare if bare == info.size => bare.to_string(),
        bare => format!("{} (bare: {bare})", info.size),
    };
    let numa = if info.numa_aware { "yes" } else { "no" };
    let (name, bounds) = (format!("`{}`", info.name), bounds(target));
    let (summary, fairness, pick) = (info.summary, info.fairness.label(), info.pick_when);
    let cells = [&name, summary, fairness, numa, &size, &bounds, pick];
    format!("| {} |\n", cells.join(" | "))
}

fn assert_documented(variable: &str, rows: String) {
    let table = format!(
        "\n| `{variable}` | What it is | Fairness | NUMA | Bytes | Threads in its proof | Pick it \
         when |\n|{}\n{rows}\n",
        " --- |".repeat(7)
    );
    let page = read_to_string(format!("{CRATE}/../docs/locks.md")).unwrap();
    assert!(page.contains(&table), "docs/locks.md needs this:\n{table}");
}

#[test]
fn every_mutex_is_documented() {
    let rows = MutexKind::ALL.iter();
    let rows = rows.map(|kind| row(kind.info(), kind.name()));
    assert_documented("VSYNC_LOCK", rows.collect());
}

#[test]
fn every_rwlock_is_documented() {
    let rows = RwLockKind::ALL.iter();
    let rows = rows.map(|kind| row(kind.info(), &format!("rwlock-{}", kind.name())));
    assert_documented("VSYNC_RWLOCK", rows.collect());
}
