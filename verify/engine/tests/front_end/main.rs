//! Tests of the front-end interface, through a small register machine.
//!
//! Seeded random programs are compared with two oracles that share no code with the search: the cat
//! evaluator, and a walk through every state under sequential consistency. `VSYNCER_SEEDS=FROM..TO`
//! checks other programs than the usual ones.

mod against_cat;
mod against_states;
mod cases;
mod code;
mod in_rust;
mod machine;
mod states;

use std::ops::Range;

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("VSYNCER_SEEDS") else {
        return usual;
    };
    let bounds = text.split_once("..");
    let seeds = bounds.and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    seeds.expect("VSYNCER_SEEDS has the form FROM..TO")
}

/// Runs `compare` on each seed. It says whether the program was one that can tell something, as at
/// least one in `rarest` must be.
fn check_seeds(usual: Range<u64>, rarest: usize, compare: impl Fn(u64) -> Result<bool, String>) {
    let (seeds, mut telling, mut disagreements) = (seeds(usual), 0, 0);
    for seed in seeds.clone() {
        match compare(seed) {
            Ok(tells) => telling += usize::from(tells),
            Err(error) => {
                println!("seed {seed}: {error}\n");
                disagreements += 1;
                assert!(disagreements < 4, "too many disagreements to go on");
            }
        }
    }
    println!("seeds {seeds:?}: {telling} telling");
    assert_eq!(disagreements, 0);
    assert!(telling * rarest >= seeds.count());
}
