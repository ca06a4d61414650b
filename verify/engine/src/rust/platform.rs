//! The checker's platform. In a thread it asks the explorer for each value; in the set-up and in the
//! state's destructor it uses real memory.

use super::audit::{self, Offence};
use super::context::{Context, current, with_environment};
use super::nodes::{Region, allocate_in_set_up};
use super::{locals, set_up};
use crate::front_end::{self, Cell};
use crate::{MAX_STEPS, MAX_THREADS, Placement, Position};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release};
use std::time::{Duration, Instant};
use vsync_locks::cell::Scalar;
use vsync_locks::platform::{Heap, Update};
use vsync_locks::{Atomic, Channel, Knob, Native, Platform, Shared, Wakeup};

/// For how long the audit calls the pause of a `poll`, if that does not give up.
const PAUSING: Duration = Duration::from_micros(200);

/// The platform on which code is model-checked.
pub struct Checked;

/// A deadline that may pass during any wait.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timeout;

/// Evaluates to the running thread's context, or returns `$otherwise` during the set-up.
macro_rules! context_or {
    ($otherwise:expr) => {
        match current() {
            Some(context) => context,
            None => return $otherwise,
        }
    };
}

pub(super) use context_or;

/// Makes a call of `context`'s at the caller's position, and leaves no trace of it on the stack.
#[track_caller]
#[inline(always)]
pub(super) fn call<T>(context: &Context, call: impl FnOnce(Position) -> T) -> T {
    if context.compares_states() {
        context.visit_state();
    }
    audit::note_call(context);
    context.refuse_if_printing(context.position());
    let result = call(context.position());
    if context.compares_states() {
        locals::wipe::<16384>();
    } else if context.attempt.get().is_some() {
        locals::wipe::<1536>();
    }
    result
}

fn cell<T>(cell: *mut T) -> Cell {
    Cell {
        address: cell.expose_provenance(),
        size: size_of::<T>() as u8,
    }
}

/// Passes on `cell`, whose real memory is about to be read.
#[track_caller]
fn read<T>(cell: *mut T) -> *mut T {
    set_up::check_access(cell.addr());
    audit::note_real_access(cell.addr(), false);
    cell
}

/// Passes on `cell`, whose real memory is about to be written.
#[track_caller]
fn written<T>(cell: *mut T) -> *mut T {
    set_up::check_access(cell.addr());
    audit::note_real_access(cell.addr(), true);
    cell
}

/// Panics as the standard atomics do, unless `order` is one that the access can have.
#[track_caller]
fn forbid(order: Ordering, impossible: [Ordering; 2], access: &str) {
    if impossible.contains(&order) {
        let message = format!("there is no such thing as {access} with {order:?}");
        audit::refuse_if_skipped(&message);
        panic!("{message}");
    }
}

/// Passes on a plain `cell`, whose real memory is about to be used.
#[track_caller]
fn unshared<T>(cell: *mut T) -> *mut T {
    audit::refuse_if_skipped(
        "this uses a `Plain`, but the checker does not run the closures of `hint` and `advise`, or \
         the pause of `poll`, and would miss a race; use an `Atomic`, or move it out of the closure",
    );
    read(cell)
}

#[track_caller]
fn wake(word: *const Atomic<Checked, u32>, channel: Channel, all: bool) -> bool {
    let context = context_or!(false);
    call(context, |at| {
        context.wake(at, word.addr(), channel.index(), all)
    })
}

#[track_caller]
fn begin_life<N: Shared>(node: N, region: Region) -> *mut N {
    let context = context_or!(allocate_in_set_up(node, region));
    let node = ManuallyDrop::new(node);
    let start = ptr::from_ref(&node).cast::<MaybeUninit<u8>>();
    // SAFETY: these are the bytes of a value that nobody else has, padding included.
    let bytes = unsafe { std::slice::from_raw_parts(start, size_of::<N>()) };
    let address = call(context, |at| {
        context.allocate(at, bytes, align_of::<N>(), region)
    });
    ptr::with_exposed_provenance_mut(address)
}

#[track_caller]
pub(super) fn end_life<T: ?Sized>(address: *const T, size: usize, region: Option<Region>) {
    let Some(context) = current() else {
        let object = address.addr()..address.addr() + size;
        if region.is_some() {
            set_up::note_freed_node(object.clone());
        }
        return audit::note_real_free(object);
    };
    call(context, |at| context.free(at, address.addr(), size, region));
}

fn placement() -> Placement {
    let context = context_or!(Placement::default());
    audit::note_call(context);
    context.placement
}

