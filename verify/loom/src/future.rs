//! Running futures in a model.

use crate::sync::{Arc, Mutex, Notify};
use std::mem::ManuallyDrop;
use std::task::{Context, Poll, RawWaker, RawWakerVTable, Waker};

/// Polls `f` whenever it is woken, and at most once without being woken, until it is ready.
#[track_caller]
pub fn block_on<F: Future>(f: F) -> F::Output {
    let mut future = std::pin::pin!(f);
    let woken = Arc::new(Notify::new());
    // SAFETY: the functions of the table treat the pointer as one reference to `woken`. This waker
    // borrows ours, and is never dropped.
    let waker = ManuallyDrop::new(unsafe { Waker::new(Arc::as_ptr(&woken).cast(), &WAKER) });
    let mut context = Context::from_waker(&waker);
    loop {
        match future.as_mut().poll(&mut context) {
            Poll::Ready(output) => return output,
            Poll::Pending => woken.wait(),
        }
    }
}

static WAKER: RawWakerVTable = RawWakerVTable::new(clone_waker, wake, wake_by_ref, drop_waker);

unsafe fn clone_waker(data: *const ()) -> RawWaker {
    // SAFETY: `data` is a live reference to an `Arc<Notify>`.
    unsafe { Arc::increment_strong_count(data.cast::<Notify>()) };
    RawWaker::new(data, &WAKER)
}

unsafe fn wake(data: *const ()) {
    // SAFETY: `data` is a live reference to an `Arc<Notify>`, which the caller gives up.
    unsafe { Arc::from_raw(data.cast::<Notify>()) }.notify();
}

unsafe fn wake_by_ref(data: *const ()) {
    // SAFETY: `data` is a live reference to an `Arc<Notify>`.
    unsafe { &*data.cast::<Notify>() }.notify();
}

unsafe fn drop_waker(data: *const ()) {
    // SAFETY: `data` is a live reference to an `Arc<Notify>`, which the caller gives up.
    unsafe { Arc::decrement_strong_count(data.cast::<Notify>()) };
}

/// Holds the waker of one task, which any thread may register or wake.
#[derive(Debug, Default)]
pub struct AtomicWaker {
    waker: Mutex<Option<Waker>>,
}

impl AtomicWaker {
    #[track_caller]
    pub fn new() -> Self {
        Self {
            waker: Mutex::new(None),
        }
    }

    /// Replaces the waker. If another thread is using the slot just now, `waker` is woken in place
    /// of being stored, so that its task tries again.
    #[track_caller]
    pub fn register(&self, waker: Waker) {
        match self.waker.try_lock() {
            Ok(mut slot) => *slot = Some(waker),
            Err(_) => {
                waker.wake();
                crate::rt::yield_now();
            }
        }
    }

    #[track_caller]
    pub fn register_by_ref(&self, waker: &Waker) {
        self.register(waker.clone());
    }

    #[track_caller]
    pub fn wake(&self) {
        if let Some(waker) = self.take_waker() {
            waker.wake();
        }
    }

    #[track_caller]
    pub fn take_waker(&self) -> Option<Waker> {
        self.waker.lock().expect("never poisoned").take()
    }
}
