//! What one waiting thread does between two looks, and when it goes to sleep.

use super::backoff::{try_nap, try_yield_beside};
use super::history::{History, ThreadLevel};
use super::recent;
use super::reservation::{Reservation, STARVING};
use super::spinners::{Permit, time_away};
use super::{LONGEST_PAUSE, MICROSECOND, MILLISECOND, TurnCounter};
use crate::platform::{Platform, Tricks};
use core::cell::Cell;
use core::ptr;

/// The spin after standing back. A longer one would slow the holder as if the thread had not.
const BRIEF_SPIN: u64 = 250;
/// How long a thread spins before it needs a [`Permit`].
const FREE_SPIN: u64 = MICROSECOND;
/// A spin that paid earns a next one this many times as long. Where holds are very short, a longer
/// one would only be wasted on a holder that is not running.
const SPIN_MARGIN: u64 = 6;
/// How many times a waiter yields between its spin and its sleep.
const YIELDS: u8 = 6;
/// It begins no yield after waiting this long, so it loses one time slice at most.
const LAST_YIELD: u64 = 400 * MICROSECOND;
/// The longest nap of a woken waiter that keeps losing to others. Each wake costs the holder some
/// microseconds, and none is sent while the waiter naps.
const LONGEST_NAP: u64 = 400 * MICROSECOND;
/// A starving waiter looks at the lock this often, since glibc's own unlock would not wake it.
const STARVING_NAP: u64 = MILLISECOND;
/// After this long it goes back to sleep like any other.
const LONGEST_RESERVATION: u64 = 32 * MILLISECOND;

const OF_THREAD: ThreadLevel = |state| &state.lock;

/// What a thread waits to be. Holders of a mutex and writers enter one at a time, so few should
/// spin. Readers enter all at once, and one that sleeps makes an unlock wake everyone, so all spin.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Mutex,
    Reader,
    Writer,
}

