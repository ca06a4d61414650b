use crate::harness::{Ran, Sandbox, VSYNC, find, items, run};
use serde_json::json;
use std::fs;
use std::net::TcpListener;

/// Tunes a script that acts on `$VSYNC_LOCK`, which is unset under glibc.
fn tune(sandbox: &Sandbox, options: &str, cases: &str) -> Ran {
    let script = format!("case ${{VSYNC_LOCK-none}} in {cases} esac");
    let options = ["tune", "--locks=musl,tristate", "--runs=3"]
        .into_iter()
        .chain(options.split(' '));
    sandbox.vsync(
        &options
            .chain(["--", "sh", "-c", &script])
            .collect::<Vec<_>>(),
    )
}

const SCORES: &str =
    "musl) echo 5 ops; echo 130 ops >&2;; tristate) echo 50 ops;; *) echo 100 ops;;";

#[test]
fn the_best_number_wins_and_the_advice_runs() {
    let sandbox = Sandbox::new();
    let ran = tune(&sandbox, r"--pattern=(\d+).ops", SCORES).succeeded();
    let ran = ran
        .printed("musl is 30% better than glibc")
        .printed("VSYNC_LOCK=musl")
        .complained("round 3 of 3");
    let advice = ran.out.lines().last().unwrap();
    run(sandbox.unlimited("sh").args(["-c", advice]))
        .succeeded()
        .complained("130 ops");

    let lowest = tune(&sandbox, r"--json --lower-is-better --pattern=\d+", SCORES).json();
    let names: Vec<_> = items(&lowest["candidates"])
        .iter()
        .map(|it| &it["name"])
        .collect();
    assert_eq!(names, ["tristate", "glibc", "musl"]);
    assert_eq!(
        lowest["recommendation"]["variables"]["VSYNC_LOCK"],
        "tristate"
    );
}

#[test]
fn wall_time_is_the_default_and_glibc_runs_without_the_library() {
    let cases = r#"musl) ;; tristate) sleep 0.7;; *) test -z "$LD_PRELOAD" && sleep 0.3;;"#;
    let verdict = tune(&Sandbox::new(), "--json", cases).succeeded().json();
    assert_eq!(verdict["candidates"][0]["name"], "musl");
    assert!(
        find(&verdict["candidates"], "name", "glibc")["mean"]
            .as_f64()
            .unwrap()
            >= 0.3
    );
}

#[test]
fn a_difference_within_the_noise_earns_no_advice() {
    let cases = "*) echo >>count; echo $((100 + $(wc -l <count) * 7 % 20 + ${#VSYNC_LOCK}));;";
    let ran = tune(&Sandbox::new(), r"--pattern=\d+", cases).succeeded();
    assert!(
        !ran.printed("within the noise")
            .printed("No lock beats")
            .out
            .contains("VSYNC_LOCK")
    );
}

#[test]
fn failed_runs_are_set_aside() {
    let cases =
        "musl) echo 900; echo broken; exit 4;; tristate) echo 800; mkdir once;; *) echo 1;;";
    let ran = tune(&Sandbox::new(), r"--pattern=\d+", cases).succeeded();
    let ran = ran
        .printed("2 failed runs of musl: exit status: 4, after \"broken\"")
        .printed("1/3");
    assert!(!ran.out.contains("VSYNC_LOCK"));
    tune(&Sandbox::new(), "--pattern=x", "*) ;;")
        .exited(1)
        .printed("matched no line");
}

#[test]
fn a_run_that_hangs_is_killed_with_its_children() {
    let sandbox = Sandbox::new();
    let cases = "musl) sleep 90 & echo $! >child; wait;;";
    tune(&sandbox, "--timeout=2", cases)
        .succeeded()
        .printed("timed out after 2 s");
    let child = fs::read_to_string(sandbox.path("child")).unwrap();
    let status = fs::read_to_string(format!("/proc/{}/status", child.trim())).unwrap_or_default();
    assert!(!status.contains("sleeping"), "{status}");
}

#[test]
fn an_interrupted_tuning_reports_what_it_has() {
    let ran = tune(
        &Sandbox::new(),
        "--json",
        "tristate) kill $PPID; sleep 90;;",
    )
    .exited(143);
    assert_eq!(
        items(&find(&ran.json()["candidates"], "name", "musl")["values"]).len(),
        1
    );
}

#[test]
fn bad_options_are_refused() {
    for (option, complaint) in [
        ("--pattern=(", "--pattern"),
        ("--timeout=0", "0.001"),
        ("--locks=mus", "'musl'?"),
    ] {
        tune(&Sandbox::new(), option, "")
            .exited(2)
            .complained(complaint);
    }
}

