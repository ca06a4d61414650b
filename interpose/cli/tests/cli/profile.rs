use crate::harness::{Ran, Sandbox, VSYNC, find, run};
use serde_json::Value;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

fn profile(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    sandbox
        .vsync(&[&["profile", "--json"], arguments].concat())
        .succeeded()
        .json()
}

#[test]
fn the_planted_lock_comes_first_with_its_function_and_line() {
    let source = include_str!("../programs/planted.c");
    let line = 1 + source
        .lines()
        .position(|line| line.contains("The hot line"))
        .unwrap();
    let sandbox = Sandbox::new();
    sandbox.compile("planted.c", &["-O2", "-g"]);
    for choice in [
        ["--lock=adaptive", "--rwlock=adaptive"],
        ["--lock=glibc", "--rwlock=glibc"],
    ] {
        let report = profile(&sandbox, &[choice[0], choice[1], "./program", "mixed"]);
        assert_eq!(report["contended_locks"], 3, "{report:#}");
        let hot = &report["locks"][0];
        assert_eq!(
            (&hot["variable"], &hot["waits"]),
            (&"hot_lock".into(), &5.into())
        );
        let time = |field: &str| hot[field].as_u64().unwrap();
        assert!(
            time("total_wait_ns") >= 600_000_000 && time("p50_ns") >= 130_000_000,
            "{hot:#}"
        );
        assert!(time("p50_ns") <= time("p99_ns") && time("p99_ns") <= time("max_ns"));

        let site = &hot["sites"][0];
        assert_eq!(
            (&site["function"], &site["waits"]),
            (&"update_ledger".into(), &4.into())
        );
        assert!(site["file"].as_str().unwrap().ends_with("planted.c"));
        assert!(site["library"].as_str().unwrap().ends_with("/program"));
        assert_eq!(site["line"], line);
        assert_eq!(site["stack"][1]["function"], "run_waiter");

        let table = find(&report["locks"], "variable", "table_lock");
        assert_eq!(
            find(&table["sites"], "access", "read")["function"],
            "look_up"
        );
        assert_eq!(
            find(&table["sites"], "access", "write")["function"],
            "insert"
        );
    }
}

#[test]
fn the_function_behind_a_standard_mutex_is_named() {
    for options in [&["-O0"][..], &["-O2", "-g"], &["-O2", "-no-pie"]] {
        let sandbox = Sandbox::new();
        sandbox.compile("wrapped.cc", options);
        let report = profile(&sandbox, &["./program"]);
        for (lock, function) in [
            ("accounts", "deposit"),
            ("accounts", "withdraw"),
            ("rates", "quote"),
        ] {
            let lock = find(&report["locks"], "variable", &format!("bank::{lock}"));
            assert_eq!(
                find(&lock["sites"], "function", &format!("bank::{function}"))["waits"],
                1
            );
        }
    }
}

#[test]
fn names_come_from_split_debug_files_and_are_never_guessed() {
    let sandbox = Sandbox::new();
    sandbox.compile("planted.c", &["-g"]);
    let split = "objcopy --only-keep-debug --compress-debug-sections program program.debug &&
                 objcopy --strip-all --add-gnu-debuglink=program.debug program";
    run(sandbox.unlimited("sh").args(["-c", split])).succeeded();
    let ran = sandbox.vsync(&["profile", "-o", "100%p.prof", "./program", "once"]);
    ran.succeeded()
        .printed("mutex hot_lock")
        .printed("update_ledger (program) at ");

    let report = || sandbox.vsync(&["report", "100%p.prof"]).succeeded();
    fs::remove_file(sandbox.path("program.debug")).unwrap();
    report().printed("  program+0x");
    sandbox.compile("planted.c", &["-O2"]);
    report()
        .printed("  program+0x")
        .printed("has changed since");
}

#[test]
fn kyoto_s_locks_are_named() {
    let arguments = [
        "profile",
        "--stacks",
        "kccachetest",
        "wicked",
        "-th",
        "8",
        "20000",
    ];
    let ran = Sandbox::new().vsync(&arguments);
    ran.succeeded()
        .printed(" through kyotocabinet::")
        .printed("(libkyotocabinet.so");
}

#[test]
fn forked_and_executed_processes_are_covered() {
    let sandbox = Sandbox::new();
    sandbox.compile("planted.c", &[]);
    let report = profile(
        &sandbox,
        &["sh", "-c", "$PWD/program family; ./program once"],
    );
    let hot = find(&report["locks"], "variable", "hot_lock");
    assert_eq!(
        (&hot["instances"], &report["waits"]),
        (&3.into(), &4.into())
    );
}

#[test]
fn a_server_is_reported_however_it_is_stopped() {
    enum Target {
        Group,
        Vsync,
        Server,
    }
    let sandbox = Sandbox::new();
    sandbox.compile("planted.c", &[]);
    for (signal, target) in [
        (libc::SIGINT, Target::Group),
        (libc::SIGTERM, Target::Vsync),
        (libc::SIGKILL, Target::Server),
    ] {
        // A shell starts background jobs with SIGINT ignored.
        let mut command = sandbox.unlimited("env");
        command.args([
            "--default-signal=INT",
            VSYNC,
            "profile",
            "--json",
            "./program",
            "serve",
        ]);
        command
            .process_group(0)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut vsync = command.spawn().unwrap();
        let mut server = String::new();
        BufReader::new(vsync.stderr.as_mut().unwrap())
            .read_line(&mut server)
            .unwrap();
        let target = match target {
            Target::Group => -(vsync.id() as i32),
            Target::Vsync => vsync.id() as i32,
            Target::Server => server.trim().parse().unwrap(),
        };
        // SAFETY: touches no memory.
        unsafe { libc::kill(target, signal) };

        let report = Ran::from(vsync.wait_with_output().unwrap())
            .exited(128 + signal)
            .json();
        assert_eq!(find(&report["locks"], "variable", "hot_lock")["waits"], 1);
        assert_eq!(
            find(&report["locks"], "variable", "warm_lock")["unfinished_waits"],
            1
        );
    }
}

#[test]
fn a_quiet_program_is_told_from_one_that_was_not_profiled() {
    let sandbox = Sandbox::new();
    let ran = sandbox.vsync(&["profile", "sh", "-c", "echo hello; exit 3"]);
    ran.exited(3)
        .printed("hello")
        .printed("No thread waited for a mutex or rwlock in 1 process.");
    sandbox.compile("planted.c", &["-static"]);
    sandbox
        .vsync(&["profile", "./program", "once"])
        .printed("no process loaded libvsync");
}

#[test]
fn damaged_files_are_refused_or_read_without_a_crash() {
    let sandbox = Sandbox::new();
    sandbox
        .vsync(&["profile", "-o", "good", "true"])
        .succeeded();
    let good = fs::read(sandbox.path("good")).unwrap();
    let report = |bytes: &[u8]| {
        fs::write(sandbox.path("bad"), bytes).unwrap();
        sandbox.vsync(&["report", "bad"])
    };
    report(b"").exited(1).complained("not a vsync profile");
    report(&good[..100_000]).exited(1).complained("truncated");
    report(&[&good[..8], &[9], &good[9..]].concat())
        .exited(1)
        .complained("format version 9");

    let mut state = 1;
    let words = (24..good.len()).step_by(8).flat_map(|_| {
        state = vsync_profile_format::mix(state, 0);
        [0, 1, 2, u64::MAX, state][state as usize % 5].to_ne_bytes()
    });
    let noise: Vec<u8> = good[..24].iter().copied().chain(words).collect();
    report(&noise).succeeded().printed("dropped");
}
