//! Stand-ins for `std::thread`.

pub use crate::local::{AccessError, LocalKey};
use crate::rt::{self, Call, Identity};
use std::sync::{Arc, Mutex};
pub use std::thread::panicking;
use std::{fmt, io};

/// The right to wait for a thread. A thread that nobody joins still runs to its end.
pub struct JoinHandle<T> {
    thread: Thread,
    result: Arc<Mutex<Option<T>>>,
}

#[derive(Clone, Debug)]
pub struct Thread {
    id: ThreadId,
    identity: Identity,
}

/// Tells the threads of one execution apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(usize);

#[derive(Debug, Default)]
pub struct Builder {
    name: Option<String>,
    stack_size: usize,
}

pub fn current() -> Thread {
    rt::with_state(|state| Thread {
        id: ThreadId(state.active),
        identity: state.me().identity().clone(),
    })
}

#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + 'static,
    T: 'static,
{
    Builder::new().start(f)
}

/// Waits for this thread's token, which [`Thread::unpark`] gives. It never returns without one.
#[track_caller]
pub fn park() {
    let token = rt::with_state(|state| state.me().identity().unparked);
    token.take(Call::here("park"));
}

/// Marks a round of a spin loop: the thread waits for another one to change what it reads.
#[track_caller]
pub fn yield_now() {
    rt::yield_now();
}

impl Thread {
    pub fn id(&self) -> ThreadId {
        self.id
    }

    pub fn name(&self) -> Option<&str> {
        self.identity.name.as_deref()
    }

    #[track_caller]
    pub fn unpark(&self) {
        self.identity.unparked.give(Call::here("unpark"));
    }
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn name(mut self, name: String) -> Self {
        self.name = Some(name);
        self
    }

    /// Asks for a larger stack than the 2 MiB that every thread has.
    pub fn stack_size(mut self, size: usize) -> Self {
        self.stack_size = size;
        self
    }

    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        Ok(self.start(f))
    }

    #[track_caller]
    fn start<T: 'static>(self, f: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
        let result = Arc::new(Mutex::new(None));
        let slot = result.clone();
        let body = move || {
            let value = f();
            *slot.lock().expect("no panic under this lock") = Some(value);
        };
        let identity = Identity::new(self.name);
        let id = ThreadId(rt::spawn(Box::new(body), identity.clone(), self.stack_size));
        JoinHandle {
            thread: Thread { id, identity },
            result,
        }
    }
}

impl<T> JoinHandle<T> {
    /// Never an error, as a panic that ends a thread fails the test at once.
    #[track_caller]
    pub fn join(self) -> std::thread::Result<T> {
        rt::join(self.thread.id.0, Call::here("join"));
        let value = self.result.lock().expect("no panic under this lock").take();
        Ok(value.expect("the thread has ended"))
    }

    pub fn thread(&self) -> &Thread {
        &self.thread
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