#[test]
fn a_lock_that_crashed_or_hung_is_never_recommended() {
    let flaky_glibc = "none) echo 100; mkdir once || ! mkdir twice;; *) echo 100;;";
    for trouble in [
        "kill -SEGV $$",
        "sleep 90",
        "sh -c 'kill -SEGV $$'; true",
        "kill $PPID; sleep 90",
    ] {
        let musl = format!("echo 900; echo >>runs; [ $(wc -l <runs) != 3 ] || {{ {trouble}; }}");
        let cases = format!("musl) {musl};; {flaky_glibc}");
        let verdict = tune(&Sandbox::new(), r"--json --timeout=2 --pattern=\d+", &cases).json();
        let musl = find(&verdict["candidates"], "name", "musl");
        assert_eq!(musl["against_glibc"], "better", "{verdict:#}");
        assert!(verdict["recommendation"].is_null(), "{verdict:#}");
    }
}

#[test]
fn a_program_without_the_library_is_pointed_out() {
    let sandbox = Sandbox::new();
    let tune = |script| sandbox.vsync(&["tune", "--locks=mcs", "--runs=1", "sh", "-c", script]);
    sandbox.compile("planted.c", &[]);
    let ran = tune("./program once").succeeded();
    ran.printed("libvsync was loaded in").printed("program");
    tune("true").printed("no lock call reached it");
    let ran = tune("env -i ./program mixed").exited(1);
    ran.complained("not loaded in program");
    sandbox.compile("planted.c", &["-static"]);
    let ran = sandbox.vsync(&["tune", "./program", "once"]);
    ran.exited(1).complained("was not loaded");
}

#[test]
fn every_run_gets_the_same_input() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("input"), "7\n").unwrap();
    let tune = format!("{VSYNC} tune --json --runs=2 --locks=mcs --pattern=.");
    for script in [
        format!("{tune} cat <input"),
        format!("cat input | {tune} cat"),
        format!("{tune} --input=input cat"),
    ] {
        let verdict = run(sandbox
            .unlimited("timeout")
            .args(["100", "sh", "-c", &script]))
        .json();
        for candidate in items(&verdict["candidates"]) {
            assert_eq!(candidate["values"], json!([7.0, 7.0]), "{script}");
        }
    }
}

#[test]
fn hooks_surround_every_run_without_the_library() {
    let sandbox = Sandbox::new();
    let ran = sandbox.vsync(&[
        "tune",
        "--locks=mcs",
        "--runs=1",
        "--warmup=1",
        "--show-output",
        "--setup=printf ! >>log",
        "--prepare=printf \"<$LD_PRELOAD\" >>log",
        "--cleanup=printf '>' >>log",
        "sh",
        "-c",
        "printf ${VSYNC_LOCK-plain} >>log; echo hello",
    ]);
    ran.succeeded().printed("1/1").complained("hello");
    let log = fs::read_to_string(sandbox.path("log")).unwrap();
    assert_eq!(log, "!<glibc><plain><mcs><mcs><plain>");
    let ran = sandbox.vsync(&["tune", "--prepare=echo oops; false", "true"]);
    ran.exited(1).complained("--prepare").complained("oops");
}

#[test]
fn only_the_server_gets_the_locks() {
    let sandbox = Sandbox::new();
    let server = "--server=echo ${VSYNC_LOCK-1} >draft; mv draft lock; echo listening
        if [ $VSYNC_LOCK = cna ]; then kill -SEGV $$; fi; exec sleep 90";
    let load = "sleep 0.1; test -z \"$LD_PRELOAD\" && sed 's/mcs/2/; s/cna/3/' lock";
    for ready in ["--ready=test -e lock", "--ready-pattern=^listen"] {
        let options = [
            "tune",
            "--json",
            "--locks=mcs,cna",
            "--runs=2",
            "--pattern=^[0-9]",
        ];
        let rest = ["--cleanup=rm lock", server, ready, "sh", "-c", load];
        let verdict = sandbox.vsync(&[&options[..], &rest].concat()).json();
        assert_eq!(verdict["recommendation"]["name"], "mcs", "{verdict:#}");
        let failure = &find(&verdict["candidates"], "name", "cna")["failures"][0];
        assert!(failure.as_str().unwrap().contains("server ended with"));
    }

    let other = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("--ready-port={}", other.local_addr().unwrap().port());
    let ran = sandbox.vsync(&["tune", "--server=sleep 90", &port, "true"]);
    ran.exited(1).complained("another server");
    let ran = sandbox.vsync(&["tune", "--server=sleep 90", "true"]);
    ran.exited(2).complained("--ready");
}

#[test]
fn the_other_settings_are_tried_too() {
    let sandbox = Sandbox::new();
    let script = "[ $VSYNC_SPINLOCK$VSYNC_TRICKS = glibcoff ] && echo 2 || echo 1";
    let options = ["tune", "--locks=adaptive", "--runs=2", "--pattern=^[12]$"];
    let rest = ["--spinlocks=all", "--tricks=on,off", "sh", "-c", script];
    let ran = sandbox.vsync(&[&options[..], &rest].concat());
    ran.printed("VSYNC_SPINLOCK=glibc VSYNC_TRICKS=off");

    sandbox.compile("causes.c", &[]);
    let ran = sandbox.vsync(&[
        "tune",
        "--locks=adaptive",
        "--runs=1",
        "./program",
        "others",
    ]);
    ran.printed("adaptive + semaphore glibc");
}