/// Gives `search` an attempt that tells whether it succeeded, and returns the value of that one.
fn attempting<T>(
    attempt: impl Fn() -> Option<T>,
    search: impl FnOnce(&mut dyn FnMut() -> bool),
) -> Option<T> {
    // A failed attempt must not write here, as that would be a change of the thread's state.
    let mut result = None;
    search(&mut || attempt().map(|value| result = Some(value)).is_some());
    result
}

#[track_caller]
fn repeat<T>(context: &Context, may_fail: bool, attempt: impl Fn() -> Option<T>) -> T {
    let search = |at| attempting(attempt, |attempt| context.repeat(at, may_fail, attempt));
    call(context, search).expect("the last attempt has succeeded")
}

#[track_caller]
fn skip(context: &Context, heuristic: impl FnOnce(usize)) {
    let mut heuristic = Some(heuristic);
    let mut run = |pauses| heuristic.take().map_or((), |heuristic| heuristic(pauses));
    context.skip(context.position(), &mut run);
}

impl Platform for Checked {
    type Deadline = Timeout;

    unsafe fn load<T: Scalar>(at: *mut T, order: Ordering) -> T {
        forbid(order, [Release, AcqRel], "a load");
        let Some(context) = current() else {
            let seen = audit::value_for_closure(read(at).addr()).map(T::from_bits);
            // SAFETY: the caller's contract is the same.
            return seen.unwrap_or_else(|| unsafe { Native::<true>::load(at, order) });
        };
        let (cell, mode) = (cell(at), Some(order.into()));
        T::from_bits(call(context, |at| context.load(at, cell, mode)))
    }

