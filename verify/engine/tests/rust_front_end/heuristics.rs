//! The closures that the search skips must not take part in the program.

use super::*;
use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use vsync_locks::Plain;
use vsync_locks::platform::Heap;

#[test]
fn a_heuristic_may_not_steer_the_thread() {
    let heuristics: [fn(&Cell<bool>); 3] = [
        |slow| Checked::advise(|| slow.set(true)),
        |slow| _ = Checked::hint(|| slow.replace(true)),
        |slow| _ = Checked::poll(|| !slow.replace(true), || None::<()>),
    ];
    for heuristic in heuristics {
        let program = words().thread(move |[word]| {
            let slow = Cell::new(false);
            heuristic(&slow);
            word.store(slow.get().into(), Relaxed);
        });
        assert_refused(program, "does not run");
    }
}

#[test]
fn a_heuristic_may_not_write_to_a_cell_that_a_thread_reads() {
    let heuristics: [fn(&Word); 3] = [
        |word| Checked::advise(|| word.store(1, Relaxed)),
        |word| _ = Checked::hint(|| word.fetch_add(1, Relaxed) == 0),
        |word| {
            let pause = || word.compare_exchange(0, 1, Relaxed, Relaxed).is_ok();
            Checked::poll(pause, || None::<()>);
        },
    ];
    for heuristic in heuristics {
        let writer = || words().thread(move |[word, _]| heuristic(word));
        let reader = writer().thread(|[word, _]| assert_eq!(word.load(Relaxed), 0));
        assert_refused(reader, "a cell that is read at");
        assert_verified(writer().thread(|[word, other]| {
            Checked::hint(|| word.load(Relaxed) == 0);
            other.load(Relaxed);
        }));
    }
}

#[test]
fn a_heuristic_may_not_steer_another_thread_from_outside_cells() {
    let program = Program::new(|| AtomicU32::new(0))
        .thread(|count| Checked::advise(|| count.store(1, Relaxed)))
        .thread(|count| assert_eq!(count.load(Relaxed), 0));
    assert_refused(program, "memory that a thread depends on");
}

#[test]
fn a_heuristic_is_run_with_the_values_that_threads_store() {
    let program = words()
        .thread(|[ready, _]| ready.store(1, Relaxed))
        .thread(|[ready, flag]| {
            Checked::advise(|| {
                if ready.load(Relaxed) == 1 {
                    flag.store(1, Relaxed);
                }
            });
        })
        .finally(|[_, flag]| assert_eq!(flag.load(Relaxed), 0));
    assert_refused(program, "a cell that is read at");
}

#[test]
fn a_few_pauses_may_not_steer_the_thread() {
    let program = words().thread(|[word]| {
        let mut pauses = 0;
        let pause = || {
            pauses += 1;
            pauses < 10
        };
        Checked::poll(pause, || Some(()));
        word.store((pauses == 3).into(), Relaxed);
    });
    assert_refused(program, "does not run");
}

#[test]
fn a_heuristic_may_not_write_to_a_node_that_a_thread_reads() {
    let program = Program::new(Atomic::<Checked, *mut Word>::default)
        .thread(|link| {
            let node = Checked::allocate(Word::new(0));
            link.store(node, Release);
            // SAFETY: the node is never freed.
            Checked::advise(|| unsafe { &*node }.store(1, Relaxed));
        })
        .thread(|link| {
            // SAFETY: as above.
            if let Some(node) = unsafe { link.load(Acquire).as_ref() } {
                assert_eq!(node.load(Relaxed), 0);
            }
        });
    assert_refused(program, "a cell that is read at");
}

#[test]
fn a_heuristic_may_not_use_a_plain_cell() {
    // SAFETY: the checker runs one thread at a time.
    let accesses: [fn(&Plain<Checked, u32>); 2] = unsafe { [|it| it.write(1), |it| _ = it.read()] };
    for access in accesses {
        let program = Program::new(|| Plain::new(0))
            .thread(accesses[0])
            .thread(move |count| Checked::advise(|| access(count)));
        assert_refused(program, "`Plain`");
    }
}

#[test]
fn a_heuristic_may_not_use_an_impossible_ordering() {
    let program = words().thread(|[word]| Checked::advise(|| word.store(1, Acquire)));
    assert_refused(program, "no such thing");
}

#[test]
fn an_assertion_that_can_fail_in_a_skipped_closure_is_refused() {
    let check = |word: &Atomic<Checked, u32>| assert_eq!(word.load(Relaxed), 1);
    let program = words().thread(move |[word]| Checked::advise(|| check(word)));
    assert_refused(program, "move the assertion out");
}

type Link = Atomic<Checked, *mut [Word; 2]>;

