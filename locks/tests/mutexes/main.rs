//! Every mutex of the table on real threads that park. `vsyncer` explores their interleavings.

mod harness;

use harness::{after, begin, stress, stress_bare};
use std::sync::{Mutex, mpsc};
use std::thread::{self, Scope};
use std::time::Duration;
use vsync_locks::MutexKind;
use vsync_locks::table::{Fairness, bare, shipped};
use vsync_locks::{Algorithm, Native, Platform, RawMutex, with_mutex};

/// Starts a thread that locks `mutex` and runs `critical`, and returns once it sleeps in the lock.
///
/// With `node` given, the thread is on that pretend node.
fn queue_up<'scope, M: RawMutex>(
    scope: &'scope Scope<'scope, '_>,
    mutex: &'scope M,
    node: Option<u32>,
    critical: impl Fn() + Copy + Send + 'scope,
) {
    let id = loop {
        let (tell, told) = mpsc::channel();
        scope.spawn(move || {
            if node.is_none_or(|node| node == Native::<false>::numa_node()) {
                // SAFETY: it takes no arguments.
                tell.send(unsafe { libc::gettid() }).unwrap();
                mutex.lock();
                critical();
                // SAFETY: the critical section is over.
                unsafe { mutex.unlock() };
            }
        });
        if let Ok(id) = told.recv() {
            break id;
        }
    };
    let stat = || std::fs::read_to_string(format!("/proc/self/task/{id}/stat")).unwrap();
    while !stat().contains(") S ") {
        thread::sleep(Duration::from_micros(100));
    }
}

/// The order in which waiters enter, numbered by arrival, when the n-th is on `nodes[n]`.
fn admission<M: RawMutex>(nodes: &[Option<u32>]) -> Vec<usize> {
    let (mutex, order) = (M::UNLOCKED, Mutex::new(Vec::new()));
    mutex.lock();
    thread::scope(|scope| {
        for (arrival, &node) in nodes.iter().enumerate() {
            let order = &order;
            queue_up(scope, &mutex, node, move || {
                order.lock().unwrap().push(arrival)
            });
        }
        // SAFETY: this thread holds it.
        unsafe { mutex.unlock() };
    });
    order.into_inner().unwrap()
}

/// Runs `child` in a forked process, and returns its wait status.
fn status_of(child: impl FnOnce()) -> i32 {
    let mut status = 0;
    // SAFETY: the child ends here, and glibc lets it allocate and start threads.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(60);
                let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child));
                libc::_exit(outcome.is_err().into())
            }
            id => assert_eq!(libc::waitpid(id, &mut status, 0), id),
        }
    }
    status
}

fn kinds(wanted: impl Fn(MutexKind) -> bool) -> impl Iterator<Item = MutexKind> {
    begin();
    MutexKind::ALL
        .iter()
        .copied()
        .filter(move |&kind| wanted(kind))
}

#[test]
fn far_more_threads_than_cores_make_progress() {
    for kind in kinds(|_| true) {
        with_mutex!(kind, Native, |Shipped, Bare| {
            let mutex = Shipped::UNLOCKED;
            stress(&mutex, 64, 40);
            stress_bare::<Bare>(64, 20);
        });
    }
}

#[test]
fn shipped_forms_fit_a_pthread_mutex_and_start_as_zero() {
    for kind in kinds(|_| true) {
        with_mutex!(kind, Native, |Shipped| {
            assert!(size_of::<Shipped>() <= 16 && align_of::<Shipped>() <= 8);
            // SAFETY: `RawMutex` promises that this is an unlocked mutex.
            let mutex: Shipped = unsafe { std::mem::zeroed() };
            // SAFETY: unlocking a free mutex is allowed.
            unsafe { mutex.unlock() };
            assert!(mutex.try_lock() && mutex.is_locked(), "{kind:?}");
            assert!(!mutex.try_lock(), "{kind:?}");
            assert!(!mutex.lock_until(&after(Duration::from_millis(1))));
        });
    }
}

#[test]
fn fifo_locks_admit_in_order_of_arrival() {
    // More waiters than ArrayQ has slots, or the ticket lock has channels.
    for kind in kinds(|kind| kind.info().fairness == Fairness::Fifo) {
        let order = with_mutex!(kind, Native, |Shipped| admission::<Shipped>(&[None; 40]));
        assert_eq!(order, Vec::from_iter(0..40), "{kind:?}");
    }
}

#[test]
fn numa_locks_admit_a_node_at_a_time() {
    let nodes = Vec::from_iter((0..16).map(|arrival| Some(arrival % 2)));
    // An HCLH batch gathers only while its master is running, so sleepers have no batches.
    for kind in kinds(|kind| kind.info().numa_aware && kind != MutexKind::Hclh) {
        let order = with_mutex!(kind, Native, |Shipped| admission::<Shipped>(&nodes));
        let switches = order.windows(2).filter(|pair| pair[0] % 2 != pair[1] % 2);
        assert!(switches.count() <= 4, "{kind:?}: {order:?}");
    }
}

