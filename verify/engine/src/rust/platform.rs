//! The checker's platform. In a thread it asks the explorer for each value; in the set-up it uses
//! real memory.

use super::context::{Attempt, Context, current, with_environment};
use crate::front_end::{Contents, Request};
use crate::thread::{Op, Target, WaitChoice};
use crate::{MAX_THREADS, Orderings, Position, SiteKind};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr;
use std::sync::atomic::Ordering;
use vsync_locks::cell::Scalar;
use vsync_locks::platform::{Heap, Update};
use vsync_locks::{Atomic, Channel, Knob, Native, Platform, Shared, Wakeup};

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

#[track_caller]
fn access<T>(context: &Context, op: Op, cell: *mut T, value: u64) -> Request {
    Request::new(op, context.position(), value).at(Target::Cell {
        address: cell.expose_provenance(),
        size: size_of::<T>() as u8,
    })
}

#[track_caller]
fn queue_access<T>(context: &Context, op: Op, word: *const T, channel: Channel) -> Request {
    Request::new(op, context.position(), 0).at(Target::Queue {
        address: word.addr(),
        channel: channel.index(),
    })
}

fn only(order: Ordering) -> Orderings {
    Orderings {
        success: order.into(),
        failure: None,
    }
}

#[track_caller]
fn wake(op: Op, word: *const Atomic<Checked, u32>, channel: Channel) -> bool {
    let context = context_or!(false);
    let woke = context.effect(queue_access(context, op, word, channel));
    context.ask(queue_access(context, Op::QueueCommit, word, channel));
    woke.value != 0
}

fn refuse_effect(context: &Context, effect: Position, enclosing: Position) -> ! {
    let message = format!(
        "a failed attempt of the await at {enclosing} has a side effect here; move it out of the \
         attempt, or use `retry`"
    );
    context.refuse(effect, message)
}

#[track_caller]
fn end_life<T: ?Sized>(address: *const T, size: usize) {
    let Some(context) = current() else { return };
    let mut request = Request::new(Op::Free, context.position(), address.addr() as u64);
    request.extent = u32::try_from(size).unwrap_or(u32::MAX - 1);
    context.effect(request);
}

impl Platform for Checked {
    type Deadline = Timeout;

