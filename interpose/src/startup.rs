//! What is decided once for the process: by the constructor, or by a lock that is used before it.

use crate::glibc::Glibc;
use crate::glibc::thread::IdOffset;
use crate::message::Message;
use crate::settings::{Barriers, Choice, Entries, Environment, Settings, Wait};
use crate::{cond, mutex, profile, rwlock};
use core::cell::UnsafeCell;
use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::num::NonZeroIsize;
use core::sync::atomic::{AtomicBool, AtomicIsize, Ordering::*};
use vsync_locks::MutexKind;
use vsync_locks::Padded;
use vsync_locks::platform::native;
use vsync_locks::table::RwLockKind;

/// In the order in which lock calls need the fields.
#[repr(C)]
pub struct Process {
    pub mutex: &'static dyn mutex::Operations,
    pub rwlock: rwlock::Servers,
    /// Absent if all condition variables stay glibc's.
    pub cond: Option<cond::Flags>,
    pub glibc: Glibc,
    pub settings: Settings,
}

/// A value that is written once, with no lock and no allocation.
#[repr(C)]
struct Once {
    claimed: AtomicBool,
    ready: AtomicBool,
    process: UnsafeCell<MaybeUninit<Process>>,
}

// SAFETY: `process` is written only by the thread that sets `claimed`, and read only once `ready`.
unsafe impl Sync for Once {}

static ONCE: Padded<Once> = Padded(Once {
    claimed: AtomicBool::new(false),
    ready: AtomicBool::new(false),
    process: UnsafeCell::new(MaybeUninit::uninit()),
});

/// Open while the default algorithm is in force. One load then tells the exported functions both
/// that and where the thread's id is.
pub struct Shortcut(AtomicIsize);

pub struct Shortcuts {
    pub mutex: Shortcut,
    pub rwlock: Shortcut,
    /// For the rwlock calls that may wait, which a profile must see.
    pub rwlock_wait: Shortcut,
}

pub static SHORTCUTS: Padded<Shortcuts> = Padded(Shortcuts {
    mutex: Shortcut(AtomicIsize::new(0)),
    rwlock: Shortcut(AtomicIsize::new(0)),
    rwlock_wait: Shortcut(AtomicIsize::new(0)),
});

impl Shortcut {
    #[inline(always)]
    pub fn get(&self) -> Option<IdOffset> {
        // Acquire pairs with `open`, which follows the platform's setters.
        NonZeroIsize::new(self.0.load(Acquire)).map(IdOffset)
    }

    fn open(&self, offset: IdOffset) {
        // Release pairs with `get`.
        self.0.store(offset.0.get(), Release);
    }
}

#[inline(always)]
pub fn process() -> &'static Process {
    // Acquire pairs with the store in `decide`.
    if !ONCE.ready.load(Acquire) {
        decide_early();
    }
    // SAFETY: it has been written, and never changes.
    unsafe { (*ONCE.process.get()).assume_init_ref() }
}

#[cold]
#[inline(never)]
fn decide_early() {
    decide(Environment::early());
}

/// Calls nothing that could take a lock, and returns once this thread or another has decided.
fn decide(environment: Environment) {
    let Some(glibc) = Glibc::find() else {
        Message::print(format_args!("this library needs glibc 2.34 or later"));
        // SAFETY: has no preconditions.
        unsafe { libc::abort() }
    };
    let settings = Settings::read(environment);
    let process = Process {
        mutex: mutex::operations(settings.lock, settings.barriers),
        rwlock: rwlock::Servers::new(settings.rwlock, settings.barriers),
        cond: cond::Flags::find(&glibc).filter(|_| settings.lock != Choice::Glibc),
        glibc,
        settings,
    };
    if ONCE.claimed.swap(true, Relaxed) {
        // Acquire pairs with the store below.
        while !ONCE.ready.load(Acquire) {
            native::yield_now();
        }
        return;
    }
    // SAFETY: only the thread that set `claimed` gets here, and nobody reads until `ready`.
    let Process {
        glibc, settings, ..
    } = unsafe { (*ONCE.process.get()).write(process) };
    native::set_parking(settings.wait == Wait::Park);
    native::set_pretend_nodes(settings.nodes.0);
    if let Some(offset) = glibc.id_offset
        && settings.barriers == Barriers::Optimized
    {
        if settings.lock == Choice::Ours(MutexKind::Adaptive) {
            SHORTCUTS.mutex.open(offset);
        }
        if settings.rwlock == Choice::Ours(RwLockKind::Adaptive) {
            SHORTCUTS.rwlock.open(offset);
            if settings.profile().is_none() {
                SHORTCUTS.rwlock_wait.open(offset);
            }
        }
    }
    // Release pairs with the loads above.
    ONCE.ready.store(true, Release);
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn(c_int, Entries, Entries) = construct;

/// Runs before every other constructor, even libc's: see `build.rs`.
extern "C" fn construct(_count: c_int, _arguments: Entries, entries: Entries) {
    // SAFETY: the dynamic linker passes the environment.
    let environment = unsafe { Environment::new(entries) };
    decide(environment);
    let settings = &process().settings;
    settings.report(environment);
    native::prepare();
    // SAFETY: the handler's code is never unloaded.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    if let Some(path) = settings.profile() {
        profile::start(path, || process().glibc.thread_id());
    }
}

extern "C" fn in_child() {
    native::note_fork();
    cond::theirs::note_fork();
}