/// One thread runs `user` on a node of a flag and a statistic. Another frees it once the flag is set.
fn handed_back(user: fn(&[Word; 2])) -> Builder<Link> {
    // SAFETY: the checker reports misuse of a node, and frees no real memory.
    unsafe {
        Program::new(|| Link::new(Checked::allocate([const { Word::new(0) }; 2])))
            .thread(move |node| user(&*node.load(Relaxed)))
            .thread(|node| {
                until(|| (*node.load(Relaxed))[0].load(Acquire) == 1);
                Checked::free(node.load(Relaxed));
            })
    }
}

#[test]
fn a_heuristic_may_use_a_node_only_before_its_threads_last_access() {
    assert_verified(handed_back(|[done, uses]| {
        Checked::advise(|| _ = uses.fetch_add(1, Relaxed));
        done.store(1, Release);
    }));
    let late: [fn(&[Word; 2]); 2] = [
        |[done, uses]| {
            done.store(1, Release);
            Checked::advise(|| _ = uses.fetch_add(1, Relaxed));
        },
        |[done, uses]| {
            done.store(1, Release);
            if Checked::hint(|| uses.load(Relaxed) > 0) {
                Checked::futex_wake_one(done, vsync_locks::Channel::MAIN);
            }
        },
    ];
    for user in late {
        assert_refused(handed_back(user), "may have been freed");
    }
}

#[test]
fn a_heuristic_may_not_use_a_node_that_its_own_thread_has_freed() {
    let program = words::<0>().thread(|_| {
        let node = Checked::allocate(Word::new(0));
        // SAFETY: the checker frees no real memory.
        unsafe {
            Checked::free(node);
            Checked::advise(|| _ = (*node).load(Relaxed));
        }
    });
    assert_refused(program, "may have been freed");
}

#[test]
fn a_heuristic_may_use_what_only_finally_frees() {
    let program = words()
        .thread(|[uses]| Checked::advise(|| _ = uses.fetch_add(1, Relaxed)))
        .finally(retire);
    assert_verified(program);
}

/// Waits for the flag, and calls the closure after each failure.
type Wait = fn(&Word, &dyn Fn());

const WAITS: [Wait; 3] = [
    |flag, fail| {
        while flag.load(Acquire) == 0 {
            fail();
        }
    },
    |flag, fail| {
        until(|| {
            flag.load(Acquire) == 1 || {
                fail();
                false
            }
        })
    },
    |flag, fail| {
        until(|| flag.load(Acquire) == 1);
        while flag.compare_exchange_weak(1, 2, Acquire, Relaxed).is_err() {
            fail();
        }
    },
];

/// A thread waits, and counts its rounds in `advise`. It asserts `in_round` and then `at_end`.
fn counts_rounds(
    wait: Wait,
    in_round: fn(u32) -> bool,
    at_end: fn(u32) -> bool,
) -> Builder<[Word; 1]> {
    let setter = words().thread(|[flag]| flag.store(1, Release));
    setter.thread(move |[flag]| {
        let rounds = Cell::new(0);
        wait(flag, &|| {
            Checked::advise(|| rounds.update(|count| count + 1));
            assert!(in_round(rounds.get()));
        });
        assert!(at_end(rounds.get()));
    })
}

#[test]
fn a_count_in_a_heuristic_may_not_steer_a_later_round_or_what_follows_the_loop() {
    let limits: [fn(u32) -> bool; 3] = [|it| it < 2, |it| it < 500, |it| it != 3];
    for wait in WAITS {
        assert_verified(counts_rounds(wait, |_| true, |_| true));
        for limit in limits {
            assert_refused(counts_rounds(wait, limit, |_| true), "does not run");
            assert_refused(counts_rounds(wait, |_| true, limit), "does not run");
        }
    }
}

#[test]
fn a_back_off_that_grows_without_bound_does_not_stall_the_audit() {
    let setter = words().thread(|[flag]| flag.store(1, Release));
    assert_verified(setter.thread(|[flag]| {
        let mut micros = 1.0;
        while flag.load(Acquire) == 0 {
            Checked::advise(|| {
                (0..micros as u64).for_each(|_| std::hint::spin_loop());
                std::thread::sleep(Duration::from_secs(3));
                micros *= 2.0;
            });
        }
    }));
}

#[test]
fn a_heuristic_may_not_free_a_node() {
    let program = words::<0>().thread(|_| {
        let node = Checked::allocate(Word::new(0));
        // SAFETY: the checker frees no real memory.
        Checked::advise(|| unsafe { Checked::free(node) });
    });
    assert_refused(program, "frees memory");
}

