//! Keeps the messages of panics that do not count off the test's output.

use std::cell::Cell;
use std::panic;
use std::sync::Once;

std::thread_local! {
    static MUTED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `run` with the panic hook switched off for this thread of the system.
pub(super) fn muted<R>(run: impl FnOnce() -> R) -> R {
    static HOOK: Once = Once::new();
    // A hook cannot be set during a panic.
    if !std::thread::panicking() {
        HOOK.call_once(|| {
            let previous = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                if !MUTED.get() {
                    previous(info);
                }
            }));
        });
    }
    let before = MUTED.replace(true);
    let result = run();
    MUTED.set(before);
    result
}
