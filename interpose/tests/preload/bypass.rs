//! Calls that would bypass the library: plugins, wrappers and tools.

use crate::harness::{
    Run, SUPPORT, compiler, emulator, library, package, scratch, shared_object, tool,
};
use std::path::Path;
use std::process::Command;
use vsync_locks::MutexKind;

const WORKLOAD: &str = "tests/harm/workload.c";

fn host() -> Run {
    Run::compiled(&["tests/harm/host.c", WORKLOAD, SUPPORT]).preloaded()
}

fn plugin() -> std::path::PathBuf {
    shared_object("tests/harm/plugin.c")
}

fn preloading(run: Run, first: &Path, second: &Path) -> Run {
    run.set(
        "LD_PRELOAD",
        format!("{}:{}", first.display(), second.display()),
    )
}

#[test]
fn a_deepbind_plugin_shares_every_kind_of_lock_with_its_host() {
    let run = host().args([Path::new("deepbind"), &plugin()]);
    assert_eq!(run.output(), "vsync");
    for (mutex, rwlock) in [(MutexKind::Mcs, "rw"), (MutexKind::Musl, "semaphore")] {
        let run = run.clone().set("VSYNC_LOCK", mutex.name());
        assert_eq!(run.set("VSYNC_RWLOCK", rwlock).output(), "vsync");
    }
}

#[test]
fn so_does_code_that_looks_functions_up_in_libc() {
    assert_eq!(host().args(["handle"]).output(), "vsync");
}

#[test]
fn a_program_that_can_load_a_second_libc_gets_glibcs_locks_and_is_told_why() {
    let sources = [
        "tests/harm/namespace.c",
        "tests/harm/host.c",
        WORKLOAD,
        SUPPORT,
    ];
    let run = Run::compiled(&sources).preloaded();
    let run = run.args([Path::new("dlmopen"), &plugin()]);
    assert_eq!(run.clone().set("VSYNC_LOCK", "mcs").output(), "glibc");
    let errors = run.set("VSYNC_VERBOSE", "1").printed().errors;
    assert!(
        errors.ends_with("because the program uses dlmopen\n"),
        "{errors}"
    );
}

/// The linker gives an object that exports nothing a hash table of another shape.
#[test]
fn so_does_one_with_a_library_that_refers_to_dlmopen_and_exports_nothing() {
    let user = shared_object("tests/harm/hidden_namespace.c");
    let run = preloading(host().args(["handle"]), library(), &user);
    assert_eq!(run.output(), "glibc");
}

#[test]
fn a_second_libc_that_comes_unannounced_shares_every_kind_of_lock() {
    let opener = shared_object("tests/harm/namespace.c");
    let run = host().args([Path::new("late-dlmopen"), &plugin(), &opener]);
    assert_eq!(run.output(), "vsync");
    assert_eq!(run.clone().set("VSYNC_LOCK", "mcs").output(), "vsync");
    assert_eq!(run.set("VSYNC_LOCK", "glibc").output(), "glibc");
}

/// Runs one part of `same_names.c`, loaded after the library.
fn with_same_names(part: &str) {
    let names = shared_object("tests/harm/same_names.c");
    let run = preloading(host().args(["handle"]), library(), &names).set("USE", part);
    assert_eq!(run.output(), "glibc");
    assert_eq!(run.set("VSYNC_TRICKS", "off").output(), "glibc");
}

#[test]
fn a_wrapper_may_reach_glibc_under_a_functions_other_name() {
    with_same_names("lock");
    with_same_names("sigaction");
}

#[test]
fn a_library_keeps_c11_threads_of_its_own() {
    with_same_names("c11");
}

#[test]
fn a_library_keeps_its_variable_called_sigset() {
    with_same_names("variable");
}

#[test]
fn a_librarys_ifunc_resolver_can_lock_and_make_system_calls() {
    let resolver = shared_object("tests/harm/resolver.c");
    let run = preloading(host().args(["handle"]), library(), &resolver);
    assert_eq!(run.output(), "vsync");
}

fn deadlines() -> Run {
    Run::compiled(&["tests/harm/deadlines.c", SUPPORT])
}

#[test]
fn deadlines_follow_a_wrapped_clock_on_either_side_of_the_library() {
    let wrapper = shared_object("tests/harm/shifted_clock.c");
    preloading(deadlines(), library(), &wrapper).output();
    preloading(deadlines(), &wrapper, library()).output();
}

/// This machine's programs cannot run the emulated library.
fn natively(test: impl FnOnce()) {
    if emulator().is_none() {
        test();
    }
}

#[test]
fn deadlines_follow_faketime() {
    natively(|| {
        for shift in ["+1d", "-30s"] {
            let run = Run::plain("faketime").args(["-f", shift]);
            run.args([deadlines().program]).preloaded().output();
        }
    });
}

/// `tests/harm/tools.c`, compiled with one more option.
fn tools(option: &str) -> std::path::PathBuf {
    let program = scratch().join(format!("tools{option}"));
    let source = package().join("tests/harm/tools.c");
    let mut command = Command::new(compiler("CC", "cc"));
    tool(command.arg(option).arg(source).arg("-o").arg(&program));
    program
}

#[test]
fn helgrind_and_drd_see_the_locks_and_still_find_a_race() {
    natively(|| {
        for (tool, race) in [("helgrind", "Possible data race"), ("drd", "Conflicting")] {
            let run = Run::plain("valgrind").args(["-q", &format!("--tool={tool}")]);
            let run = run.args([tools("-O1")]).preloaded();
            run.output();
            assert!(run.args(["race"]).printed().errors.contains(race), "{tool}");
        }
    });
}

#[test]
fn sanitizers_work_when_the_library_comes_before_them() {
    natively(|| {
        for sanitizer in ["thread", "address"] {
            let program = tools(&format!("-fsanitize={sanitizer}"));
            // Their fixed address ranges can clash with randomised ones.
            let run = Run::plain("setarch").args([Path::new("-R"), &program]);
            run.preloaded()
                .set("ASAN_OPTIONS", "detect_leaks=0")
                .output();
        }
    });
}

/// The program's references have no version, since it was linked with the sanitizer's functions.
#[test]
fn a_sanitized_program_and_libstdcxx_agree_on_a_condition_variable() {
    natively(|| {
        let program = scratch().join("notified");
        let source = package().join("tests/harm/notified.cpp");
        let mut command = Command::new(compiler("CXX", "c++"));
        command.arg("-fsanitize=thread").arg(source);
        tool(command.arg("-o").arg(&program));
        let run = Run::plain("setarch").args([Path::new("-R"), &program]);
        run.preloaded().output();
    });
}

#[test]
fn gdbs_printers_read_a_default_mutex() {
    natively(|| {
        let preload = format!("set environment LD_PRELOAD={}", library().display());
        // gdb does not find them by itself where /lib is a link.
        let system = tool(Command::new(compiler("CC", "cc")).arg("-print-multiarch"));
        let printers = format!(
            "source /usr/share/gdb/auto-load/lib/{}/libc.so.6-gdb.py",
            system.trim()
        );
        let steps = [
            &preload,
            &printers,
            "break while_held",
            "run",
            "print arrival_mutex",
        ]
        .into_iter();
        let run = Run::plain("gdb").args(["-nx", "-batch"]);
        let run = run.args(steps.flat_map(|step| ["-ex", step]));
        let output = run.args([tools("-g")]).printed().output;
        assert!(output.contains("Status = Acquired"), "{output}");
    });
}
