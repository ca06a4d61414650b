//! `vsyncer check` and `vsyncer optimize` on C files. The verdicts are tested in `verify/c`.

use serde_json::Value;
use std::fs;
use std::process::Command;
use tempfile::TempDir;

const HEADER: &str = "#include <stdatomic.h>
// Caf\u{e9}: memory_order_seq_cst
#define LOCK(word) while (atomic_exchange(word, 1)) {}
#define UNLOCK(word) atomic_store_explicit(word, 0, ORDER)
#define ORDER memory_order_relaxed
static inline int unused(atomic_int *word) { return atomic_load(word); }
";

const CLIENT: &str = "#include <pthread.h>
#include <stdlib.h>
#include <lock.h>
struct account { atomic_int locked; long sums[2]; } *shared;
void *deposit(void *unused) {
    LOCK(&shared->locked);
    shared->sums[1] -= 5;
    UNLOCK(&shared->locked);
    return 0;
}
int main(void) {
    struct account *account = shared = calloc(1, sizeof *account);
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], 0, deposit, 0);
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], 0);
}
";

struct Project(TempDir);

impl Project {
    fn new() -> Self {
        let project = Self(TempDir::new().unwrap());
        fs::create_dir(project.0.path().join("include")).unwrap();
        project.write("include/lock.h", HEADER);
        project.write("bank.c", CLIENT);
        project
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vsyncer"));
        command
            .current_dir(self.0.path())
            .args(arguments.split(' '));
        command
    }

    /// Gives standard output, or for bad input, standard error.
    fn run(&self, arguments: &str, status: i32) -> String {
        let output = self.command(arguments).output().unwrap();
        let [out, error] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(
            output.status.code(),
            Some(status),
            "{arguments}:\n{out}{error}"
        );
        if status == 2 { error } else { out }
    }

    fn json(&self, arguments: &str, status: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"), status)).unwrap()
    }
}

#[test]
fn a_counterexample_speaks_in_the_words_of_the_source() {
    let text = Project::new().run("check bank.c -I include --timeout 100 -- -DTHREADS=2", 1);
    for words in [
        "Bug: data race. Thread 2 reads T0.heap@12.sums[1] (bank.c:7)",
        "sums[1] = -5",
        "start thread 2",
        "shared->sums[1] -= 5;",
        "deposit",
    ] {
        assert!(text.contains(words), "no {words:?} in\n{text}");
    }
}

#[test]
fn jobs_shards_and_symmetry_work_as_for_a_target() {
    let project = Project::new();
    let check = "check bank.c -Iinclude -DTHREADS=4 --set bank.c:8=release --timeout 100";
    let whole = project.json(&format!("{check} --no-symmetry -j2"), 0);
    assert_eq!(
        (&whole["executions"], &whole["threads"]),
        (&24.into(), &5.into())
    );
    assert_eq!(project.json(check, 0)["executions"], 1);
    let parts =
        [1, 2].map(|part| project.run(&format!("{check} --no-symmetry --shard {part}/2"), 0));
    project.write("parts", &parts.concat());
    assert_eq!(project.json("merge parts", 0)["executions"], 24);
}

#[test]
fn the_optimizer_rewrites_macros_in_headers_and_nothing_else() {
    let project = Project::new();
    let optimize = "optimize bank.c -Iinclude -DTHREADS=2 --timeout 200";
    assert_eq!(
        project.json(&format!("{optimize} --from-source --apply"), 1)["verdict"],
        "bug"
    );
    assert_eq!(project.read("include/lock.h"), HEADER);
    let diff = project.json(&format!("{optimize} --apply"), 0)["diff"].to_string();
    assert!(
        diff.contains("+++ b/include/lock.h")
            && diff.contains("+#define ORDER memory_order_release"),
        "{diff}"
    );
    let expected = HEADER
        .replace(
            "exchange(word, 1)",
            "exchange_explicit(word, 1, memory_order_acquire)",
        )
        .replace("relaxed", "release");
    assert_eq!(
        (project.read("include/lock.h"), project.read("bank.c")),
        (expected, CLIENT.to_owned())
    );
    project.run("check bank.c -Iinclude -DTHREADS=3 --timeout 100", 0);
}

#[test]
fn bad_input_is_named() {
    let project = Project::new();
    project.write("bad.ll", "define i32 @main() {\n  nonsense\n}\n");
    project.write("library.c", "int f(void) { return 0; }");
    project.write("empty.c", "int main(void) {}");
    for (arguments, words) in [
        ("check bank.c", "'lock.h' file not found"),
        ("check absent.c", "cannot use absent.c"),
        ("check bad.ll", "line 2 of the LLVM IR"),
        ("check library.c", "no `main`"),
        ("check include/lock.h", "cannot tell the language"),
        ("check bank.c --threads 2", "for targets"),
        ("check empty.c --set empty.c:1=relaxed", "matches no site"),
        ("check mcs -DX", "C or C++ file"),
        ("check mcs --model imm", "dependencies"),
        ("optimize empty.c --model sc --apply", "weak model"),
    ] {
        let error = project.run(arguments, 2);
        assert!(error.contains(words), "{arguments}: {error}");
    }
    let without_clang = project
        .command("check empty.c")
        .env("PATH", "")
        .env_remove("VSYNCER_CLANG")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&without_clang.stderr).contains("cannot find clang"));
}