    unsafe fn load<T: Scalar>(cell: *mut T, order: Ordering) -> T {
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe { Native::<true>::load(cell, order) });
        let request = access(context, Op::Load, cell, 0).ordered(SiteKind::Load, only(order));
        T::from_bits(context.ask(request).value)
    }

    unsafe fn store<T: Scalar>(cell: *mut T, value: T, order: Ordering) {
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe { Native::<true>::store(cell, value, order) });
        let request = access(context, Op::Store, cell, value.to_bits());
        context.effect(request.ordered(SiteKind::Store, only(order)));
    }

    unsafe fn update<T: Scalar>(cell: *mut T, update: Update, operand: T, order: Ordering) -> T {
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe { Native::<true>::update(cell, update, operand, order) });
        let read = access(context, Op::Update, cell, 0).ordered(SiteKind::Update, only(order));
        let (old, operand) = (context.ask(read).value, operand.to_bits());
        let new = T::from_bits(match update {
            Update::Swap => operand,
            Update::Add => old.wrapping_add(operand),
            Update::Sub => old.wrapping_sub(operand),
            Update::And => old & operand,
            Update::Or => old | operand,
        });
        let write = access(context, Op::Commit, cell, new.to_bits());
        context.commit(write.ordered(SiteKind::Update, only(order)), old);
        T::from_bits(old)
    }

    unsafe fn compare_exchange<T: Scalar>(
        cell: *mut T,
        expected: T,
        new: T,
        weak: bool,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        // SAFETY: the caller's contract is the same.
        let context = context_or!(unsafe {
            Native::<true>::compare_exchange(cell, expected, new, false, success, failure)
        });
        let orderings = Orderings {
            success: success.into(),
            failure: Some(failure.into()),
        };
        let op = if weak { Op::WeakExchange } else { Op::Exchange };
        let read = access(context, op, cell, expected.to_bits());
        let old = context.ask(read.ordered(SiteKind::CompareExchange, orderings));
        if old.value != expected.to_bits() || old.variant != 0 {
            return Err(T::from_bits(old.value));
        }
        let write = access(context, Op::Commit, cell, new.to_bits());
        context.commit(
            write.ordered(SiteKind::CompareExchange, orderings),
            old.value,
        );
        Ok(expected)
    }

    unsafe fn read_plain<T: Scalar>(cell: *mut T) -> T {
        // SAFETY: the caller vouches for the cell.
        let context = context_or!(unsafe { cell.read() });
        T::from_bits(context.ask(access(context, Op::Load, cell, 0)).value)
    }

    unsafe fn write_plain<T: Scalar>(cell: *mut T, value: T) {
        // SAFETY: the caller vouches for the cell.
        let context = context_or!(unsafe { cell.write(value) });
        context.effect(access(context, Op::Store, cell, value.to_bits()));
    }

    fn fence(order: Ordering) {
        let Some(context) = current() else { return };
        let request = Request::new(Op::Fence, context.position(), 0);
        context.ask(request.ordered(SiteKind::Fence, only(order)));
    }

    fn await_until<T>(attempt: impl Fn() -> Option<T>) -> T {
        let context = context_or!(attempt().expect("the set-up would wait for ever"));
        match context.attempt(true, &attempt) {
            Attempt::Succeeded(value) => value,
            Attempt::Idle(start) => context.spin(context.position(), start, &attempt),
            Attempt::Effect(effect) => refuse_effect(context, effect, context.position()),
        }
    }

    fn retry<T>(attempt: impl Fn() -> Option<T>) -> T {
        let mut attempts = (0..crate::MAX_STEPS).filter_map(|_| attempt());
        let context = context_or!(attempts.next().expect("the set-up would retry for ever"));
        loop {
            match context.attempt(true, &attempt) {
                Attempt::Succeeded(value) => return value,
                _ if !context.retries.get() => assume(false),
                Attempt::Idle(start) => context.spin(context.position(), start, &attempt),
                Attempt::Effect(_) => {}
            }
        }
    }

    fn poll<T>(_pause: impl FnMut() -> bool, attempt: impl Fn() -> Option<T>) -> Option<T> {
        let context = context_or!(attempt());
        match context.attempt(false, attempt) {
            Attempt::Succeeded(value) => Some(value),
            Attempt::Idle(_) => None,
            Attempt::Effect(effect) => refuse_effect(context, effect, context.position()),
        }
    }

    fn hint(_heuristic: impl FnOnce() -> bool) -> bool {
        let context = context_or!(false);
        let request = Request::new(Op::Hint, context.position(), 0);
        context.ask(request).variant != 0
    }

    fn advise(_bookkeeping: impl FnOnce()) {}

    fn futex_wait(
        word: &Atomic<Self, u32>,
        expected: u32,
        channel: Channel,
        deadline: Option<&Timeout>,
    ) -> Wakeup {
        let context = context_or!(match deadline {
            _ if word.load(Ordering::Relaxed) != expected => Wakeup::Changed,
            Some(Timeout) => Wakeup::TimedOut,
            None => panic!("the set-up would sleep for ever"),
        });
        let compare = access(context, Op::FutexCompare, word.as_ptr(), 0);
        if context.ask(compare).value != u64::from(expected) {
            return Wakeup::Changed;
        }
        let timed = u64::from(deadline.is_some());
        let choice = context.effect(access(context, Op::Wait, word.as_ptr(), timed));
        if choice.variant == WaitChoice::Timeout as u8 {
            return Wakeup::TimedOut;
        }
        if choice.variant == WaitChoice::Sleep as u8 {
            let queued = context.ask(queue_access(context, Op::Sleep, word, channel));
            assume(queued.value != 0);
            context.ask(queue_access(context, Op::QueueCommit, word, channel));
            let mut woken = queue_access(context, Op::Woken, word, channel);
            woken.value = timed;
            context.ask(woken);
        }
        Wakeup::Woken
    }

    fn futex_wake_one(word: *const Atomic<Self, u32>, channel: Channel) -> bool {
        wake(Op::WakeOne, word, channel)
    }

    fn futex_wake_all(word: *const Atomic<Self, u32>, channel: Channel) -> bool {
        wake(Op::WakeAll, word, channel)
    }

    fn with_node<N: Shared, R>(node: N, body: impl FnOnce(&N) -> R) -> R {
        let node = Self::allocate(node);
        // SAFETY: the address is reserved for good, and a `Shared` type is used only through cells.
        let result = body(unsafe { &*node });
        end_life(node, size_of::<N>());
        result
    }

    fn parks() -> bool {
        with_environment(|environment, _| environment.parking)
    }

    fn tuning(knob: &'static Knob) -> u32 {
        with_environment(|environment, knobs| {
            let value = environment
                .tuning
                .get(knob.name)
                .map_or(knob.checked, |&set| set);
            knobs.insert(knob.name, value);
            value
        })
    }

    fn numa_node() -> u32 {
        context_or!(0).placement.numa_node
    }

    fn thread_token() -> u32 {
        context_or!(MAX_THREADS as u32 + 2).thread as u32 + 1
    }

    fn thread_slot() -> u32 {
        context_or!(0).placement.slot
    }

    fn fork_generation() -> u32 {
        u32::from(current().is_some() && with_environment(|environment, _| environment.forked))
    }
}

