//! Threads, locks, channels, futures and statics.

use crate::{both, fails, outcomes, passes};
use loom::cell::Cell;
use loom::future::{AtomicWaker, block_on};
use loom::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use loom::sync::atomic::{AtomicBool, AtomicUsize};
use loom::sync::{Arc, Barrier, Condvar, Mutex, Notify, RwLock, mpsc};
use loom::thread;
use std::task::Poll;

#[test]
fn a_mutex_is_taken_in_every_order() {
    let seen = outcomes(|| {
        let log = Arc::new(Mutex::new(String::new()));
        let threads = ['a', 'b', 'c'].map(|name| {
            let log = log.clone();
            thread::spawn(move || log.lock().unwrap().push(name))
        });
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        Arc::try_unwrap(log).unwrap().into_inner().unwrap()
    });
    assert_eq!(seen, ["abc", "acb", "bac", "bca", "cab", "cba"]);
}

#[test]
fn locks_taken_in_two_orders_deadlock() {
    let take = |first: &Mutex<()>, second: &Mutex<()>| drop((first.lock(), second.lock()));
    fails("deadlock; threads = [0, 1]", move || {
        let locks = [Mutex::new(()), Mutex::new(())];
        both(locks, move |[a, b]| take(a, b), |[a, b]| take(b, a));
    });
    fails("deadlock; threads = [0]", move || {
        let lock = Mutex::new(());
        take(&lock, &lock);
    });
}

#[test]
fn try_lock_fails_only_beside_a_holder() {
    let attempt = |lock: &Mutex<()>| lock.try_lock().is_ok();
    let seen = outcomes(move || both(Mutex::new(()), attempt, attempt));
    assert_eq!(seen, [(false, true), (true, false), (true, true)]);
}

#[test]
fn readers_share_and_a_writer_excludes() {
    let seen = outcomes(|| {
        let read = |lock: &RwLock<u8>| *lock.read().unwrap();
        both(RwLock::new(0), read, |lock| lock.try_read().is_ok())
    });
    assert_eq!(seen, [(0, true)]);
    let seen = outcomes(|| {
        let write = |lock: &RwLock<u8>| *lock.write().unwrap() = 1;
        both(RwLock::new(0), write, |lock| {
            lock.try_read().ok().map(|value| *value)
        })
        .1
    });
    assert_eq!(seen, [None, Some(0), Some(1)]);
}

fn wait_for_flag(checks_first: bool) {
    let raise = |(flag, changed): &(Mutex<bool>, Condvar)| {
        *flag.lock().unwrap() = true;
        changed.notify_one();
    };
    both(
        (Mutex::new(false), Condvar::new()),
        raise,
        |(flag, changed)| {
            let mut flag = flag.lock().unwrap();
            if !(checks_first && *flag) {
                flag = changed.wait(flag).unwrap();
            }
            assert!(*flag);
        },
    );
}

#[test]
fn a_lost_notification_is_a_deadlock() {
    passes(|| wait_for_flag(true));
    fails("deadlock", || wait_for_flag(false));
}

#[test]
fn a_barrier_holds_all_and_has_one_leader() {
    passes(|| {
        let shared = Arc::new((Barrier::new(3), AtomicUsize::new(0)));
        let arrive = |(barrier, arrived): &(Barrier, AtomicUsize)| {
            arrived.fetch_add(1, Relaxed);
            let is_leader = barrier.wait().is_leader();
            assert_eq!(arrived.load(Relaxed), 3);
            u8::from(is_leader)
        };
        let threads = [shared.clone(), shared.clone()].map(|s| thread::spawn(move || arrive(&s)));
        let leaders = arrive(&shared) + threads.map(|t| t.join().unwrap()).iter().sum::<u8>();
        assert_eq!(leaders, 1);
    });
}

#[test]
fn an_unpark_is_kept_and_orders_what_came_before() {
    passes(|| {
        let main = thread::current();
        let wake = move |cell: &Cell<u8>| {
            cell.set(1);
            main.unpark();
        };
        both(Cell::new(0), wake, |cell| {
            thread::park();
            assert_eq!(cell.get(), 1);
        });
    });
    fails("thread 1 waits in `park`", || {
        drop(thread::spawn(thread::park))
    });
}

#[test]
fn a_notify_may_wake_spuriously() {
    let seen = outcomes(|| {
        let notify = |(flag, notify): &(AtomicBool, Notify)| {
            flag.store(true, Relaxed);
            notify.notify();
        };
        let shared = (AtomicBool::new(false), Notify::new());
        both(shared, notify, |(flag, notify)| {
            notify.wait();
            flag.load(Relaxed)
        })
    });
    assert_eq!(seen, [((), false), ((), true)]);
}