#[test]
fn a_heuristic_may_not_follow_a_pointer_to_a_node_that_its_owner_frees() {
    let program = Program::new(Atomic::<Checked, *const Word>::default)
        .thread(|owner| {
            Checked::with_node(Word::new(1), |is_running| {
                owner.store(is_running, Release);
                owner.store(std::ptr::null(), Release);
            });
        })
        .thread(|owner| {
            // SAFETY: the checker frees no real memory.
            let node = || unsafe { owner.load(Acquire).as_ref() };
            Checked::hint(|| node().is_some_and(|is_running| is_running.load(Relaxed) == 1));
        });
    assert_refused(program, "may have been freed");
}

#[test]
fn a_count_may_not_reach_the_first_value_of_a_node() {
    type Count = fn(&Word) -> u32;
    let counts: [(Count, &str); 3] = [
        (
            |_| {
                let mut count = 0;
                Checked::advise(|| count = 5);
                count
            },
            "does not run",
        ),
        (
            |flag| {
                let mut count = 0;
                while flag.load(Acquire) == 0 {
                    count = (count + 1) % 7;
                }
                count
            },
            "how often",
        ),
        (
            |flag| {
                let mut count = 0;
                while flag.compare_exchange_weak(0, 0, Relaxed, Relaxed) == Err(0) {
                    count += 1;
                }
                count
            },
            "how often",
        ),
    ];
    for (count, text) in counts {
        let program = Program::new(|| (Word::new(0), Atomic::<Checked, *mut Word>::default()))
            .thread(|(flag, _)| flag.store(1, Release))
            .thread(move |(flag, link)| {
                link.store(Checked::allocate(Word::new(count(flag))), Release)
            })
            // SAFETY: the node is never freed.
            .finally(|(_, link)| assert!(unsafe { &*link.load(Relaxed) }.load(Relaxed) < 4));
        assert_refused(program, text);
    }
}

#[test]
fn a_heuristic_sees_the_values_that_its_thread_has_seen() {
    assert_verified(words().threads(3, |[next, serving, depth]| {
        let ticket = next.fetch_add(1, Relaxed);
        Checked::advise(|| _ = depth.fetch_max(next.load(Relaxed) - ticket, Relaxed));
        while serving.load(Acquire) != ticket {
            Checked::advise(|| {
                (0..ticket - serving.load(Relaxed)).for_each(|_| std::hint::spin_loop())
            });
        }
        serving.store(ticket + 1, Release);
    }));
}

#[test]
fn a_heuristic_that_crashes_or_never_ends_is_refused_with_its_line() {
    let program = |heuristic: fn(&Link)| {
        Program::new(Link::default).thread(move |link| Checked::advise(|| heuristic(link)))
    };
    let wild = |link: &Link| {
        let pointer = link.load(Relaxed).wrapping_add(1).cast::<u32>();
        // SAFETY: it is not safe, which the checker must report.
        unsafe { pointer.read_volatile() };
    };
    assert_refused(program(wild), "crashes");
    assert_refused(
        program(|link| while link.load(Relaxed).is_null() {}),
        "over a second",
    );
}

#[test]
fn a_hint_may_end_a_loop_before_its_count_overflows() {
    let setter = words().thread(|[flag]| flag.store(1, Release));
    assert_verified(setter.thread(|[flag]| {
        let mut spins = 0u8;
        while flag.load(Acquire) == 0 && !Checked::hint(|| spins >= 100) {
            Checked::advise(|| spins = spins.strict_add(1));
        }
    }));
}

#[test]
fn a_heuristic_may_stamp_a_node_until_it_is_published() {
    let program = |is_early: bool| {
        Program::new(Link::default)
            .thread(move |link| {
                let node = Checked::allocate([const { Word::new(0) }; 2]);
                // SAFETY: the checker frees no real memory.
                let stamp = || Checked::advise(|| unsafe { &*node }[1].store(7, Relaxed));
                is_early.then(stamp);
                link.store(node, Release);
                (!is_early).then(stamp);
            })
            .thread(|link| {
                until(|| !link.load(Acquire).is_null());
                // SAFETY: as above.
                unsafe { Checked::free(link.load(Relaxed)) };
            })
    };
    assert_verified(program(true));
    assert_refused(program(false), "may have been freed");
}

#[test]
fn a_heuristic_may_also_see_a_newer_value_than_its_thread() {
    let setter = words().thread(|[flag]| flag.store(1, Relaxed));
    let program = setter.thread(|[flag]| {
        let (first, mut has_changed) = (flag.load(Relaxed), false);
        Checked::advise(|| has_changed = flag.load(Relaxed) > first);
        assert!(!has_changed);
    });
    assert_refused(program, "does not run");
}