    unsafe fn store<T: Scalar>(at: *mut T, value: T, order: Ordering) {
        forbid(order, [Acquire, AcqRel], "a store");
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe { Native::<true>::store(written(at), value, order) });
        let (cell, mode) = (cell(at), Some(order.into()));
        call(context, |at| context.store(at, cell, value.to_bits(), mode));
    }

    unsafe fn update<T: Scalar>(at: *mut T, update: Update, operand: T, order: Ordering) -> T {
        let change = |old| update.apply(old, operand);
        // SAFETY: the caller's contract is the same.
        unsafe { Self::modify(at, change, order) }
    }

    unsafe fn modify<T: Scalar>(at: *mut T, change: impl Fn(T) -> T, order: Ordering) -> T {
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe { Native::<true>::modify(written(at), change, order) });
        let cell = cell(at);
        call(context, |at| {
            let old = context.update(at, cell, order.into());
            context.commit(at, cell, old, change(T::from_bits(old)).to_bits());
            T::from_bits(old)
        })
    }

    unsafe fn compare_exchange<T: Scalar>(
        at: *mut T,
        expected: T,
        new: T,
        weak: bool,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        forbid(failure, [Release, AcqRel], "a compare-exchange that fails");
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe {
            Native::<true>::compare_exchange(written(at), expected, new, false, success, failure)
        });
        let (cell, values) = (cell(at), [expected.to_bits(), new.to_bits()]);
        let modes = [success.into(), failure.into()];
        let result = call(context, |at| {
            context.exchange(at, cell, values, weak, modes)
        });
        result.map(|()| expected).map_err(T::from_bits)
    }

    unsafe fn read_plain<T: Scalar>(at: *mut T) -> T {
        // SAFETY: the caller vouches for the cell.
        let context = context_or!(unsafe { unshared(at).read() });
        let cell = cell(at);
        T::from_bits(call(context, |at| context.load(at, cell, None)))
    }

    unsafe fn write_plain<T: Scalar>(at: *mut T, value: T) {
        // SAFETY: the caller vouches for the cell.
        let context = context_or!(unsafe { unshared(at).write(value) });
        let cell = cell(at);
        call(context, |at| context.store(at, cell, value.to_bits(), None));
    }

    fn fence(order: Ordering) {
        let Some(context) = current() else { return };
        call(context, |at| context.fence(at, order.into()));
    }

    fn await_until<T>(attempt: impl Fn() -> Option<T>) -> T {
        let context = context_or!(attempt().expect("no thread runs, so this would wait for ever"));
        repeat(context, true, attempt)
    }

    fn retry<T>(attempt: impl Fn() -> Option<T>) -> T {
        let mut attempts = (0..MAX_STEPS).filter_map(|_| attempt());
        let context = context_or!(
            attempts
                .next()
                .expect("no thread runs, so this would retry for ever")
        );
        repeat(context, context.retries.get(), attempt)
    }

    fn poll<T>(mut pause: impl FnMut() -> bool, attempt: impl Fn() -> Option<T>) -> Option<T> {
        let context = context_or!(attempt());
        skip(context, |pauses| {
            // A few pauses are all made, however busy the machine is.
            let (start, is_few) = (Instant::now(), pauses < usize::MAX);
            (0..pauses).all(|_| pause() && (is_few || start.elapsed() < PAUSING));
        });
        let search = |at| attempting(attempt, |attempt| _ = context.poll(at, attempt));
        call(context, search)
    }

    fn hint(heuristic: impl FnOnce() -> bool) -> bool {
        let context = context_or!(false);
        let mut really = false;
        skip(context, |_| really = heuristic());
        let answer = call(context, |at| context.hint(at));
        if really && !answer {
            context.note_overruled_hint();
        }
        answer
    }

    #[track_caller]
    fn advise(bookkeeping: impl FnOnce()) {
        let Some(context) = current() else { return };
        skip(context, |_| bookkeeping());
    }

    fn futex_wait(
        word: &Atomic<Self, u32>,
        expected: u32,
        channel: Channel,
        deadline: Option<&Timeout>,
    ) -> Wakeup {
        let context = context_or!(match deadline {
            _ if word.load(Ordering::Relaxed) != expected => Wakeup::Changed,
            Some(Timeout) => Wakeup::TimedOut,
            None => panic!("no thread runs, so this would sleep for ever"),
        });
        let (cell, channel, timed) = (cell(word.as_ptr()), channel.index(), deadline.is_some());
        match call(context, |at| {
            context.wait(at, cell, expected, channel, timed)
        }) {
            front_end::Wakeup::CHANGED => Wakeup::Changed,
            front_end::Wakeup::TIMED_OUT => Wakeup::TimedOut,
            _ => Wakeup::Woken,
        }
    }

    fn futex_wake_one(word: *const Atomic<Self, u32>, channel: Channel) -> bool {
        wake(word, channel, false)
    }

    fn futex_wake_all(word: *const Atomic<Self, u32>, channel: Channel) -> bool {
        wake(word, channel, true)
    }

    fn with_node<N: Shared, R>(node: N, body: impl FnOnce(&N) -> R) -> R {
        /// The node ends when `body` unwinds, too.
        struct Life<N>(*mut N, Option<Position>);
        impl<N> Drop for Life<N> {
            fn drop(&mut self) {
                if let (Some(context), Some(at)) = (current(), self.1) {
                    let (address, region) = (self.0.addr(), Some(Region::Stack));
                    call(context, |_| {
                        context.free(at, address, size_of::<N>(), region)
                    });
                }
            }
        }
        let node = begin_life(node, Region::Stack);
        let _life = match current() {
            Some(context) => Life(node, Some(context.position())),
            None => Life(node, None),
        };
        // SAFETY: the address stays mapped, and a `Shared` type is used only through its cells.
        body(unsafe { &*node })
    }

    fn parks() -> bool {
        with_environment(|environment, _| environment.parking)
    }

    fn tuning(knob: &'static Knob) -> u32 {
        with_environment(|environment, knobs| {
            let set = environment.tuning.get(knob.name);
            let value = set.copied().unwrap_or(knob.checked);
            knobs.insert(knob.name, value);
            value
        })
    }

    fn numa_node() -> u32 {
        placement().numa_node
    }

    fn thread_token() -> u32 {
        let context = context_or!(MAX_THREADS as u32 + 2);
        call(context, |_| context.token())
    }

    fn thread_slot() -> u32 {
        placement().slot
    }

    fn fork_generation() -> u32 {
        u32::from(current().is_some() && with_environment(|environment, _| environment.forked))
    }

    fn now() -> u64 {
        audit::report(Offence::Clock);
        Native::<true>::now()
    }

    fn spin_until(start: u64, nanoseconds: u64) -> u64 {
        audit::report(Offence::Clock);
        Native::<true>::spin_until(start, nanoseconds)
    }

    // No execution depends on how long a thread stands still.

    fn pause_while(_: &Atomic<Self, u32>, _: u32) {}

    fn yield_now() -> bool {
        true
    }

    fn nap(_: u64) {}

    fn nap_on(_: &Atomic<Self, u32>, _: u32, _: u64) {}

    fn end_naps(_: *const Atomic<Self, u32>) {}
}

/// The memory of the set-up's nodes is never given back.
impl Heap for Checked {
    fn allocate<N: Shared>(node: N) -> *mut N {
        begin_life(node, Region::Heap)
    }

    unsafe fn free<N: Shared>(node: *mut N) {
        if std::mem::needs_drop::<N>() {
            // SAFETY: a `Shared` type has only cells, so its destructor touches no real memory.
            unsafe { node.drop_in_place() };
        }
        end_life(node, size_of::<N>(), Some(Region::Heap));
    }
}
