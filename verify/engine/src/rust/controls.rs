//! What a test may tell the checker from within a thread, beyond what any platform offers.

use super::context::{Override, current};
use super::platform::{call, context_or, end_life};
use crate::Position;
use crate::front_end::Request;

/// Appends `value` to the running thread's [`observed`](crate::ThreadTrace::observed) values.
#[track_caller]
pub fn observe(value: u64) {
    let Some(context) = current() else { return };
    call(context, |at| context.observe(at, value));
}

/// Drops the execution unless `condition` holds.
#[track_caller]
pub fn assume(condition: bool) {
    if !condition {
        let context = current().expect("an assumption fails in the set-up");
        // A guard's assumption must not hide the panic that it runs for.
        let panic = context.as_checker(|| context.panics.borrow().last().cloned());
        match panic.filter(|_| std::thread::panicking()) {
            Some(panic) => context.fail_with(&panic),
            None => context.end(Request::discard(context.position())),
        }
    }
}

/// Explores every value under `count`. Only threads may choose.
#[track_caller]
pub fn choose(count: u8) -> u8 {
    assume(count > 0);
    let context = current().expect("the set-up runs once, so it cannot choose");
    call(context, |at| context.choose(at, count))
}

/// Ends the life of `object`, as unmapping it would. An access that does not happen before this is
/// a use after free.
#[track_caller]
pub fn retire<T: ?Sized>(object: &T) {
    end_life(object, size_of_val(object), None);
}

/// Runs `body`, dropping every execution in which an attempt of `retry` fails inside it.
pub fn without_retries<T>(body: impl FnOnce() -> T) -> T {
    let _inside = Override::new(&context_or!(body()).retries, false);
    body()
}

/// Runs `body` with deadlines that are too far away to pass.
///
/// A wait that can time out never hangs, so a wake-up that it should have got is not missed. In
/// here, that is a lost wake-up like any other.
pub fn without_timeouts<T>(body: impl FnOnce() -> T) -> T {
    let _inside = Override::new(&context_or!(body()).times_out, false);
    body()
}

/// Lets `body` use shared state that is not in cells, such as a log or a counter of outcomes.
///
/// The checker runs a thread any number of times, and not once for each execution. What the thread
/// does must not depend on such state.
pub fn untracked<T>(body: impl FnOnce() -> T) -> T {
    let _inside = Override::new(&context_or!(body()).untracked, true);
    body()
}

/// Runs `body` with all its accesses placed at the given position. For interpreters.
pub fn with_site<T>(file: &'static str, line: u32, column: u32, body: impl FnOnce() -> T) -> T {
    let position = Some(Position { file, line, column });
    let _inside = Override::new(&context_or!(body()).renamed, position);
    body()
}