impl Kind {
    /// How many times longer than usual a spin may last: waking everyone costs more with more cores.
    fn spin_factor<P: Platform>(self) -> u64 {
        match self {
            Self::Mutex => 1,
            Self::Reader | Self::Writer => (P::usable_cpus() / 8).clamp(1, 8).into(),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Spin {
    pub began: u64,
    pub budget: u64,
}

/// One thread's wait for a mutex or a reader-writer lock.
pub(in crate::adaptive) struct LockWaiter<'a, P: 'static> {
    history: &'a History<P>,
    turns: &'a TurnCounter<P>,
    tricks: Cell<Tricks>,
    arrived: u64,
    stood_back: Cell<bool>,
    /// The lock's count of turns when the thread woke, unless it has napped since.
    woke_at: Cell<Option<u32>>,
    spin: Cell<Option<Spin>>,
    /// The yields since the spin ended.
    yields: Cell<u8>,
    napped_for_turn: Cell<bool>,
    permit: Cell<Option<Permit<P>>>,
    starving_since: Cell<Option<u64>>,
}

impl<'a, P: Platform> LockWaiter<'a, P> {
    /// Begins a wait, by standing back if that pays on this lock.
    #[inline]
    pub fn arrive(history: &'a History<P>, turns: &'a TurnCounter<P>) -> Self {
        let (mut tricks, mut arrived, mut stood_back) = (Tricks::None, 0, false);
        P::advise(|| {
            tricks = P::tricks();
            if tricks.may_spin() {
                arrived = P::now();
                stood_back = turns.stand_back_if_faster(arrived);
            }
        });
        Self {
            history,
            turns,
            tricks: Cell::new(tricks),
            arrived,
            stood_back: Cell::new(stood_back),
            woke_at: Cell::new(None),
            spin: Cell::new(None),
            yields: Cell::new(0),
            napped_for_turn: Cell::new(false),
            permit: Cell::new(None),
            starving_since: Cell::new(None),
        }
    }

    pub fn uses_tricks(&self) -> bool {
        self.tricks.get().may_spin()
    }

    pub fn is_starving(&self) -> bool {
        self.starving_since.get().is_some()
    }

    /// Goes on after a sleep: as a starving waiter, if it `may_starve` and has waited too long.
    /// One that stood back before does so again, which spaces out the wakes.
    pub fn wake_up(&self, may_starve: bool) {
        self.tricks.set(P::tricks());
        if !self.uses_tricks() {
            return self.starving_since.set(None);
        }
        if self.is_starving() {
            return;
        }
        let time = P::now();
        recent::note_waking::<P>(time);
        let waited = time.wrapping_sub(self.arrived);
        if may_starve && self.history.grants_hand_off(time, waited) {
            return self.starving_since.set(Some(time));
        }
        self.woke_at.set(Some(self.turns.count()));
        let again = self.stood_back.get() && self.turns.stand_back_if_faster(time);
        self.stood_back.set(again);
    }

    /// Pauses between two looks at a reader-writer lock. Returns false when it is time to sleep.
    ///
    /// `may_nap` is false if others may be holding back for this thread.
    pub fn pause(&self, writes: bool, may_nap: bool) -> bool {
        let kind = if writes { Kind::Writer } else { Kind::Reader };
        self.pause_for(kind, may_nap, false)
    }

    fn pause_for(&self, kind: Kind, may_nap: bool, may_yield: bool) -> bool {
        if !self.uses_tricks() {
            return false;
        }
        let time = P::now();
        let spun = self.yields.get() == 0 && self.spin(kind, time);
        if spun || may_yield && self.yield_to_holder(time) {
            return true;
        }
        let was_passed = self.was_passed();
        self.woke_at.set(None);
        let nap = || P::nap((time.wrapping_sub(self.arrived) / 2).min(LONGEST_NAP));
        was_passed && may_nap && try_nap::<P>(self.tricks.get(), time, nap)
    }

    /// A holder that has outlasted a spin may be waiting for this very processor, so the thread
    /// yields a few times before it sleeps. One that has just woken does not: the scheduler favours
    /// it, and a yield would give that up. Nor does one that seldom waits, such as an event loop
    /// beside busy workers, to which a lost time slice matters more than a sleep.
    fn yield_to_holder(&self, time: u64) -> bool {
        let (yields, turns) = (self.yields.get(), self.turns.count());
        let yielded = yields < YIELDS
            && time.wrapping_sub(self.arrived) < LAST_YIELD
            && !self.stood_back.get()
            && !self.napped_for_turn.get()
            && self.woke_at.get().is_none()
            && !recent::has_just_woken::<P>(time)
            && (yields > 0 || recent::count_wait::<P>(time))
            && try_yield_beside::<P>(time, || self.turns.turns_since(turns));
        self.yields.set(if yielded { yields + 1 } else { 0 });
        yielded
    }

    /// Whether others have taken the lock several times since the thread woke.
    fn was_passed(&self) -> bool {
        (self.woke_at.get()).is_some_and(|count| self.turns.turns_since(count) >= 3)
    }

    /// [`pause`](Self::pause) for a mutex, whose starving waiter stays out of the kernel's queue.
    /// One that `is_timed` does not yield, which could carry it past its deadline.
    pub fn pause_or_await_hand_off(&self, reservation: &Reservation<P>, is_timed: bool) -> bool {
        let Some(since) = self.starving_since.get() else {
            return self.pause_for(Kind::Mutex, true, !is_timed);
        };
        reservation.make(STARVING);
        let time = P::now();
        let nap = || reservation.nap(STARVING_NAP);
        let goes_on = time.wrapping_sub(since) < LONGEST_RESERVATION
            && (self.spin(Kind::Mutex, time) || try_nap::<P>(self.tricks.get(), time, nap));
        if !goes_on {
            self.starving_since.set(None);
            reservation.withdraw(STARVING);
        }
        goes_on
    }

    /// One pause of a spin. Returns false, and ends the spin, if there is to be none.
    fn spin(&self, kind: Kind, time: u64) -> bool {
        let begin = || Spin {
            began: time,
            budget: match self.stood_back.get() {
                // The holder cannot run meanwhile.
                _ if P::usable_cpus() == 1 => 0,
                true => BRIEF_SPIN,
                false => {
                    let may_probe = || recent::count_probe::<P>(time);
                    self.history.spin_budget(time, OF_THREAD, may_probe) * kind.spin_factor::<P>()
                }
            },
        };
        let spin = self.spin.take().unwrap_or_else(begin);
        let spent = time.wrapping_sub(spin.began);
        if spent >= spin.budget {
            self.give_permit_back();
            if !self.stood_back.get() && !self.was_passed() {
                self.history.note_failure(OF_THREAD);
            }
            return false;
        }
        let needs_permit = kind != Kind::Reader && spent >= FREE_SPIN * kind.spin_factor::<P>();
        if needs_permit && !self.has_permit(time, spin.budget - spent) {
            return !self.is_starving() && self.nap_until_turn(time);
        }
        self.spin.set(Some(spin));
        // Short waits are the usual ones, and deserve close looks.
        let pause = spent / if spent < MICROSECOND { 8 } else { 2 };
        P::spin_until(time, pause.min(LONGEST_PAUSE));
        true
    }

    /// Naps until it is this thread's turn to rejoin a crowd. Returns false if it should sleep.
    fn nap_until_turn(&self, time: u64) -> bool {
        if self.napped_for_turn.replace(true) {
            return false;
        }
        let nap = |away| try_nap::<P>(self.tricks.get(), time, || P::nap(away));
        time_away::<P>(ptr::from_ref(self.turns).addr(), time).is_some_and(nap)
    }

    fn has_permit(&self, time: u64, length: u64) -> bool {
        let take = || Permit::take(ptr::from_ref(self.turns).addr(), time, length);
        let permit = self.permit.take().or_else(take);
        let has_permit = permit.is_some();
        self.permit.set(permit);
        has_permit
    }

    fn give_permit_back(&self) {
        if let Some(permit) = self.permit.take() {
            permit.give_back();
        }
    }

    /// Ends the wait, with or without the lock.
    pub fn leave(&self) {
        self.give_permit_back();
        if let Some(spin) = self.spin.get() {
            let took = P::now().wrapping_sub(spin.began);
            self.history
                .note_success(took.saturating_mul(SPIN_MARGIN), OF_THREAD);
        }
    }
}
