//! The forked process, which does the parent's jobs as they arrive.

use super::monitor::{self, Monitor};
use super::process::limit_processor_time;
use super::rounds::Loops;
use super::skipped::Heuristics;
use super::snapshot::Snapshot;
use super::{Job, Path, Transitions, counts, destructor};
use crate::rust::builder::{Definition, Role};
use crate::rust::history::{Rehearsal, Script};
use crate::rust::worker::{Worker, new_stack};
use std::backtrace::Backtrace;
use std::hash::RandomState;
use std::hint::black_box;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::{env, iter, panic};

/// The descriptor of the socket, after standard input, output and error.
pub(super) const SOCKET: i32 = 3;

/// The processor time after which a batch of paths is taken to loop for ever.
const CPU_SECONDS: libc::time_t = 60;

/// To see whether a change of real memory steers a thread, so many novel paths are run once more, and
/// so many of the others.
const SAMPLE: usize = 200;

const LEFT_BEHIND: &str = "this closure, or another like it, writes to memory that a thread \
    depends on, but the checker does not run the closures of `hint` and `advise`, or the pause of \
    `poll`; move the write out of the closure, and into a cell";

/// A path, and how it went without its heuristics.
pub(super) struct Run<'a> {
    pub path: &'a Path,
    pub plain: Rehearsal,
    /// Whether its thread goes from one line to another for the first time.
    pub is_novel: bool,
}

pub(super) fn serve(program: &Arc<Definition>, socket: UnixStream, may_print: bool) -> ! {
    // SAFETY: nothing else in this process uses a descriptor again. Others must be closed, or a
    // pipe of the parent's would stay open.
    let socket = unsafe {
        // The parent may ignore it, and then no status could be waited for.
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        libc::dup2(socket.as_raw_fd(), SOCKET);
        let null = libc::open(c"/dev/null".as_ptr(), libc::O_RDWR);
        (0..SOCKET).for_each(|standard| _ = libc::dup2(null, standard));
        if libc::syscall(libc::SYS_close_range, SOCKET + 1, u32::MAX, 0) != 0 {
            (SOCKET + 1..4096).for_each(|other| _ = libc::close(other));
        }
        UnixStream::from_raw_fd(SOCKET)
    };
    // Blocks if another thread held one of these locks at the fork, and then the parent forks again.
    drop((Backtrace::force_capture(), env::var_os("PATH")));
    if may_print {
        drop((io::stdout().lock(), io::stderr().lock()));
    }
    monitor::send("");
    let work = panic::AssertUnwindSafe(|| {
        // The stacks come after the list of mappings, and so stay writable.
        let monitor = Monitor::start(program)?;
        corosensei::on_stack(new_stack(), || run(program, monitor, socket))
    });
    let _: Result<io::Result<()>, _> = panic::catch_unwind(work);
    // SAFETY: the parent's exit handlers are not this process's to run.
    unsafe { libc::_exit(1) }
}

fn run(
    program: &Arc<Definition>,
    monitor: &'static Monitor,
    mut socket: UnixStream,
) -> io::Result<()> {
    let worker = Worker::new(program, Vec::new());
    let definition = &**Box::leak(Box::new(program.clone()));
    monitor.protect();
    // The libraries' own bookkeeping.
    monitor.allow(|| {
        black_box(RandomState::new());
        // SAFETY: the address of `errno` is valid.
        unsafe { libc::__errno_location().write_volatile(0) };
    });
    let mut auditor = Auditor {
        monitor,
        worker,
        heuristics: Heuristics::default(),
        loops: Loops::default(),
        transitions: Transitions::default(),
    };
    let mut knows_panics = false;
    loop {
        let header = read_words(&mut socket, 3)?;
        let words = read_words(&mut socket, header[0] as usize)?;
        if header[2] != 0 && !std::mem::replace(&mut knows_panics, true) {
            monitor.allow(|| drop(panic::catch_unwind(|| panic!("to see what that writes"))));
        }
        limit_processor_time(CPU_SECONDS);
        match header[1] {
            job if job == Job::ProbeDestructor as u64 => {
                monitor::send(&destructor::probe(monitor, definition)?);
            }
            job if job == Job::RunDestructor as u64 => {
                let memory = Snapshot(words.as_chunks().0.to_vec());
                monitor::send(&destructor::run(monitor, definition, &memory)?);
            }
            _ => {
                let mut words = &words[..];
                auditor.audit(&Vec::from_iter(iter::from_fn(|| Path::decode(&mut words))));
                monitor::send("");
            }
        }
    }
}

struct Auditor<'a> {
    monitor: &'a Monitor,
    worker: Worker,
    heuristics: Heuristics,
    loops: Loops,
    transitions: Transitions,
}

impl Auditor<'_> {
    /// Returns only if there is nothing to refuse.
    fn audit(&mut self, paths: &[Path]) {
        let (monitor, worker) = (self.monitor, &self.worker);
        let plainly = |path: &Path| {
            monitor.begin_path(worker.program.threads[path.thread].role == Role::Finally);
            worker.rehearse(path.thread, &Script::new(&path.steps))
        };
        let mut runs = Vec::from_iter(paths.iter().map(|path| Run {
            path,
            plain: plainly(path),
            is_novel: self.transitions.add(path.thread, &path.steps),
        }));
        // Which parts of a node are cells is known only now.
        for run in runs.iter_mut().filter(|run| run.plain.node.is_some()) {
            run.plain = plainly(run.path);
        }
        let novel = || runs.iter().filter(|run| run.is_novel);
        let any_departs = || {
            let spread = runs.iter().step_by(runs.len().div_ceil(SAMPLE));
            let mut sample = novel()
                .take(SAMPLE)
                .chain(spread.filter(|run| !run.is_novel));
            sample.any(|run| plainly(run.path).departs_from(&run.plain))
        };
        let refuse = |refusal: Option<String>| _ = refusal.map(|it| monitor::answer(&it));
        refuse(counts::refusal(monitor, any_departs));

        let stores = monitor.stores.borrow().clone();
        monitor.with_traps(stores.cells(), || {
            for run in novel().take_while(|_| monitor.may_trap_more()) {
                monitor.begin_path(false);
                worker.rehearse(run.path.thread, &Script::new(&run.path.steps));
            }
        });
        refuse(stores.refusal(monitor, any_departs));

        let last_heuristic = self.heuristics.run(monitor, worker, &runs, &stores);
        self.loops.run(monitor, worker, &runs);
        refuse(monitor.skipped.borrow().refusal());

        // What the heuristics have left outside cells must not steer any thread.
        if let Some(at) = last_heuristic.filter(|_| any_departs()) {
            monitor::answer(&super::encode(at, LEFT_BEHIND));
        }
    }
}

fn read_words(socket: &mut UnixStream, count: usize) -> io::Result<Vec<u64>> {
    let mut bytes = vec![0; count * 8];
    socket.read_exact(&mut bytes)?;
    let words = bytes.as_chunks().0.iter().copied();
    Ok(words.map(u64::from_ne_bytes).collect())
}
