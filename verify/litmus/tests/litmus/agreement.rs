//! Two ways to the same answer agree on random tests: in states, execution counts and flags.

use crate::generate::{C11, KERNEL, seeds, test};
use crate::{built_in, load, run};
use std::ops::Range;
use vsyncer_litmus::Model;

fn assert_agree(a: &Model, b: &Model, usual: Range<u64>, forms: &[&str], size: usize) {
    let (seeds, mut executions) = (seeds(usual), 0);
    for seed in seeds.clone() {
        let test = test(seed, forms, size);
        let (a, b) = (run(a, &test), run(b, &test));
        assert!(a == b, "seed {seed}:\n{test}\n{a}\n{b}");
        executions += a.satisfying + a.violating;
    }
    assert!(
        executions > 3 * seeds.count() as u64,
        "the tests are trivial"
    );
}

fn assert_engine_agrees(name: &str, file: &str, usual: Range<u64>) {
    let variant = if name == "rc20" { name } else { "" };
    let in_cat = load(&[("model.cat", &format!("include \"{file}\""))], variant).unwrap();
    assert_agree(&built_in(name), &in_cat, usual, C11, 7);
}

#[test]
fn rc11_in_cat_agrees_with_the_engine() {
    assert_engine_agrees("rc11", "rc11.cat", 0..300);
}

#[test]
fn rc20_in_cat_agrees_with_the_engine() {
    assert_engine_agrees("rc20", "rc11.cat", 300..500);
}

#[test]
fn sc_in_cat_agrees_with_the_engine() {
    assert_engine_agrees("sc", "sc.cat", 500..600);
}

#[test]
fn tso_in_cat_agrees_with_the_engine() {
    assert_engine_agrees("tso", "tso.cat", 700..900);
}

#[test]
fn updates_as_one_event_or_two_agree() {
    let files = [("model.cat", "include \"rc11.cat\"")];
    let (one, two) = (load(&files, "").unwrap(), load(&files, "normw").unwrap());
    assert_agree(&one, &two, 600..700, C11, 6);
}

/// It subtracts from and complements what is being chosen, and takes lock order from `co`.
pub const AWKWARD_MODEL: &str = r#"
    with co from ORDERS(W | LKW, co0 | (IW * LKW) & loc)
    let fr = rf^-1 ; co
    let section = singlestep([LKW | UL] ; po ; [LKW | UL]) ; [UL]
    let handover = section^-1 ; singlestep([LKW] ; co) ; po
    let hb = (handover | [Release] ; rf ; [Acquire] | po)+
    let rec visible = (rf \ (co ; rf)) | (visible ; rmw ; rf)
    acyclic LATE(po-loc | rf | co | fr)
    irreflexive LATE(hb ; (rf | co | fr)?)
    empty LATE(rmw & (fr ; co))
    empty LATE(R \ range(rf))
    empty LATE([IW] ; singlestep(co) ; [Release] ; co)
    empty LATE(([M \ domain(co)] ; ~(co* | ~visible) ; [Acquire] ; po ; [FW]) & ext)
    acyclic LATE(fencerel(Mb) | rf | co | fr)
    flag ~empty LATE([Release] ; co ; [Release] ; rf ; [Acquire]) as overwritten
    flag empty LATE(rf \ int \ (IW * R)) as isolated"#;

/// A model whose spinlocks are lock events, as in the kernel's tree, and not exchanges.
pub fn with_lock_events(model: &str) -> Model {
    let macros = concat!(
        include_str!("../../models/lkmm.def"),
        "spin_lock(L) __lock(L)  spin_unlock(L) __unlock(L)"
    );
    let conf = "macros own.def\nbell lkmm.bell\nmodel own.cat";
    load(
        &[("own.cfg", conf), ("own.def", macros), ("own.cat", model)],
        "",
    )
    .unwrap()
}

#[test]
fn pruning_loses_no_execution() {
    let text = AWKWARD_MODEL.replace("ORDERS", "generate_orders");
    let pruned = with_lock_events(&text.replace("LATE", ""));
    // A comparison has no answer on lower bounds, so these checks wait for whole candidates, and
    // `map` hides that the orders can be built step by step.
    let text = AWKWARD_MODEL.replace("ORDERS", "late-orders");
    let unpruned = with_lock_events(&format!(
        "let late-orders(set, base) = map (fun r -> r) (generate_orders(set, base))
         {}",
        text.replace(
            "let fr =",
            "let LATE(r) = if (rf, co) = (rf, co) then r else 0\nlet fr ="
        )
    ));
    assert_agree(&pruned, &unpruned, 0..150, KERNEL, 5);
}
