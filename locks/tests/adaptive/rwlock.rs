use crate::time_limit::within_a_minute;
use crate::{never_preempt, turns_during, until};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;
use vsync_locks::raw::Admission::{BehindWriters, Recursive};
use vsync_locks::{AdaptiveRwLock, Native, Plain, RawRwLock};

type Lock = AdaptiveRwLock<Native>;

fn unlock_read(lock: &Lock) {
    // SAFETY: each test has taken the read locks that it releases.
    unsafe { lock.unlock_read() }
}

fn reading(lock: &Lock, section: impl FnOnce()) {
    assert!(lock.read(Recursive, None));
    section();
    unlock_read(lock);
}

fn writing(lock: &Lock, section: impl FnOnce()) {
    assert!(lock.write(None));
    section();
    // SAFETY: taken above.
    unsafe { lock.unlock_write() }
}

/// Overlapping reads make it look shared.
fn biased() -> Lock {
    let lock = Lock::UNLOCKED;
    reading(&lock, || (0..200).for_each(|_| reading(&lock, || ())));
    lock
}

fn pause() {
    thread::sleep(Duration::from_millis(2));
}

#[test]
fn writers_exclude_readers_as_the_bias_comes_and_goes() {
    within_a_minute(|| {
        let (lock, count) = (Lock::UNLOCKED, Plain::<Native, u32>::new(0));
        // SAFETY: the count is accessed under the lock.
        let work = || unsafe {
            for _ in 0..300 {
                writing(&lock, || {
                    count.write(count.read() + 1);
                    thread::yield_now();
                    count.write(count.read() + 1);
                });
                (0..300).for_each(|_| reading(&lock, || assert_eq!(count.read() % 2, 0)));
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        // SAFETY: the threads have ended.
        assert_eq!(unsafe { count.read() }, 2400);
    });
}

#[test]
fn a_run_of_reads_stops_writing_to_the_lock() {
    let lock = biased();
    // SAFETY: the lock has 24 bytes and no padding, and only this thread uses it.
    let bytes = || unsafe { std::ptr::from_ref(&lock).cast::<[u8; 24]>().read_volatile() };
    // Another test's lock may have this thread's entry for a moment.
    assert!((0..1000).any(|_| {
        let (idle, mut held) = (bytes(), [0; 24]);
        reading(&lock, || held = bytes());
        held == idle
    }));
}

#[test]
fn a_writer_gets_past_overlapping_readers_that_stay_behind_writers() {
    within_a_minute(|| {
        let (lock, entries) = (Lock::UNLOCKED, AtomicU32::new(0));
        // A reader stays until another has come in, or for 20 ms if none does.
        let relay = || {
            let mine = entries.fetch_add(1, Relaxed) + 1;
            let mut pauses = (0..10).take_while(|_| entries.load(Relaxed) == mine);
            pause();
            pauses.by_ref().for_each(|_| pause());
        };
        let read = || {
            assert!(lock.read(BehindWriters, None));
            relay();
            unlock_read(&lock);
        };
        turns_during(3, read, || writing(&lock, || ()));
    });
}

#[test]
fn nobody_starves_behind_a_writer_that_comes_straight_back() {
    within_a_minute(|| {
        let lock = Lock::UNLOCKED;
        let hog = || writing(&lock, pause);
        never_preempt();
        // Some waiters slip in by luck, and on a busy machine some are slow to start waiting.
        let is_prompt = |enter: &dyn Fn()| {
            let prompt = (0..20).filter(|_| turns_during(1, hog, enter) < 20);
            prompt.count() >= 16
        };
        assert!(is_prompt(&|| reading(&lock, || ())));
        assert!(is_prompt(&|| writing(&lock, || ())));
    });
}

#[test]
fn a_reader_that_the_holder_waits_for_passes_a_waiting_writer() {
    within_a_minute(|| {
        let lock = Lock::UNLOCKED;
        thread::scope(|scope| {
            reading(&lock, || {
                scope.spawn(|| writing(&lock, || ()));
                until(|| !lock.try_read(BehindWriters) || (unlock_read(&lock), false).1);
                let helper = scope.spawn(|| (0..10_000).for_each(|_| reading(&lock, || ())));
                helper.join().unwrap();
            });
        });
    });
}

#[test]
fn a_lock_released_by_another_thread_can_be_moved() {
    let lock = biased();
    thread::scope(|scope| drop(scope.spawn(|| lock.read(Recursive, None))));
    unlock_read(&lock);
    let moved = Box::new(lock);
    assert!(moved.try_write());
}

#[test]
fn a_lock_moved_while_held_is_free_once_released() {
    let lock = biased();
    assert!(lock.read(Recursive, None));
    let moved = Box::new(lock);
    unlock_read(&moved);
    assert!(moved.try_write());
}

#[test]
fn a_copy_of_an_idle_lock_is_another_lock() {
    let lock = biased();
    // SAFETY: an idle lock owns nothing.
    let copy = unsafe { std::ptr::from_ref(&lock).read() };
    reading(&lock, || {
        assert!(copy.try_write());
        assert!(!lock.try_write());
    });
}

#[test]
fn a_lock_initialised_while_held_forgets_its_readers() {
    let mut lock = Box::new(biased());
    assert!(lock.read(Recursive, None));
    *lock = biased();
    assert!(lock.try_write());
}

#[test]
fn one_thread_holds_more_read_locks_than_it_has_entries() {
    let locks: Vec<_> = (0..1000).map(|_| biased()).collect();
    let twice = || locks.iter().chain(&locks);
    assert!(twice().all(|lock| lock.try_read(Recursive)));
    assert!(!locks.iter().step_by(2).any(Lock::try_write));
    twice().for_each(unlock_read);
    assert!(locks.iter().all(Lock::try_write));
}
