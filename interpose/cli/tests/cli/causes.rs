//! Planted problems, whose cause the report must name.

use crate::harness::{Sandbox, VSYNC, find, items, run};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

fn causes() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.compile("causes.c", &["-O2", "-g"]);
    sandbox
}

fn profile(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    let ran = sandbox.vsync(&[&["profile", "--json"], arguments].concat());
    ran.succeeded().json()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

fn functions(stack: &Value) -> Vec<&str> {
    let names = items(stack).iter().map(|frame| &frame["function"]);
    names.filter_map(Value::as_str).collect()
}

/// A program that records into `live`, and is killed when this is dropped.
struct Running(Child);

impl Running {
    /// Returns once the program has printed a line.
    fn start(sandbox: &Sandbox, scene: &[&str]) -> Self {
        let mut command = sandbox.unlimited(VSYNC);
        command.env("VSYNC_PROFILE", "live").stderr(Stdio::piped());
        let mut child = command
            .args(["run", "./program"])
            .args(scene)
            .spawn()
            .unwrap();
        let mut output = BufReader::new(child.stderr.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        Self(child)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn the_holder_is_blamed_with_each_of_its_stacks() {
    let sandbox = causes();
    for arguments in [
        &["./program", "holders"][..],
        &["./program", "holders", "while-busy"],
        &["--lock=glibc", "./program", "holders", "while-busy"],
        &["--lock=mcs", "./program", "holders"],
    ] {
        let report = profile(&sandbox, arguments);
        let holder = &find(&report["locks"], "variable", "orders")["holders"][0];
        let stacks = items(&holder["stacks"]);
        assert_eq!(stacks.len(), 2, "{holder:#}");
        for (job, time) in [("nightly_job", 300_000_000), ("hourly_job", 20_000_000)] {
            let expected = ["enter", "compact", job, "main"];
            let is_it = |it: &&Value| functions(&it["stack"]).starts_with(&expected);
            let stack = stacks
                .iter()
                .find(is_it)
                .unwrap_or_else(|| panic!("{holder:#}"));
            assert!(number(&stack["caused_wait_ns"]) >= time, "{stack:#}");
            assert!(number(&stack["max_hold_ns"]) >= time, "{stack:#}");
        }
    }
    let text = sandbox.vsync(&["profile", "./program", "holders"]).out;
    assert!(text.find("nightly_job").unwrap() < text.find("visit").unwrap());
}

#[test]
fn a_rare_long_hold_is_found_among_many_brief_ones() {
    let report = profile(&causes(), &["./program", "rare"]);
    let holder = &find(&report["locks"], "variable", "stock")["holders"][0];
    assert!(
        functions(&holder["stack"]).contains(&"rehash"),
        "{holder:#}"
    );
}

#[test]
fn a_lock_that_is_initialised_again_is_no_longer_held() {
    let report = profile(&causes(), &["./program", "initialised-again"]);
    let holder = &report["locks"][0]["holders"][0];
    assert!(functions(&holder["stack"]).contains(&"nightly_job"));
}

#[test]
fn the_long_reader_is_blamed_and_not_the_short_ones() {
    let report = profile(&causes(), &["./program", "reader"]);
    let holder = &find(&report["locks"], "variable", "catalogue")["holders"][0];
    assert_eq!([&holder["function"], &holder["access"]], ["browse", "read"]);
    assert!(number(&holder["max_hold_ns"]) >= 200_000_000, "{holder:#}");
}

#[test]
fn locks_are_ranked_by_class() {
    let sandbox = causes();
    let report = profile(&sandbox, &["./program", "classes"]);
    assert_eq!(items(&report["locks"]).len(), 4, "{report:#}");
    for (name, instances) in [
        ("mutex made in open_session", 10_000),
        ("mutex made in open_file", 100),
        ("mutex taken in bounce", 500),
        ("mutex cache.shards[*][*].lock", 2000),
    ] {
        let class = find(&report["locks"], "name", name);
        assert_eq!([&class["instances"], &class["waits"]], [instances; 2]);
    }
    let ran = sandbox.vsync(&["profile", "./program", "element"]);
    ran.printed("mutex cache.shards[2][7].lock");
}

#[test]
fn a_deadlock_in_a_running_program_comes_first() {
    let sandbox = causes();
    let _program = Running::start(&sandbox, &["deadlock"]);
    let began = Instant::now();
    while !sandbox
        .vsync(&["report", "live"])
        .out
        .starts_with("DEADLOCK")
    {
        assert!(began.elapsed() < Duration::from_secs(60));
        thread::sleep(Duration::from_millis(50));
    }
    let report = sandbox.vsync(&["report", "--json", "live"]).json();
    let threads = items(&report["deadlocks"][0]["threads"]);
    assert_eq!((items(&report["deadlocks"]).len(), threads.len()), (1, 2));
    for (held, taker, wanted, waiter) in [
        ("mutex orders", "reserve", "mutex stock", "main"),
        ("mutex stock", "restock", "mutex orders", "restock"),
    ] {
        let thread = threads
            .iter()
            .find(|it| it["holds"]["lock"] == held)
            .unwrap();
        assert!(
            functions(&thread["holds"]["stack"]).contains(&taker),
            "{thread:#}"
        );
        let wants = &thread["wants"];
        assert_eq!([&wants["lock"], &wants["function"]], [wanted, waiter]);
    }
}

#[test]
fn a_hang_without_a_cycle_is_no_deadlock() {
    let sandbox = causes();
    let ran = sandbox.vsync(&["profile", "./program", "leak"]);
    let ran = ran.printed("has not unlocked it").printed("from leak");
    assert!(!ran.out.contains("DEADLOCK"));
    let report = profile(&sandbox, &["./program", "semaphore-like"]);
    assert_eq!(items(&report["deadlocks"]).len(), 0);
}

#[test]
fn a_deadlock_is_found_while_waits_are_sampled() {
    let sandbox = causes();
    for lock in ["--lock=adaptive", "--lock=glibc"] {
        let ran = sandbox.vsync(&["profile", lock, "./program", "busy-deadlock"]);
        ran.printed("DEADLOCK: 2 threads");
    }
}

#[test]
fn a_child_of_fork_without_handlers_has_locks_of_its_own() {
    let report = profile(&causes(), &["./program", "_Fork"]);
    assert_eq!(items(&report["deadlocks"]).len(), 0, "{report:#}");
    assert_eq!(report["processes"], 2);
}

#[test]
fn a_busy_holder_that_is_stuck_is_named() {
    let sandbox = causes();
    for locks in ["adaptive", "glibc"] {
        let arguments = ["--lock", locks, "--rwlock", locks, "./program", "stuck"];
        let report = profile(&sandbox, &arguments);
        for (lock, function) in [("orders", "fetch_order"), ("catalogue", "fetch_prices")] {
            let holders = items(&find(&report["locks"], "variable", lock)["holders"]).iter();
            let stuck = holders.filter(|it| !items(&it["still_held_by"]).is_empty());
            let stuck: Vec<_> = stuck.map(|it| &it["function"]).collect();
            assert_eq!(stuck, [function], "{report:#}");
        }
    }
}

#[test]
fn other_waits_are_kept_apart() {
    let report = profile(&causes(), &["./program", "others"]);
    assert_eq!(report["waits"], 0);
    for (name, function) in [
        ("condition work", "idle_worker"),
        ("semaphore tickets", "await_ticket"),
        ("barrier step", "await_step"),
    ] {
        let object = find(&report["other_waits"], "name", name);
        assert_eq!(object["sites"][0]["function"], function);
        assert!(number(&object["unfinished_wait_ns"]) >= 300_000_000);
    }
    let spinlock = find(&report["other_waits"], "name", "spinlock counters");
    assert_eq!(spinlock["holders"][0]["function"], "dump_counters");
}

#[test]
fn a_holder_in_another_process_is_blamed() {
    let ran = causes().vsync(&["profile", "./program", "shared"]);
    ran.printed("Mutexes that glibc serves")
        .printed("hold_against_child");
}

#[test]
fn the_report_says_whether_locks_matter() {
    let sandbox = causes();
    let ran = sandbox.vsync(&["profile", "./program", "quiet"]);
    assert!(
        !ran.printed("of the threads' time")
            .out
            .contains("Locks matter here")
    );
    let time = &profile(&sandbox, &["./program", "holders"])["time"];
    let share = time["lock_wait_share"].as_f64().unwrap();
    assert!((0.1..=0.5).contains(&share), "{time:#}");
}

#[test]
fn a_window_leaves_the_start_out() {
    let sandbox = causes();
    let window = ["--delay=1s", "--duration=400ms"];
    let recorded = profile(
        &sandbox,
        &[&window[..], &["./program", "phases", "30"]].concat(),
    );
    let program = Running::start(&sandbox, &["phases", "1000"]);
    let watch = || sandbox.vsync(&["report", "--json", "--delay=0.5", window[1], "live"]);
    for report in [recorded, watch().json()] {
        assert_eq!(items(&report["locks"]).len(), 1, "{report:#}");
        let stock = find(&report["locks"], "variable", "stock");
        let waited = number(&stock["total_wait_ns"]) + number(&stock["unfinished_wait_ns"]);
        let length = number(&report["time"]["duration_ns"]);
        assert!(
            length >= 400_000_000 && waited <= length + 60_000_000,
            "{report:#}"
        );
    }
    drop(program);
    watch().exited(1).complained("no running program");
}

#[test]
fn thousands_of_processes_crowd_nothing_out() {
    let report = profile(&causes(), &["./program", "forks"]);
    assert_eq!([&report["waits"], &report["dropped_waits"]], [2001, 0]);
    let stock = find(&report["locks"], "variable", "stock");
    assert_eq!(stock["instances"], 2000);
    let holder = &find(&report["locks"], "variable", "orders")["holders"][0];
    assert!(functions(&holder["stack"]).contains(&"nightly_job"));
}

#[test]
fn a_sandboxed_program_survives_recording() {
    let sandbox = causes();
    for scene in ["sandbox", "inherited-sandbox"] {
        let report = profile(&sandbox, &["./program", scene]);
        assert_eq!(report["locks"][0]["sites"][0]["function"], "bounce");
    }
}

#[test]
fn plugins_at_one_address_keep_their_names() {
    let sandbox = Sandbox::new();
    for name in ["alpha", "gamma"] {
        let define = format!("-DPLUGIN={name}");
        sandbox.compile("causes.c", &["-O2", "-shared", "-fPIC", &define]);
        fs::rename(sandbox.path("program"), sandbox.path(name)).unwrap();
    }
    sandbox.compile("causes.c", &[]);
    let ran = sandbox.vsync(&[
        "profile",
        "--stacks",
        "./program",
        "plugins",
        "./alpha",
        "./gamma",
    ]);
    ran.printed("alpha (alpha+").printed("gamma (gamma+");
}

#[test]
fn stacks_are_written_for_other_tools() {
    let sandbox = causes();
    let files = ["--folded=folded", "--flamegraph=svg", "--pprof=pprof"];
    profile(
        &sandbox,
        &[&files[..], &["-o=kept", "./program", "holders"]].concat(),
    );
    let read = |name| fs::read_to_string(sandbox.path(name)).unwrap();
    let folded = read("folded");
    assert!(folded.starts_with("mutex orders;") && folded.contains(";nightly_job;compact;enter "));
    assert!(read("svg").contains("<title>nightly_job ("));
    let mut pprof = Vec::new();
    let zipped = fs::File::open(sandbox.path("pprof")).unwrap();
    flate2::read::GzDecoder::new(zipped)
        .read_to_end(&mut pprof)
        .unwrap();
    // Field 6 with a length of 11: an entry of the string table.
    assert!(String::from_utf8_lossy(&pprof).contains("\x32\x0bnightly_job"));

    run(&mut sandbox.command(&["report", "--graph=waiters", files[0], "kept"])).succeeded();
    assert!(read("folded").contains(";visit "));
}
