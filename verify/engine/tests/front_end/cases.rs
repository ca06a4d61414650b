//! Small programs whose verdicts are known, for what the random ones do not reach.

use crate::code::Instruction::{self, *};
use crate::code::{Access, Code, Kind};
use crate::machine;
use vsyncer_engine::Mode::{self, *};
use vsyncer_engine::front_end::Barrier::{Read, Write};
use vsyncer_engine::{BugKind, Checker, DependencyModel, Options, Outcome, Shard, Verdict};

const DATA: usize = 0;
const FLAG: usize = 1;

fn atomic(kind: Kind, cell: usize, mode: Mode, operand: u32) -> Access {
    Access::new(kind, cell, mode, 0, operand)
}

fn plain(kind: Kind, cell: usize) -> Access {
    Access {
        mode: None,
        ..Access::new(kind, cell, Relaxed, 1, 1)
    }
}

fn half(half: u8, access: Access) -> Instruction {
    let half = Some(half);
    Do(Access { half, ..access })
}

fn checker(code: &Code) -> Checker {
    Checker::new(machine::program(code, false).0)
}

fn title(mut checker: Checker) -> Option<&'static str> {
    match checker.run(&Options::default()).verdict {
        Verdict::Verified => None,
        Verdict::Bug(bug) => Some(bug.title()),
        other => panic!("{other:?}"),
    }
}

fn bug(bodies: Vec<Vec<Instruction>>) -> Option<&'static str> {
    title(checker(&Code::of(bodies)))
}

#[test]
fn locks_taken_in_opposite_orders_are_a_deadlock() {
    let both = |first, second| {
        let lock = |cell| Do(atomic(Kind::Lock, cell, Acquire, 0));
        let unlock = |cell| Do(atomic(Kind::Store, cell, Release, 0));
        vec![lock(first), lock(second), unlock(first), unlock(second)]
    };
    assert_eq!(bug(vec![both(0, 1), both(0, 1)]), None);
    assert_eq!(bug(vec![both(0, 1), both(1, 0)]), Some("deadlock"));
}

#[test]
fn a_waiter_that_lets_go_of_a_lock_in_each_round_lets_another_thread_in() {
    let (lock, unlock) = (
        Do(atomic(Kind::Lock, 2, Acquire, 0)),
        Do(atomic(Kind::Store, 2, Release, 0)),
    );
    let until_set = |length| Until {
        register: 1,
        value: 1,
        length,
        polls: false,
    };
    let look = Do(plain(Kind::Load, FLAG));
    let waiter = vec![lock, until_set(3), unlock, lock, look, unlock];
    assert_eq!(
        bug(vec![
            waiter.clone(),
            vec![lock, Do(plain(Kind::Store, FLAG)), unlock]
        ]),
        None
    );
    assert_eq!(
        bug(vec![waiter, vec![until_set(3), lock, look, unlock]]),
        Some("hang")
    );
}

#[test]
fn readers_that_count_themselves_in_and_back_out_do_not_keep_each_other_going() {
    let count = |amount| Do(Access::new(Kind::Add, DATA, AcqRel, 1, amount));
    let open = Do(atomic(Kind::Load, FLAG, Acquire, 0));
    let until_open = Until {
        register: 0,
        value: 1,
        length: 5,
        polls: false,
    };
    let reader = vec![
        until_open,
        count(1),
        open,
        If(0, 0, 1),
        count(u32::MAX),
        Set(1, 0),
    ];
    assert_eq!(bug(vec![reader.clone(), reader.clone()]), Some("hang"));
    assert_eq!(
        bug(vec![
            reader.clone(),
            reader,
            vec![Do(atomic(Kind::Store, FLAG, Release, 1))]
        ]),
        None
    );
}

#[test]
fn spawns_and_joins_order_plain_accesses() {
    let write = Do(plain(Kind::Store, DATA));
    let with_parent = |parent| {
        let bodies = vec![parent, vec![write]];
        title(checker(&Code {
            bodies,
            roots: vec![0],
        }))
    };
    assert_eq!(with_parent(vec![write, Spawn(1), Join(0), write]), None);
    assert_eq!(
        with_parent(vec![Spawn(1), write, Join(0)]),
        Some("data race")
    );
    assert_eq!(with_parent(vec![Spawn(1), Join(0), Spawn(1)]), None);
}

#[test]
fn spawned_twins_are_symmetric_until_their_parent_tells_them_apart() {
    let add = Do(atomic(Kind::Add, DATA, Relaxed, 1));
    let run = |between: &[Instruction]| {
        let parent = [
            &[Spawn(1), Spawn(1), Spawn(1), Join(0)],
            between,
            &[Join(1), Join(2)],
        ]
        .concat();
        let code = Code {
            bodies: vec![parent, vec![add]],
            roots: vec![0],
        };
        let outcome = checker(&code).run(&Options::default());
        (outcome.symmetry, outcome.counts.complete)
    };
    assert_eq!(run(&[]), (true, 1));
    assert!(!run(&[Do(atomic(Kind::Load, DATA, Relaxed, 0))]).0);
}

