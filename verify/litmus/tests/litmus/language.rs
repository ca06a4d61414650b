//! The C of a test's threads: evaluation order, jumps, arrays and mutexes.

use crate::{allows, built_in, cat, litmus, run};

const PUBLISH: &str = "atomic_store_explicit(x, 1, memory_order_relaxed);
    atomic_store_explicit(y, 10, memory_order_release);";

#[test]
fn operands_and_arguments_are_unsequenced() {
    for (reader, stale) in [
        ("r0 = FLAG + DATA;", true),
        ("r0 = DATA + FLAG;", true),
        ("*z = FLAG; r0 = *z + (r1 = DATA);", false),
        ("*(z + 0 * (r1 = FLAG)) = r2 = DATA; r0 = r1 + r2;", true),
        ("*(z + 0 * (r1 = FLAG)) += r2 = DATA; r0 = r1 + r2;", true),
        (
            "atomic_store(z + 0 * (r1 = FLAG), r2 = DATA); r0 = r1 + r2;",
            true,
        ),
        (
            "atomic_compare_exchange_strong(z + 0 * (r1 = FLAG), &r0, r2 = DATA); r0 = r1 + r2;",
            true,
        ),
        ("r1 = FLAG; r0 = r1 + DATA;", false),
        ("r0 = 10 * (FLAG && !DATA);", false),
        ("r0 = FLAG ? 10 + DATA : 0;", false),
        ("r1 = FLAG + *z; r0 = r1 + DATA;", false),
    ] {
        let body = format!("int r0, r1, r2; {reader}")
            .replace("FLAG", "atomic_load_explicit(y, memory_order_acquire)")
            .replace("DATA", "atomic_load_explicit(x, memory_order_relaxed)");
        for name in ["rc20", "rc11", "imm", "tso", "sc"] {
            let found = allows(&built_in(name), "", &[PUBLISH, &body], "1:r0=10");
            assert_eq!(found, stale, "{name}: {reader}");
        }
    }
    let writer = "WRITE_ONCE(*x, 1); smp_store_release(y, 10);";
    let reader = "r0 = smp_load_acquire(y) + READ_ONCE(*x);";
    assert!(allows(&built_in("lkmm"), "", &[writer, reader], "1:r0=10"));
}

#[track_caller]
fn assert_states(initial: &str, threads: &[&str], shown: &str, expected: &[&str]) {
    for model in [built_in("rc11"), cat("include \"rc11.cat\"")] {
        let test = litmus(initial, threads, &format!("locations [{shown}]"));
        let report = run(&model.unroll(5), &test);
        assert_eq!(report.states, expected, "{test}");
        assert!(report.exhaustive && report.flags.is_empty(), "{report}");
    }
}

#[test]
fn loops_and_jumps() {
    for (body, value) in [
        (
            "for (int i = 0; i < 4; i++) { if (i == 1) continue; r += i; }",
            5,
        ),
        ("while (1) { if (++r == 3) break; }", 3),
        ("do { r++; continue; r = 9; } while (*x);", 1),
        ("for (;;) { for (;;) break; r += 2; if (r > 3) break; }", 4),
        ("while (1) { r = 7; if (!*x) return; } r = 8;", 7),
    ] {
        assert_states("", &[body], "0:r", &[&format!("0:r={value};")]);
    }
}

#[test]
fn a_jump_controls_the_code_that_it_may_skip() {
    let other = "r0 = READ_ONCE(*y); smp_mb(); WRITE_ONCE(*x, 1);";
    for (body, buffers) in [
        (
            "do { if (!r0) break; WRITE_ONCE(*y, 1); } while (0);",
            false,
        ),
        ("if (!r0) return; WRITE_ONCE(*y, 1);", false),
        ("do { if (!r0) break; } while (0); WRITE_ONCE(*y, 1);", true),
    ] {
        let threads = [&format!("r0 = READ_ONCE(*x); {body}"), other];
        let found = allows(&built_in("lkmm"), "", &threads, r"0:r0=1 /\ 1:r0=1");
        assert_eq!(found, buffers, "{body}");
    }
}