#[test]
fn a_channel_delivers_in_order_and_then_disconnects() {
    let seen = outcomes(|| {
        let (sender, receiver) = mpsc::channel();
        let other = sender.clone();
        thread::spawn(move || [1, 2].map(|value| sender.send(value).unwrap()));
        thread::spawn(move || other.send(3).unwrap());
        Vec::from_iter(std::iter::from_fn(|| receiver.recv().ok()))
    });
    assert_eq!(seen, [[1, 2, 3], [1, 3, 2], [3, 1, 2]]);
    let seen = outcomes(|| {
        let (sender, receiver) = mpsc::channel();
        let sender = thread::spawn(move || sender.send(1).is_ok());
        let received = receiver.try_recv().ok();
        drop(receiver);
        (sender.join().unwrap(), received)
    });
    assert_eq!(seen, [(false, None), (true, None), (true, Some(1))]);
}

fn await_flag(registers_first: bool) {
    let raise = |(flag, waker): &(AtomicBool, AtomicWaker)| {
        flag.store(true, Release);
        waker.wake();
    };
    both(
        (AtomicBool::new(false), AtomicWaker::new()),
        raise,
        |(flag, waker)| {
            block_on(std::future::poll_fn(|context| {
                if registers_first {
                    waker.register_by_ref(context.waker());
                }
                if flag.load(Acquire) {
                    return Poll::Ready(());
                }
                waker.register_by_ref(context.waker());
                Poll::Pending
            }));
        },
    );
}

#[test]
fn a_future_that_registers_too_late_is_never_woken() {
    passes(|| await_flag(true));
    fails("deadlock", || await_flag(false));
}

loom::thread_local! {
    static CALLS: std::cell::Cell<u8> = const { std::cell::Cell::new(0) };
    pub(crate) static OWNED: Arc<()> = Arc::new(())
}

loom::lazy_static! {
    static ref TICKETS: Arc<AtomicUsize> = Arc::new(AtomicUsize::new(0));
}

#[test]
fn locals_and_statics_are_new_in_each_execution_and_are_dropped() {
    let seen = outcomes(|| {
        let draw = |_: &()| {
            OWNED.with(|_| ());
            assert_eq!(CALLS.with(|calls| calls.replace(1)), 0);
            TICKETS.fetch_add(1, Relaxed)
        };
        both((), draw, draw)
    });
    assert_eq!(seen, [(0, 1), (1, 0)]);
}

#[test]
fn threads_have_names_and_spawn_threads() {
    let seen = outcomes(|| {
        let counter = Arc::new(AtomicUsize::new(0));
        let nested = |counter: &Arc<AtomicUsize>| {
            let counter = counter.clone();
            let builder = thread::Builder::new().name("inner".to_owned());
            let inner = builder.spawn(move || (thread::current(), counter.fetch_add(1, Relaxed)));
            let handle = inner.unwrap();
            let id = handle.thread().id();
            let (inner, ticket) = handle.join().unwrap();
            assert_eq!((inner.id(), inner.name()), (id, Some("inner")));
            ticket
        };
        both(counter, nested, nested)
    });
    assert_eq!(seen, [(0, 1), (1, 0)]);
}

#[test]
fn values_carry_over_from_one_group_of_threads_to_the_next() {
    let seen = outcomes(|| {
        let word = Arc::new(AtomicUsize::new(0));
        both(
            word.clone(),
            |x| x.store(1, Relaxed),
            |x| x.store(2, Relaxed),
        );
        word.fetch_add(10, Relaxed);
        both(word, |x| x.store(3, Relaxed), |x| x.load(Relaxed)).1
    });
    assert_eq!(seen, [3, 11, 12]);
}

#[test]
fn limits_and_misuse_are_named() {
    fails("may have 15 threads", || {
        loop {
            thread::spawn(|| ());
        }
    });
    fails("not made in this execution", || {
        static KEPT: std::sync::OnceLock<AtomicUsize> = std::sync::OnceLock::new();
        let kept = KEPT.get_or_init(AtomicUsize::default);
        both(kept, |x| x.store(1, Relaxed), |x| x.load(Relaxed));
    });
}

#[test]
#[should_panic(expected = "outside a Loom model")]
fn an_atomic_needs_a_model() {
    AtomicUsize::new(0);
}
