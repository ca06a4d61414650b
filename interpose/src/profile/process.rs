//! The profile that this process records into, and who the process is.

use super::clock;
use super::unwind::module;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};
use vsync_profile_format::mix;
use vsync_profile_format::v2::{self, Access, Description, Origin, Priority, Profile, Role};

/// Read by every lock call and hardly ever written, so it has a cache line to itself.
#[repr(align(64))]
struct Process {
    /// The mapped file, which is never unmapped; null while profiling is off.
    profile: AtomicPtr<Profile>,
    identity: AtomicU64,
    pid: AtomicU32,
    began: AtomicU64,
    program: AtomicU64,
    /// The bits of `Module::usage` that this process has set.
    usage: AtomicU64,
}

static PROCESS: Process = Process {
    profile: AtomicPtr::new(ptr::null_mut()),
    identity: AtomicU64::new(0),
    pid: AtomicU32::new(0),
    began: AtomicU64::new(0),
    program: AtomicU64::new(0),
    usage: AtomicU64::new(0),
};

#[inline(always)]
pub fn enabled() -> bool {
    !PROCESS.profile.load(Relaxed).is_null()
}

#[inline(always)]
pub fn profile() -> Option<&'static Profile> {
    // SAFETY: the pointer is null or a lasting mapping of a whole profile. Its header is constant
    // and the rest is atomic. The load pairs with the store in `begin`.
    unsafe { PROCESS.profile.load(Acquire).as_ref() }
}

/// Makes this a new process of `profile`.
pub fn begin(profile: &'static Profile, pid: u32) {
    let now = clock::now();
    _ = profile.run.began.compare_exchange(0, now, Relaxed, Relaxed);
    profile.run.processes.fetch_add(1, Relaxed);
    PROCESS
        .identity
        .store(mix(mix(0, pid.into()), now), Relaxed);
    PROCESS.pid.store(pid, Relaxed);
    PROCESS.began.store(now, Relaxed);
    PROCESS.usage.store(0, Relaxed);
    note_usage(profile, v2::STARTED);
    // Pairs with the load in `profile`.
    let profile = ptr::from_ref(profile).cast_mut();
    PROCESS.profile.store(profile, Release);
}

/// Says of the executable that it has done `usage`.
pub fn note_usage(profile: &Profile, usage: u64) {
    if PROCESS.usage.load(Relaxed) & usage != 0 {
        return;
    }
    PROCESS.usage.fetch_or(usage, Relaxed);
    let priority = match usage {
        v2::WAITED => Priority::Normal,
        _ => Priority::Optional,
    };
    let program = module::register_executable(profile, priority);
    let number = program.map_or(0, |index| index as u64 + 1);
    PROCESS.program.store(number, Relaxed);
    if let Some(slot) = program.and_then(|index| profile.modules.table.0.get(index)) {
        slot.value.usage.fetch_or(usage, Relaxed);
    }
}

pub fn has_waited() -> bool {
    PROCESS.usage.load(Relaxed) & v2::WAITED != 0
}

/// The key of a lock that no other process shares.
#[inline(always)]
pub fn private_key(address: usize) -> u64 {
    address as u64 ^ identity()
}

#[inline(always)]
pub fn identity() -> u64 {
    PROCESS.identity.load(Relaxed)
}

pub fn pid() -> u32 {
    PROCESS.pid.load(Relaxed)
}

pub fn began() -> u64 {
    PROCESS.began.load(Relaxed)
}

/// An activity of `thread` that concerns no lock.
pub fn activity(role: Role, thread: u32, since: u64) -> Description {
    Description {
        role,
        process: identity(),
        pid: pid(),
        program: PROCESS.program.load(Relaxed),
        thread,
        since,
        address: 0,
        key: 0,
        origin: Origin::Taken(0),
        access: Access::Mutex,
        stack: 0,
    }
}
