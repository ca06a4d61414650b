//! The `VSYNC_PROFILE` recorder: who waited for which lock, and who held it meanwhile.
//!
//! It is a layer around the lock calls ([`hooks`]) and knows nothing of the algorithms. Each
//! [`thread`] keeps a list of its [`hold`]s. A thread that must [`mod@wait`] says so in the lock's
//! gauge, from which the holder learns, as it unlocks, how much waiting it caused.
//!
//! It runs inside lock calls, so it takes no lock, allocates nothing and keeps `errno`. Once it has
//! started it needs no system call, so a program may sandbox itself.

mod brief_wait;
mod budget;
mod clock;
mod file;
mod hold;
mod hooks;
mod origin;
mod path;
mod process;
mod system;
mod thread;
mod unwind;
mod wait;

pub use clock::forbid_time_stamp_counter;
pub use hooks::{acquire, condition_wait, created, destroyed, release, try_acquire, wait};
pub use process::enabled;
pub use system::forbid_system_calls;
pub use vsync_profile_format::v2::Access;

use core::ffi::CStr;
use path::{Path, SavedPath};
use system::{keeping_errno, uncancellable};
use unwind::module;
use vsync_locks::platform::native;

/// The setting, kept for forked children.
static PATTERN: SavedPath = SavedPath::new();

/// Begins to record into the file that `pattern` names. Call it once, from a constructor.
pub fn start(pattern: &CStr, thread_id: fn() -> u32) {
    keeping_errno(|| {
        let pattern = pattern.to_bytes();
        if file::has_own_sandbox(&Path::expand(pattern, thread_id())) {
            forbid_system_calls();
        }
        if system::calls_allowed() {
            path::remember_directory();
        }
        PATTERN.save(pattern);
        module::prepare();
        // The command that reads profiles may have inherited the variables.
        if module::executable().bytes().ends_with(b"/vsync") {
            return;
        }
        clock::prepare();
        if !(thread::prepare(thread_id) && origin::prepare()) {
            return file::Problem::System(libc::ENOMEM).report(pattern);
        }
        if attach(pattern) {
            native::observe_sleeps(hooks::before_sleep);
            // SAFETY: the handler is a function of this library, which is never unloaded.
            unsafe { libc::pthread_atfork(None, None, Some(forked)) };
        }
    });
}

/// Opens this process's file, or says why it cannot.
fn attach(pattern: &[u8]) -> bool {
    let pid = thread::id();
    let mapped = file::map(&Path::expand(pattern, pid), pid);
    match mapped {
        Ok(profile) => process::begin(profile, pid),
        Err(problem) => problem.report(pattern),
    }
    mapped.is_ok()
}

/// A child that cannot have a file of its own goes on in its parent's.
pub extern "C" fn forked() {
    keeping_errno(|| {
        let pattern = PATTERN.load();
        let has_own_file = path::names_each_process(pattern.bytes())
            && system::calls_allowed()
            && uncancellable(|| attach(pattern.bytes()));
        if has_own_file {
            origin::forget_all();
        } else if let Some(profile) = process::profile() {
            process::begin(profile, thread::id());
        }
        thread::forked(has_own_file);
    });
}

#[used]
#[unsafe(link_section = ".fini_array")]
static DESTRUCTOR: extern "C" fn() = {
    extern "C" fn exiting() {
        if let Some(profile) = process::profile() {
            thread::process_exits(profile);
        }
    }
    exiting
};
