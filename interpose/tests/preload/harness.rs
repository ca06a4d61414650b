//! Builds the library and the test programs, and runs programs under a time limit.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Duration;
use std::{env, fs, thread};

const TIME_LIMIT: Duration = Duration::from_secs(240);

pub fn package() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// A directory for the files that are made with the present C compiler.
pub fn scratch() -> PathBuf {
    let compiler = compiler("CC", "cc");
    let name = Path::new(&compiler).file_name().expect("CC names a file");
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join("preload")
        .join(name);
    fs::create_dir_all(&directory).unwrap();
    directory
}

pub fn compiler(variable: &str, default: &str) -> OsString {
    env::var_os(variable).unwrap_or(default.into())
}

pub fn emulator() -> Option<String> {
    env::var("VSYNC_TEST_RUNNER")
        .ok()
        .filter(|runner| !runner.trim().is_empty())
}

/// Runs a build tool, and returns its output.
pub fn tool(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(
        output.status.success(),
        "{command:?}:\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

pub fn library() -> &'static Path {
    static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
        if let Some(given) = env::var_os("VSYNC_LIBRARY") {
            return fs::canonicalize(given).expect("VSYNC_LIBRARY names a file");
        }
        // Not the usual directory, whose library other programs may be running.
        let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("library");
        tool(
            Command::new(env!("CARGO"))
                .args([
                    "build",
                    "--release",
                    "--package",
                    "vsync-interpose",
                    "--target-dir",
                ])
                .arg(&target)
                .current_dir(package()),
        );
        target.join("release/libvsync.so")
    });
    &LIBRARY
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Product {
    Program,
    LinkedProgram,
    SharedObject,
}

pub fn shared_object(source: &str) -> PathBuf {
    compile(&[source], Product::SharedObject)
}

/// Compiles a program once. Paths are relative to the package, and `*.c` stands for a directory's.
fn compile(sources: &[&str], product: Product) -> PathBuf {
    type Builds = HashMap<String, Arc<OnceLock<PathBuf>>>;
    static BUILDS: LazyLock<Mutex<Builds>> = LazyLock::new(Mutex::default);
    let name = format!("{}-{product:?}", sources[0].replace(['/', '*', '.'], "-"));
    let build = BUILDS
        .lock()
        .unwrap()
        .entry(name.clone())
        .or_default()
        .clone();
    let executable = build.get_or_init(|| {
        let mut command = Command::new(match sources[0].ends_with(".cpp") {
            true => compiler("CXX", "c++"),
            false => compiler("CC", "cc"),
        });
        command
            .current_dir(package())
            .args(["-O1", "-g1", "-pthread", "-D_GNU_SOURCE"]);
        command.args(["-Wall", "-Wextra", "-I../include"]);
        for source in sources {
            match source.strip_suffix("*.c") {
                Some(directory) => command.args(c_files(directory)),
                None => command.arg(source),
            };
        }
        if product == Product::SharedObject {
            command.args(["-shared", "-fPIC"]);
        }
        if product == Product::LinkedProgram {
            // The old tag comes before the `LD_LIBRARY_PATH` that Cargo sets.
            command.arg("-Wl,--disable-new-dtags");
            let directory = library().parent().unwrap();
            command
                .arg(library())
                .args(["-Xlinker", "-rpath", "-Xlinker"])
                .arg(directory);
        }
        // Renamed into place, as another run of the tests may be executing the old one.
        let fresh = scratch().join(format!("{name}.{}", std::process::id()));
        tool(command.arg("-o").arg(&fresh));
        fs::rename(fresh, scratch().join(&name)).unwrap();
        scratch().join(&name)
    });
    executable.clone()
}

fn c_files(directory: &str) -> impl Iterator<Item = PathBuf> {
    let paths = fs::read_dir(package().join(directory))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension() == Some("c".as_ref()))
}

pub const SUPPORT: &str = "tests/behaviour/support.c";

/// A program, its arguments and its `VSYNC_*` and `LD_PRELOAD` variables.
#[derive(Clone, Debug)]
pub struct Run {
    pub program: PathBuf,
    arguments: Vec<OsString>,
    variables: HashMap<&'static str, OsString>,
}

pub struct Printed {
    pub output: String,
    pub errors: String,
}

impl Run {
    pub fn plain(program: impl Into<PathBuf>) -> Self {
        Self {
            program: program.into(),
            arguments: Vec::new(),
            variables: HashMap::new(),
        }
    }

    pub fn compiled(sources: &[&str]) -> Self {
        Self::plain(compile(sources, Product::Program))
    }

    /// Compiles a program with `-lvsync`.
    pub fn linked(sources: &[&str]) -> Self {
        Self::plain(compile(sources, Product::LinkedProgram))
    }

    pub fn preloaded(self) -> Self {
        self.set("LD_PRELOAD", library())
    }

    pub fn set(mut self, variable: &'static str, value: impl AsRef<OsStr>) -> Self {
        self.variables.insert(variable, value.as_ref().into());
        self
    }

    pub fn args(mut self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.arguments.extend(
            arguments
                .into_iter()
                .map(|argument| argument.as_ref().into()),
        );
        self
    }

    fn command(&self) -> Command {
        let runner = emulator().unwrap_or_default();
        let mut words = runner.split_whitespace();
        let mut command = Command::new(words.next().map_or(&*self.program, Path::new));
        for (variable, _) in env::vars_os() {
            let name = variable.to_string_lossy();
            if name == "LD_PRELOAD" || name.starts_with("VSYNC_") && name != "VSYNC_TEST_RUNNER" {
                command.env_remove(&variable);
            }
        }
        command.envs(&self.variables);
        if emulator().is_some() {
            // The emulator passes its environment on, but must not itself load the library.
            command.env_remove("LD_PRELOAD").args(words);
            if let Some(libraries) = self.variables.get("LD_PRELOAD") {
                command
                    .arg("-E")
                    .arg(format!("LD_PRELOAD={}", libraries.display()));
            }
            command.arg(&self.program);
        }
        command.args(&self.arguments);
        command
    }

    /// Runs it to a successful end.
    #[track_caller]
    pub fn printed(&self) -> Printed {
        let mut command = self.command();
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let child = command.process_group(0).spawn().unwrap_or_else(|error| {
            panic!(
                "{}: {error}; scripts/setup installs what tests need",
                self.program.display()
            )
        });
        let group = child.id() as libc::pid_t;
        let (sender, receiver) = channel();
        thread::spawn(move || sender.send(child.wait_with_output().unwrap()));
        let result = match receiver.recv_timeout(TIME_LIMIT) {
            Err(RecvTimeoutError::Timeout) => {
                // SAFETY: touches no memory, and the group is that of our own child.
                unsafe { libc::kill(-group, libc::SIGKILL) };
                panic!("{self:?} still ran after {TIME_LIMIT:?}");
            }
            result => result.unwrap(),
        };
        let [output, errors] = [result.stdout, result.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(
            result.status.success(),
            "{self:?}: {}\n{output}{errors}",
            result.status
        );
        Printed { output, errors }
    }

    /// Also insists on an empty standard error, where a failure to preload would be reported.
    #[track_caller]
    pub fn output(&self) -> String {
        let printed = self.printed();
        assert_eq!(printed.errors, "", "{self:?}");
        printed.output
    }
}