#[test]
fn the_halves_of_a_cell_race_and_synchronise_apart() {
    let write = |which| vec![half(which, plain(Kind::Store, DATA))];
    assert_eq!(bug(vec![write(0), write(1)]), None);
    assert_eq!(bug(vec![write(1), write(1)]), Some("data race"));
    let message = |released| {
        let release = half(released, atomic(Kind::Store, FLAG, Release, 1));
        let sender = vec![
            Do(plain(Kind::Store, DATA)),
            release,
            half(0, atomic(Kind::Add, FLAG, Relaxed, 7)),
        ];
        let seen = [
            half(0, atomic(Kind::Load, FLAG, Acquire, 0)),
            If(0, 8 - u32::from(released), 1),
        ];
        bug(vec![
            sender,
            [&seen[..], &[Do(plain(Kind::Load, DATA))]].concat(),
        ])
    };
    assert_eq!(message(0), None);
    assert_eq!(message(1), Some("data race"));
}

#[test]
fn the_kernel_orders_plain_accesses_by_its_barriers_and_by_addresses() {
    let message = |before: &[Instruction], after: &[Instruction], indexed_by| {
        let sender = [
            &[Do(plain(Kind::Store, DATA))],
            before,
            &[Do(atomic(Kind::Store, FLAG, Relaxed, 1))],
        ];
        let read = Do(Access {
            indexed_by,
            ..plain(Kind::Load, DATA)
        });
        let receiver = [
            &[
                Do(atomic(Kind::Load, FLAG, Relaxed, 0)),
                If(0, 1, after.len() + 1),
            ],
            after,
            &[read],
        ];
        let (program, log) =
            machine::program(&Code::of(vec![sender.concat(), receiver.concat()]), false);
        let bug = title(Checker::new(program).with_dependency_model(DependencyModel::Lkmm));
        let is_stale = |(threads, _): &crate::code::End| threads[1].1[..2] == [1, 0];
        assert!(bug.is_some() || !log.lock().unwrap().ends.iter().any(is_stale));
        bug
    };
    assert_eq!(message(&[Barrier(Write)], &[Barrier(Read)], None), None);
    assert_eq!(message(&[Barrier(Write)], &[], Some(0)), None);
    assert_eq!(message(&[Barrier(Write)], &[], None), Some("data race"));
    assert_eq!(
        message(&[Barrier(Read)], &[Barrier(Read)], None),
        Some("data race")
    );
}

#[test]
fn loads_are_buffered_with_a_shared_heap_too() {
    let side = |from, to| {
        vec![
            Do(atomic(Kind::Load, from, Relaxed, 0)),
            Do(atomic(Kind::Store, to, Relaxed, 1)),
        ]
    };
    let (program, log) = machine::program(&Code::of(vec![side(0, 1), side(1, 0)]), true);
    assert_eq!(title(Checker::new(program)), None);
    assert_eq!(log.lock().unwrap().ends.len(), 4);
}

fn parts(code: &Code, count: u32, options: &Options) -> Vec<Outcome> {
    let part = |index| {
        checker(code)
            .with_shard(Shard::new(index, count).unwrap())
            .run(options)
    };
    (1..=count).map(part).collect()
}

#[test]
fn shards_are_exact_and_balanced_whatever_their_jobs() {
    let code = Code::of(vec![vec![Do(atomic(Kind::Add, DATA, Relaxed, 1)); 4]; 3]);
    let counts = |jobs| {
        let parts = parts(
            &code,
            3,
            &Options {
                jobs,
                ..Options::default()
            },
        );
        Vec::from_iter(parts.iter().map(|part| part.counts.complete))
    };
    let alone = counts(1);
    assert_eq!(alone.iter().sum::<u64>(), 34_650, "12! / 4!³");
    assert!(alone.iter().all(|&count| count > 34_650 / 4), "{alone:?}");
    assert_eq!(counts(2), alone);
}

#[test]
fn some_shard_finds_the_bug() {
    let add = Do(atomic(Kind::Add, FLAG, Relaxed, 1));
    let racer = vec![add, add, If(0, 4, 1), Do(plain(Kind::Store, DATA))];
    let code = Code::of(vec![
        racer,
        vec![add, add, add, Do(plain(Kind::Load, DATA))],
    ]);
    let finds = |part: &Outcome| matches!(&part.verdict, Verdict::Bug(bug) if bug.kind == BugKind::DataRace);
    assert!(parts(&code, 4, &Options::default()).iter().any(finds));
}
