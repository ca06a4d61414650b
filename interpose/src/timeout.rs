//! The time limit of a timed call, as the program passed it.

use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, EINVAL, c_int, clockid_t, timespec};
use vsync_locks::platform::native::{Clock, Deadline};

/// Not checked yet: glibc's functions differ in when they reject a bad one.
#[derive(Clone, Copy)]
pub struct Timeout<'a> {
    clock: clockid_t,
    /// Whether the program called a function that takes a clock.
    is_clock_named: bool,
    /// glibc takes a null pointer as no limit.
    pub time: Option<&'a timespec>,
}

impl<'a> Timeout<'a> {
    pub const NEVER: Self = Self::realtime(None);

    pub const fn realtime(time: Option<&'a timespec>) -> Self {
        Self::on_implied(CLOCK_REALTIME, time)
    }

    /// For a function that takes no clock.
    pub const fn on_implied(clock: clockid_t, time: Option<&'a timespec>) -> Self {
        Self {
            clock,
            is_clock_named: false,
            time,
        }
    }

    /// For a function that takes a clock.
    pub const fn on(clock: clockid_t, time: Option<&'a timespec>) -> Self {
        Self {
            clock,
            is_clock_named: true,
            time,
        }
    }

    pub fn named_clock(self) -> Option<clockid_t> {
        self.is_clock_named.then_some(self.clock)
    }

    pub fn checked_clock(self) -> Result<Clock, c_int> {
        match self.clock {
            CLOCK_REALTIME => Ok(Clock::Realtime),
            CLOCK_MONOTONIC => Ok(Clock::Monotonic),
            _ => Err(EINVAL),
        }
    }

    #[inline]
    pub fn deadline(self) -> Result<Option<Deadline>, c_int> {
        let Some(time) = self.time else {
            return Ok(None);
        };
        if !(0..1_000_000_000).contains(&time.tv_nsec) {
            return Err(EINVAL);
        }
        Ok(Some(Deadline {
            clock: self.checked_clock()?,
            seconds: time.tv_sec,
            nanoseconds: time.tv_nsec as u32,
        }))
    }
}
