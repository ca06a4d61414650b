//! Leaving executions out changes nothing that was asked for.

use crate::agreement::{AWKWARD_MODEL, with_lock_events};
use crate::generate::{C11, KERNEL, seeds, test};
use crate::{built_in, cat, litmus, run};
use vsyncer_litmus::{Model, Speedcheck};

fn assert_same_answers(model: impl Fn() -> Model, forms: &[&str], size: usize) {
    let choices = [Speedcheck::States, Speedcheck::True, Speedcheck::Fast];
    let (counting, pruning) = (model(), choices.map(|choice| model().speedcheck(choice)));
    let mut pruned = 0;
    for seed in seeds(0..120) {
        let mut test = test(seed, forms, size);
        if seed % 4 != 0 {
            let conditions = [
                r"exists 0:r0=0 /\ 1:r1=1",
                r"forall x=1 \/ 1:r0=0",
                "filter y=0 ~exists 0:r1=1",
            ];
            test.truncate(test.find("locations").unwrap());
            test += conditions[seed as usize % 3];
        }
        let whole = run(&counting, &test);
        for (choice, model) in choices.iter().zip(&pruning) {
            let part = run(model, &test);
            let context = format!("seed {seed}, {choice:?}:\n{test}\n{whole}\n{part}");
            assert_eq!(part.observation(), whole.observation(), "{context}");
            assert!(
                part.states.iter().all(|state| whole.states.contains(state)),
                "{context}"
            );
            assert!(!part.counted_all || part == whole, "{context}");
            for flag in whole.flags.difference(&part.flags) {
                let is_warned = part.warnings.iter().any(|warning| warning.contains(flag));
                assert!(is_warned || flag == "invalid-address", "{context}");
            }
            if *choice == Speedcheck::States {
                assert!(
                    part.states == whole.states && part.flags == whole.flags,
                    "{context}"
                );
            }
            pruned += usize::from(!part.counted_all);
        }
    }
    assert!(pruned > 0, "nothing was left out");
}

#[test]
fn c11_answers_stay_the_same() {
    assert_same_answers(|| built_in("rc11"), C11, 7);
}

#[test]
fn kernel_answers_stay_the_same() {
    assert_same_answers(|| built_in("lkmm"), KERNEL, 6);
    let awkward = AWKWARD_MODEL
        .replace("ORDERS", "generate_orders")
        .replace("LATE", "");
    assert_same_answers(|| with_lock_events(&awkward), KERNEL, 5);
}

/// With five threads there are 10! / 2^5 = 113,400 orders of the lock's writes alone.
#[test]
fn a_large_test_keeps_its_states_and_a_small_one_its_counts() {
    let kernel = "r0 = xchg_acquire(z, 1); WRITE_ONCE(*x, 1); smp_store_release(z, 0);";
    let c11 = "r0 = atomic_exchange(z, 1); atomic_store(x, 1); atomic_store(z, 0);";
    for (name, thread) in [("lkmm", kernel), ("rc11", c11)] {
        let model = built_in(name).speedcheck(Speedcheck::Auto);
        let all_lose = r"exists 0:r0=1 /\ 1:r0=1 /\ 2:r0=1 /\ 3:r0=1 /\ 4:r0=1";
        let large = run(&model, &litmus("", &[thread; 5], all_lose));
        assert_eq!((large.observation(), large.states.len()), ("Never", 31));
        assert!(!large.counted_all && large.warnings.len() == 1, "{large}");
        assert!(large.to_string().contains("\nCounts are lower bounds\n"));
        let small = litmus("", &[thread; 3], "exists 0:r0=1");
        assert_eq!(run(&model, &small), run(&built_in(name), &small));
    }
}

/// Each pointer could be any of 24 locations, for 25^8 combinations of paths. It is one of two.
#[test]
fn pointers_are_tried_only_at_what_is_written_to_them() {
    let initial = String::from_iter((0..8).map(|n| format!("p{n} = a{n}; q{n} = c{n}; b{n} = 1;")));
    let threads = Vec::from_iter((0..8).map(|n| {
        let next = (n + 1) % 8;
        format!("r0 = READ_ONCE(*p{n}); r1 = READ_ONCE(*r0); WRITE_ONCE(*p{next}, b{next});")
    }));
    let report = run(
        &built_in("lkmm"),
        &litmus(&initial, &threads, "exists 0:r1=1"),
    );
    assert_eq!((report.satisfying, report.violating), (128, 128));
}

/// C11's models find races by taking happens-before from the conflicts, which it only ever shrinks.
#[test]
fn a_race_that_cannot_happen_is_not_searched_for() {
    let model = cat(r#"include "sc.cat"
        let hb = (po | rf | IW * (M \ IW))+
        flag ~empty ext & (loc \ hb \ hb^-1 \ (A * A)) as race"#);
    let threads = ["r0 = atomic_exchange(z, 1); atomic_store(z, 0);"; 3];
    let report = run(
        &model.speedcheck(Speedcheck::States),
        &litmus("", &threads, "exists 0:r0=1"),
    );
    assert_eq!(
        (report.satisfying, report.violating, report.flags.len()),
        (1, 1, 0)
    );
}

/// All 7! executions differ only in their coherence order, so they share one leaf of the search.
#[test]
fn a_lopsided_test_keeps_its_counts() {
    let test = litmus("", &["int r0 = 1; WRITE_ONCE(*x, 1);"; 7], "exists 0:r0=1");
    let report = run(&built_in("lkmm").speedcheck(Speedcheck::Auto), &test);
    assert_eq!((report.satisfying, report.counted_all), (5040, true));
    assert!(!report.to_string().contains("lower bounds"));
}