#[test]
fn a_remote_waiter_is_passed_as_often_as_the_bound_allows() {
    let nodes = Vec::from_iter((0..80).map(|arrival| Some((arrival == 3).into())));
    for kind in kinds(|kind| kind.info().numa_aware && kind.info().fairness == Fairness::Bounded) {
        let order = with_mutex!(kind, Native, |Shipped| admission::<Shipped>(&nodes));
        let passes = order.iter().position(|&arrival| arrival == 3).unwrap() - 3;
        let bound = match kind {
            MutexKind::Cna | MutexKind::QspinlockCna => 64.max(16 * Native::<false>::usable_cpus()),
            _ => 64,
        };
        assert!(
            (60..=bound as usize).contains(&passes),
            "{kind:?}: {order:?}"
        );
    }
}

#[test]
fn reciprocating_and_malthusian_waiters_enter_in_their_own_orders() {
    begin();
    // The first is at the head of the queue before the others arrive.
    let reversed = admission::<shipped::Reciprocating>(&[None; 7]);
    assert_eq!(reversed, [0, 6, 5, 4, 3, 2, 1]);
    let thinned = admission::<shipped::Malthusian>(&[None; 7]);
    assert_eq!(thinned, [0, 2, 4, 6, 5, 3, 1]);
}

#[test]
fn a_forked_child_ignores_its_parents_waiters() {
    for kind in kinds(|_| true) {
        with_mutex!(kind, Native, |Shipped| {
            let mutex = Shipped::UNLOCKED;
            // SAFETY: this thread holds it, in either process.
            let unlock = || unsafe { mutex.unlock() };
            mutex.lock();
            let status = thread::scope(|scope| {
                (0..3).for_each(|_| queue_up(scope, &mutex, None, || ()));
                let status = status_of(|| {
                    unlock();
                    assert!(mutex.try_lock());
                    unlock();
                    stress(&mutex, 4, 50);
                });
                unlock();
                status
            });
            assert_eq!(status, 0, "{kind:?}");
        });
    }
}

#[test]
fn the_pool_grows_and_idle_mutexes_keep_none_of_it() {
    begin();
    let mutexes = [const { <shipped::ArrayQ>::UNLOCKED }; 50];
    // SAFETY: a gate's second word is its queue, and no thread is changing it when this is called.
    let attachment =
        |mutex: &shipped::ArrayQ| unsafe { (*std::ptr::from_ref(mutex).cast::<[u64; 2]>())[1] };
    thread::scope(|scope| {
        for mutex in &mutexes {
            mutex.lock();
            queue_up(scope, mutex, None, || ());
        }
        let blocks = std::collections::BTreeSet::from_iter(mutexes.iter().map(attachment));
        // SAFETY: this thread holds them.
        mutexes.iter().for_each(|mutex| unsafe { mutex.unlock() });
        assert_eq!(blocks.len(), mutexes.len());
    });
    assert!(mutexes.iter().all(|mutex| attachment(mutex) == 0));
}

#[test]
fn tickets_wrap_around() {
    fn near_the_end<A: Algorithm>() {
        // SAFETY: both locks are two counters of even numbers, which are equal when it is idle.
        let lock: A = unsafe { std::mem::transmute_copy(&[u32::MAX - 7; 2]) };
        thread::scope(|scope| {
            lock.with_lock(|| {
                (0..8).for_each(|_| drop(scope.spawn(|| lock.with_lock(|| ()))));
                thread::sleep(Duration::from_millis(20));
            });
        });
        // SAFETY: as above.
        let counters: [u32; 2] = unsafe { std::mem::transmute_copy(&lock) };
        assert_eq!(counters.map(|counter| counter & !1), [10; 2]);
    }
    begin();
    near_the_end::<bare::Ticket>();
    near_the_end::<bare::Twa>();
}

#[test]
fn the_bare_recursive_lock_admits_its_holder() {
    begin();
    let lock = <bare::RecCas>::UNLOCKED;
    assert_eq!(
        lock.with_lock(|| lock.with_lock(|| lock.with_lock(|| 7))),
        7
    );
    thread::scope(|scope| drop(scope.spawn(|| lock.with_lock(|| ()))));
}

#[test]
fn a_panic_under_a_bare_lock_aborts() {
    begin();
    let status = status_of(|| {
        // SAFETY: these only keep the expected abort from leaving a message or a core file.
        unsafe {
            libc::close(1);
            libc::close(2);
            libc::prctl(libc::PR_SET_DUMPABLE, 0);
        }
        let lock = <bare::Mcs>::UNLOCKED;
        lock.with_lock(|| std::panic::resume_unwind(Box::new(())));
    });
    assert_eq!(libc::WTERMSIG(status), libc::SIGABRT);
}