/// Nodes are never dropped, and those of the set-up are never freed.
impl Heap for Checked {
    fn allocate<N: Shared>(node: N) -> *mut N {
        let context = context_or!(Box::into_raw(Box::new(node)));
        let (node, position) = (ManuallyDrop::new(node), context.position());
        let address = context.reserve(size_of::<N>(), align_of::<N>(), position);
        let bytes = ptr::from_ref(&node).cast::<MaybeUninit<u8>>();
        let mut request = Request::new(Op::Allocate, position, address as u64);
        request.extent = size_of::<N>() as u32;
        // SAFETY: these are the bytes of a value that nobody else has, padding included.
        let bytes = unsafe { std::slice::from_raw_parts(bytes, size_of::<N>()) };
        request.contents = Contents::Bytes(bytes.into());
        context.effect(request);
        ptr::with_exposed_provenance_mut(address)
    }

    unsafe fn free<N: Shared>(node: *mut N) {
        end_life(node, size_of::<N>());
    }
}

/// Appends `value` to the running thread's [`observed`](crate::ThreadTrace::observed) values.
#[track_caller]
pub fn observe(value: u64) {
    let Some(context) = current() else { return };
    context.effect(Request::new(Op::Observe, context.position(), value));
}

/// Drops the execution unless `condition` holds.
#[track_caller]
pub fn assume(condition: bool) {
    if !condition {
        let context = current().expect("an assumption fails in the set-up");
        context.end(Request::new(Op::Discard, context.position(), 0));
    }
}

/// Explores every value under `count`. Only threads may choose.
#[track_caller]
pub fn choose(count: u8) -> u8 {
    assume(count > 0);
    let context = current().expect("the set-up runs once, so it cannot choose");
    let request = Request::new(Op::Choose, context.position(), count.into());
    context.ask(request).variant
}

/// Ends the life of `object`, as unmapping it would. An access that does not happen before this is
/// a use after free.
#[track_caller]
pub fn retire<T: ?Sized>(object: &T) {
    end_life(object, size_of_val(object));
}

/// Runs `body`, dropping every execution in which an attempt of `retry` fails inside it.
pub fn without_retries<T>(body: impl FnOnce() -> T) -> T {
    let context = context_or!(body());
    let outer = context.retries.replace(false);
    let result = body();
    context.retries.set(outer);
    result
}

/// Runs `body` with all its accesses placed at the given position. For interpreters.
pub fn with_site<T>(file: &'static str, line: u32, column: u32, body: impl FnOnce() -> T) -> T {
    let context = context_or!(body());
    let outer = context
        .renamed
        .replace(Some(Position { file, line, column }));
    let result = body();
    context.renamed.set(outer);
    result
}