#[test]
fn arrays() {
    let threads = [
        "atomic_store(y, 1);",
        "r0 = atomic_load(y); x[r0] += 10; r1 = atomic_fetch_add(p, 1); r2 = *p - x; atomic_store(&x[2], *r1);",
    ];
    let states = [
        "1:r2=2; [p]=&x[2]; x[0]=4; x[1]=15; x[2]=15;",
        "1:r2=2; [p]=&x[2]; x[0]=14; x[1]=5; x[2]=5;",
    ];
    assert_states(
        "int x[3] = {4, 5}; p = &x[1];",
        &threads,
        "x; p; 1:r2",
        &states,
    );
    for model in [built_in("rc11"), built_in("lkmm")] {
        let report = run(
            &model,
            &litmus("int x[2]; y = 2;", &["x[*y] = 1;"], "exists x[1]=1"),
        );
        assert!(report.flags.contains("invalid-address"), "{report}");
    }
}

#[test]
fn addresses_are_listed_by_name_after_numbers() {
    let threads = [
        "atomic_store(p, z); atomic_store(p, a); atomic_store(p, 7);",
        "r = atomic_load(p);",
    ];
    assert_states(
        "a = 0; p = y;",
        &threads,
        "1:r",
        &["1:r=7;", "1:r=a;", "1:r=y;", "1:r=z;"],
    );
}

#[test]
fn a_mutex_excludes_whether_or_not_the_model_knows_mutexes() {
    let threads = [
        "mtx_lock(z); *x += 1; mtx_unlock(z);",
        "lock(z); *x *= 3; unlock(z);",
    ];
    assert_states("x = 1;", &threads, "x", &["[x]=4;", "[x]=6;"]);
    let model = cat(r#"include "cos.cat"
        with order from generate_orders(LS, po)
        let handover = [UL] ; po-loc^-1 ; order
        acyclic po | handover | rf | co | fr
        empty RMW"#);
    let report = run(&model, &litmus("x = 1;", &threads, "locations [x]"));
    assert_eq!(report.states, ["[x]=4;", "[x]=6;"]);
}

#[test]
fn without_a_condition_a_test_still_reports_its_races() {
    let printed = run(&built_in("rc11"), &litmus("", &["*x = 1;", "r0 = *x;"], "")).to_string();
    assert!(
        printed.contains("\nUndef\n") && printed.contains("forall (true)"),
        "{printed}"
    );
}

fn observation(initial: &str, thread: &str, condition: &str) -> &'static str {
    run(&built_in("rc11"), &litmus(initial, &[thread], condition)).observation()
}

#[test]
fn conditions_mean_what_they_do_in_herd7() {
    for (condition, expected) in [
        (r"exists y=3 /\ y=4 => y=2", "Never"),
        (r"exists y=2 \/ y=4 => y=3", "Always"),
        (r"exists (y=3 /\ y=4) => y=2", "Always"),
        ("exists 0:x=x", "Always"),
        ("exists 0:x=y", "Never"),
        ("(y=2)", "Always"),
        ("final y=2 with tso: exists; sc: ~exists;", "Always"),
        ("locations [x int; p int*] exists 0:r0=*y", "Always"),
        ("exists a={1,2}", "Always"),
        ("exists a!={1,3}", "Always"),
    ] {
        let found = observation("int a[2] = {1, 2};", "int r0 = 2; *y = r0;", condition);
        assert_eq!(found, expected, "{condition}");
    }
}

#[test]
fn a_comma_orders_its_operands_and_return_may_have_a_value() {
    let thread = "int r0 = (*x = 1, *x + 1); return *y = 3; *y = 4;";
    assert_eq!(observation("", thread, r"exists 0:r0=2 /\ y=3"), "Always");
}

#[test]
fn a_declaration_that_would_hide_another_gets_a_warning() {
    for (thread, warnings) in [
        ("int r0 = 1; if (r0) { int r0 = 2; }", 1),
        ("int r1, r0; for (int r0 = 0; r0 < 1; r0++) {}", 1),
        (
            "int r0 = 1; if (r0) { int r1 = 2; } else { int r1 = 3; }",
            0,
        ),
        ("if (*x) { int r0 = 2; } int r0 = 1;", 0),
    ] {
        let report = run(&built_in("rc11"), &litmus("", &[thread], "exists 0:r0=1"));
        assert_eq!(report.warnings.len(), warnings, "{thread}");
    }
}

#[test]
fn a_value_from_thin_air_survives_arithmetic_that_leaves_it_alone() {
    let threads = [
        "int r0 = *x; *y = r0; int r1 = (r0 ^ r0) + r0;",
        "int r0 = *y; *x = r0;",
    ];
    assert!(allows(
        &cat("empty 0"),
        "",
        &threads,
        r"0:r0!=0 /\ 0:r1=0:r0"
    ));
}
