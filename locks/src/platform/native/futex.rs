//! Process-private Linux futexes. No call here changes `errno`.

use super::syscall::syscall;
use super::tricks::{Restriction, is_restricted, optional_call, restrict};
use crate::platform::{Channel, Wakeup};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use core::{mem, ptr};

/// The clocks that a futex can time out on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    Monotonic,
    Realtime,
}

/// An absolute time. `nanoseconds` is under one billion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Deadline {
    pub clock: Clock,
    pub seconds: i64,
    pub nanoseconds: u32,
}

const WAIT: i32 = libc::FUTEX_WAIT;
const WAIT_MONOTONIC: i32 = libc::FUTEX_WAIT_BITSET;
const WAIT_REALTIME: i32 = libc::FUTEX_WAIT_BITSET | libc::FUTEX_CLOCK_REALTIME;
const EVERYONE: u32 = i32::MAX as u32;

static SLEEP_OBSERVER: AtomicPtr<()> = AtomicPtr::new(ptr::null_mut());

/// Has every thread call `observer` just before it sleeps or naps. It must take no lock.
pub fn observe_sleeps(observer: fn()) {
    SLEEP_OBSERVER.store(observer as *mut (), Relaxed);
}

fn announce_sleep() {
    // SAFETY: the pointer is null or a function of this type.
    let observer = unsafe { mem::transmute::<*mut (), Option<fn()>>(SLEEP_OBSERVER.load(Relaxed)) };
    if let Some(observer) = observer {
        observer();
    }
}

fn arguments(
    word: *const u32,
    operation: i32,
    value: u32,
    time: Option<&libc::timespec>,
    channel: Channel,
) -> [usize; 6] {
    let bitset = match channel {
        Channel::PLAIN | Channel::ANY => u32::MAX,
        _ => 1 << channel.index(),
    };
    [
        word as usize,
        (operation | libc::FUTEX_PRIVATE_FLAG) as usize,
        value as usize,
        time.map_or(ptr::null(), ptr::from_ref) as usize,
        0,
        bitset as usize,
    ]
}

/// Returns the call's result, or its error number.
fn futex(arguments: [usize; 6]) -> Result<usize, i32> {
    // SAFETY: waits and wakes write nothing, and the kernel checks both addresses.
    unsafe { syscall(libc::SYS_futex, arguments) }
}

/// Without the call a lock could only spin for ever or hang. glibc gives up in the same case.
#[cold]
fn refused(error: i32) -> ! {
    panic!("the kernel refuses a futex operation that locks need (error {error})")
}

/// A signal handler does not end a wait.
pub(super) fn wait(
    word: *const u32,
    expected: u32,
    channel: Channel,
    deadline: Option<&Deadline>,
) -> Wakeup {
    let time = deadline.map(|deadline| libc::timespec {
        // The kernel rejects negative times; zero has passed just as surely.
        tv_sec: deadline.seconds.max(0),
        tv_nsec: deadline.nanoseconds.into(),
    });
    let (mut operation, mut substitute) = match deadline.map(|deadline| deadline.clock) {
        Some(Clock::Monotonic) => (WAIT_MONOTONIC, None),
        Some(Clock::Realtime) => (WAIT_REALTIME, None),
        None if channel == Channel::PLAIN => (WAIT, Some(WAIT_REALTIME)),
        None => (WAIT_REALTIME, Some(WAIT)),
    };
    announce_sleep();
    loop {
        match futex(arguments(word, operation, expected, time.as_ref(), channel)) {
            Ok(_) => return Wakeup::Woken,
            Err(libc::ETIMEDOUT) => return Wakeup::TimedOut,
            Err(libc::EAGAIN) => return Wakeup::Changed,
            Err(libc::EINTR) => {}
            Err(error) => operation = substitute.take().unwrap_or_else(|| refused(error)),
        }
    }
}

pub(super) fn wake(word: *const u32, mut count: u32, channel: Channel) -> bool {
    if !matches!(channel, Channel::PLAIN | Channel::ANY) {
        let call = arguments(word, libc::FUTEX_WAKE_BITSET, count, None, channel);
        // SAFETY: a wake writes nothing.
        if let Some(woken) = unsafe { optional_call(Restriction::FILTERED, libc::SYS_futex, call) }
        {
            return woken > 0;
        }
        // The sleepers of other channels take this for a spurious wake-up.
        count = EVERYONE;
    }
    match futex(arguments(word, libc::FUTEX_WAKE, count, None, channel)) {
        Ok(woken) => woken > 0,
        // The word's memory is gone, or in other use.
        Err(libc::EFAULT | libc::EINVAL) => false,
        Err(error) => refused(error),
    }
}

/// Sleeps for about `nanoseconds`, under a second. A signal may cut it short.
///
/// It is a futex wait because every sandbox that allows mutexes allows those.
pub fn nap(nanoseconds: u64) {
    nap_on(&0, 0, nanoseconds);
}

pub fn nap_on(word: *const u32, expected: u32, nanoseconds: u64) {
    let time = libc::timespec {
        tv_sec: 0,
        tv_nsec: nanoseconds.min(999_999_999) as i64,
    };
    announce_sleep();
    let outcome = futex(arguments(word, WAIT, expected, Some(&time), Channel::PLAIN));
    let is_refusal = |error| !matches!(error, libc::ETIMEDOUT | libc::EAGAIN | libc::EINTR);
    if outcome.is_err_and(is_refusal) && !is_restricted(Restriction::SANDBOXED) {
        restrict(Restriction::SANDBOXED);
    }
}

pub fn end_naps(word: *const u32) {
    wake(word, EVERYONE, Channel::PLAIN);
}
