//! A report points out a fence that the checker cannot see. The test needs a file of its own, as
//! that holds for any bug in the file.

use std::sync::atomic::Ordering::*;
use vsyncer::{Atomic, Checked, Checker, Counterexample, Options, Platform, Program, Verdict};

#[test]
fn a_report_names_the_line_of_a_standard_fence() {
    let program = Program::new(<[Atomic<Checked, u32>; 2]>::default)
        .thread(|[data, flag]| {
            data.store(1, Relaxed);
            Checked::fence(Release);
            flag.store(1, Relaxed);
        })
        .thread(|[data, flag]| {
            let is_set = flag.load(Relaxed) == 1;
            std::sync::atomic::fence(Acquire);
            assert!(!is_set || data.load(Relaxed) == 1);
        });
    let line = line!() - 3;
    let Verdict::Bug(bug) = Checker::new(program.build())
        .run(&Options::default())
        .verdict
    else {
        panic!("no bug")
    };
    let report = Counterexample::new(&bug).to_string();
    let warning = format!("standard_fence.rs:{line} is the standard library's");
    assert!(report.contains(&warning), "{report}");
}
