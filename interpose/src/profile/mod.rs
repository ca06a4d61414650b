//! The `VSYNC_PROFILE` recorder: which locks made threads wait, for how long, and in whose calls.
//!
//! It runs inside lock calls, so it takes no lock, allocates nothing and keeps `errno`. The slow
//! part, finding the callers and their record, comes before the wait. While the program holds its
//! lock there are only a clock reading and the counters' updates.

mod call_frame;
mod file;
#[allow(dead_code)]
mod hooks;
mod module;
mod path;
mod stack;

pub use hooks::*;

use core::ffi::{CStr, c_int};
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU64};
use module::Loaded;
use path::{Path, SavedPath};
use vsync_profile_format::{FRAMES, Profile, Record, histogram, mix};

/// The mapped file, which is never unmapped; null while profiling is off.
static PROFILE: AtomicPtr<Profile> = AtomicPtr::new(ptr::null_mut());
/// The value of `Record::process`.
static PROCESS: AtomicU64 = AtomicU64::new(0);
/// The setting, kept for forked children.
static PATTERN: SavedPath = SavedPath::new();

/// Begins to record into the file that `pattern` names. Call it once, from a constructor.
pub fn start(pattern: &CStr, _thread_id: fn() -> u32) {
    keeping_errno(|| {
        path::remember_directory();
        PATTERN.save(pattern.to_bytes());
        module::prepare();
        if attach(pattern.to_bytes()) {
            // SAFETY: the handler is a function of this library, which is never unloaded.
            unsafe { libc::pthread_atfork(None, None, Some(forked)) };
        }
    });
}

#[inline]
pub fn enabled() -> bool {
    !PROFILE.load(Relaxed).is_null()
}

/// Runs `block`, and records it as a wait for `lock`. Call it only once a try has failed.
#[inline]
pub fn wait<T, R>(lock: *const T, access: Access, block: impl FnOnce() -> R) -> R {
    let wait = if enabled() {
        begin(lock.addr(), access)
    } else {
        None
    };
    let result = block();
    if let Some((record, began)) = wait {
        end(record, began);
    }
    result
}

fn profile() -> Option<&'static Profile> {
    // SAFETY: the pointer is null or a lasting mapping of a whole profile. Its header is constant
    // and the rest is atomic. The load pairs with the store in `attach`.
    unsafe { PROFILE.load(Acquire).as_ref() }
}

/// Opens this process's file, or says why it cannot and turns recording off.
fn attach(pattern: &[u8]) -> bool {
    let mapped = file::map(Path::expand(pattern, pid()));
    // Pairs with the load in `profile`.
    PROFILE.store(mapped.unwrap_or_default(), Release);
    if let Err(problem) = mapped {
        problem.report(pattern);
    }
    announce();
    mapped.is_ok()
}

fn announce() {
    PROCESS.store(mix(mix(0, pid().into()), now()), Relaxed);
    if let Some(profile) = profile() {
        profile.processes.fetch_add(1, Relaxed);
    }
}

extern "C" fn forked() {
    keeping_errno(|| {
        let pattern = PATTERN.load();
        if path::names_each_process(pattern.bytes()) {
            uncancellable(|| attach(pattern.bytes()));
        } else {
            announce();
        }
    });
}

#[cold]
#[inline(never)]
fn begin(lock: usize, access: Access) -> Option<(&'static Record, u64)> {
    vsync_profile_format::Access::from_word(access as u64)?;
    let profile = profile()?;
    let Some(record) = keeping_errno(|| find_record(profile, lock, access)) else {
        profile.dropped.fetch_add(1, Relaxed);
        return None;
    };
    record.started.fetch_add(1, Relaxed);
    Some((record, now()))
}

#[cold]
#[inline(never)]
fn end(record: &Record, began: u64) {
    let waited = now().saturating_sub(began);
    record.histogram[histogram::bucket(waited)].fetch_add(1, Relaxed);
    record.total.fetch_add(waited, Relaxed);
    if waited > record.longest.load(Relaxed) {
        record.longest.fetch_max(waited, Relaxed);
    }
}

fn find_record(profile: &Profile, lock: usize, access: Access) -> Option<&Record> {
    let mut frames = [0; FRAMES];
    let site = stack::callers(&mut frames);
    let site = mix(mix(site, PROCESS.load(Relaxed)), access as u64);
    let describe = |record: &Record, lock: usize| {
        let place = |address| Loaded::containing(address).map(|it| it.place(profile, address));
        record.pid.store(pid().into(), Relaxed);
        record.process.store(PROCESS.load(Relaxed), Relaxed);
        record
            .program
            .store(module::program(profile).to_word(), Relaxed);
        record.access.store(access as u64, Relaxed);
        record.lock.store(lock as u64, Relaxed);
        record
            .variable
            .store(place(lock).map_or(0, |it| it.to_word()), Relaxed);
        for (word, &frame) in record.frames.iter().zip(&frames) {
            word.store(
                place(frame).map_or(frame as u64, |it| it.to_word()),
                Relaxed,
            );
        }
    };
    let exact = profile
        .by_lock
        .claim(mix(site, lock as u64), |record| describe(record, lock));
    let found = exact.or_else(|| profile.overflow.claim(site, |record| describe(record, 0)));
    found.map(|(_, record)| record)
}

fn pid() -> u32 {
    // SAFETY: takes no arguments and cannot fail.
    unsafe { libc::getpid() as u32 }
}

fn now() -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: writes to a live variable. This clock always exists, so `errno` is kept.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

fn errno() -> i32 {
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() }
}

fn keeping_errno<R>(body: impl FnOnce() -> R) -> R {
    let saved = errno();
    let result = body();
    // SAFETY: the location is this thread's.
    unsafe { *libc::__errno_location() = saved };
    result
}

/// `open` and `close` are cancellation points, which `fork` must not become.
fn uncancellable<R>(body: impl FnOnce() -> R) -> R {
    unsafe extern "C" {
        safe fn pthread_setcancelstate(state: c_int, previous: Option<&mut c_int>) -> c_int;
    }
    const DISABLED: c_int = 1;
    let mut previous = 0;
    pthread_setcancelstate(DISABLED, Some(&mut previous));
    let result = body();
    pthread_setcancelstate(previous, None);
    result
}
