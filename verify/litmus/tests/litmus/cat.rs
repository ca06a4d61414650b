//! The cat language, and the files that go with a model.

use crate::{allows, assert_refused, cat, litmus, load, run};

const STORES: [&str; 2] = [
    "WRITE_ONCE(*x, 1); smp_mb(); WRITE_ONCE(*x, 2);",
    "r0 = READ_ONCE(*x); WRITE_ONCE(*y, r0);",
];

fn executions(model: &str) -> u64 {
    run(&cat(model), &litmus("", &STORES, "exists true")).satisfying
}

#[test]
fn nothing_is_assumed_that_the_model_does_not_say() {
    assert_eq!(executions("empty 0"), 3);
    assert_eq!(executions("include \"cos.cat\""), 6);
    assert_eq!(executions("include \"cos-opt.cat\""), 3);
    let anything = cat("include \"cos.cat\"");
    assert!(allows(&anything, "", &["r0 = *x; *x = 1;"], "0:r0=1"));
    assert!(allows(&anything, "", &["atomic_inc(x);"; 2], "x=1"));
    assert!(allows(
        &anything,
        "",
        &["if (*x) *y = 1;", "if (*y) *x = 1;"],
        "x=1"
    ));
}

#[test]
fn equations_hold() {
    let prelude = r#"C "title" include "cos.cat" include "filters.cat" include "cross.cat"
        let rec size-is-even S = match S with || {} -> 'yes || _ ++ rest -> size-is-odd rest end
        and size-is-odd S = match S with e ++ rest -> size-is-even rest || {} -> 'no end
        let next = singlestep(po)  # a comment
        let first, second = (R, W)
        let twice f r = f (f r)"#;
    for (left, right) in [
        ("next+", "po"),
        ("next*", "po | id"),
        ("po?", "po | [_]"),
        ("po^-1 | po | id", "int"),
        ("W * R & loc & rf", "rf"),
        ("rf | po ; po & int \\ id", "rf | (po ; ((po & int) \\ id))"),
        ("~(R | W)", "F"),
        ("~po & po", "0"),
        ("M & (_ \\ IW \\ R)", "W & ~IW"),
        ("domain(data) | range(data)", "R | range([R] ; po)"),
        ("WW(po)", "fencerel(Mb)"),
        ("(first, second)", "(R, W)"),
        ("twice (fun r -> r ; next) id", "next ; next"),
        ("let rec r = next | (r ; r) in r", "po"),
        ("let rec a = W \\ b and b = b | (a & IW) in a", "W \\ IW"),
        ("match size-is-even(IW) with 'no -> R || _ -> W end", "W"),
        ("size-is-even(F)", "'no"),
        ("map (fun e -> (e, e)) R", "[R]"),
        ("map (fun pair -> pair) po", "po"),
        ("{R, W} \\ {W} | {R}", "R ++ {}"),
        ("cross({{rf, co}, {po}})", "{rf | po, co | po}"),
        ("cross(co_locs(co0, partition(W)))", "generate_cos(co0)"),
        ("linearisations(W \\ IW, po | po^-1)", "{}"),
        ("try no-such-name with tag2events('mb)", "F"),
        (
            "if R subset M then (if R in {W} then 0 else rf) else 0",
            "rf",
        ),
        ("if \"no-such-variant\" then 0 else po", "po"),
        ("different-values(rf | data | WW(po))", "WW(po)"),
    ] {
        let model = |then, otherwise| {
            format!("{prelude} empty if ({left}) = ({right}) then {then} else {otherwise}")
        };
        assert_eq!(executions(&model("0", "po")), 6, "{left} = {right}");
        assert_eq!(executions(&model("po", "0")), 0, "{left} = {right}");
    }
}

#[test]
fn statements_take_effect() {
    for (model, expected) in [
        ("~empty rf & (IW * R)", 1),
        ("irreflexive rf ; rf^-1", 0),
        ("with w from W \\ IW", 9),
        ("with w from W \\ IW  empty [{w}] ; rf", 7),
        ("forall w in W \\ IW do empty [{w}] ; rf end", 1),
        (
            "procedure unread(S) = let S = S \\ IW  empty [S] ; rf end  call unread(W) as all",
            1,
        ),
        ("procedure p(r) = let rf = r end  call p(0)  empty rf", 0),
        ("if not \"other\" empty rf else empty 0 end", 0),
        (
            "let spare = nowhere and r = rf  let f(s) = spare  debug r  empty r",
            0,
        ),
        ("let spare = nowhere  empty try spare with 0", 3),
        ("let a, b = rf, po  empty a", 0),
        (
            "include \"cross.cat\"  let W = IW  include \"cross.cat\"  with o from generate_cos(0)",
            3,
        ),
        ("empty LS | X | (udr(rf) \\ M) | (M \\ IW \\ annot)", 3),
        ("let r = po*  ~empty r  show r, po as name  unshow r", 3),
    ] {
        assert_eq!(executions(model), expected, "{model}");
    }
}

#[test]
fn flags_come_only_from_allowed_executions() {
    let model = "flag ~empty [IW] ; rf as initial  flag ~empty [W \\ IW] ; rf as later
        undefined_unless empty [IW] ; rf as undefined  empty [IW] ; rf";
    let report = run(&cat(model), &litmus("", &STORES, "exists true"));
    assert_eq!(Vec::from_iter(report.flags), ["later"]);
}

#[test]
#[rustfmt::skip]
fn what_is_wrong_or_unsupported_is_an_error_with_its_place() {
    for (model, expected) in [
        ("let used = nonsense  let too = used  empty too", "model.cat:2:12: unknown name `nonsense`"),
        ("(* Nothing. *)", "model.cat: the model is empty"),
        ("acyclic co", "model.cat:2:9: unknown name `co`: `include"),
        ("let used = 0 ; W  empty used", "model.cat:2:16: expected a relation, found a set of events"),
        ("acyclic W", "model.cat:2:1: expected a relation"),
        ("empty po | R", "model.cat:2:12: expected a relation"),
        ("empty po(R)", "model.cat:2:7: expected a function"),
        ("transitive po", "model.cat:2:1: `transitive` starts no supported statement"),
        ("procedure rec p(r) = end", "model.cat:2:1: recursive procedures"),
        ("forall e in R do with w from W end", "model.cat:2:18: `with` inside `forall`"),
        ("call absent(po)", "model.cat:2:1: unknown procedure"),
        ("flag empty po", "model.cat:2:1: a flag needs a name"),
        ("acyclic (po", "model.cat:2:12: expected `)`"),
        ("include \"absent.cat\"", "model.cat:2:1: cannot find \"absent.cat\""),
        ("include \"./model.cat\"", "includes itself"),
        ("let rec f r = f r  empty f(po)", "nested too deeply"),
        ("let rec r = W \\ r  empty r", "does not settle"),
        (&format!("empty {}", "(".repeat(50_000)), "nested too deeply"),
        (&format!("empty po{}", "?".repeat(50_000)), "nested too deeply"),
        (&"let a = po\n".repeat(20_000), "the model is too large"),
        (&format!("procedure p() = end {} call p()", "procedure p() = call p() call p() end ".repeat(60)), "too large"),
    ] {
        let model = load(&[("model.cat", &format!("Title\n{model}"))], "");
        let test = litmus("", &STORES, "exists true");
        assert_refused(model.and_then(|model| model.run("t", &test)), expected);
    }
}

const FILES: [(&str, &str); 5] = [
    (
        "own.cfg",
        "# Comment\nmacros own.def\nbell own.bell\nmodel own.cat\nfontsize 8\n",
    ),
    (
        "own.def",
        "put(X,V) { __store{marked}(*X,V); }\nget(X) __load{marked}(*X)\n\
        full() { __fence{full-fence}; }\nodd() { __fence{odd}; }\nloop() loop()\n\
        take(L) { __lock(L); }\ntry(L) __trylock(L)\n\
        enter(S) __srcu{enter}(S)\nleave(S,V) { __srcu{leave}(S,V); }",
    ),
    (
        "own.bell",
        "enum Tags = 'marked || 'full-fence || 'enter || 'leave\ninstructions F[{'full-fence}]",
    ),
    (
        "own.cat",
        "include \"part.cat\"\nacyclic fencerel(Full-fence) | rf | co | fr
        empty LF \\ range([LKW] ; loc)
        flag ~empty different-values([Enter] ; po-loc ; [Leave]) as mismatch",
    ),
    ("part.cat", "include \"cos.cat\""),
];

#[test]
fn a_configuration_brings_its_own_macros_tags_and_files() {
    let model = load(&FILES, "").unwrap();
    let outcome = r"0:r0=0 /\ 1:r0=0";
    let fenced = [
        "put(x, 1); full(); r0 = get(y);",
        "put(y, 1); full(); r0 = get(x);",
    ];
    assert!(!allows(&model, "", &fenced, outcome));
    assert!(allows(
        &model,
        "",
        &[fenced[0], "put(y, 1); r0 = get(x);"],
        outcome
    ));
    assert!(!allows(&model, "", &["r0 = try(z);"], "0:r0=0"));
    assert!(allows(&model, "", &["r0 = try(z);", "take(z);"], "0:r0=0"));

    let attempt = |body| model.run("t", &litmus("", &[body], "exists true"));
    let flags = |body| attempt(body).unwrap().flags.len();
    assert_eq!(flags("r0 = enter(z); leave(z, r0);"), 0);
    assert_eq!(flags("r0 = enter(z); leave(z, r0 + 1);"), 1);
    let warnings = Vec::from_iter(attempt("odd();").unwrap().warnings);
    assert_eq!(warnings, ["t:3:39: the bell file declares no tag 'odd"]);
    assert_refused(
        attempt("smp_mb();"),
        "t:3:39: unknown macro or function `smp_mb`",
    );
    assert_refused(attempt("loop();"), "t:3:39: nested too deeply");
}

#[test]
fn a_configuration_that_cannot_be_honoured_is_refused() {
    for (text, expected) in [
        ("\nmodel absent.cat", "own.cfg:2:1: cannot find"),
        ("fontsize 8", "no model"),
        (
            "through all",
            "own.cfg:1:1: the setting `through` is not supported",
        ),
        (
            "model sc.cat\nmacro own.def",
            "own.cfg:2:1: the setting `macro` is not supported",
        ),
        ("conf own.cfg", "read twice"),
    ] {
        assert_refused(load(&[("own.cfg", text)], ""), expected);
    }
}

#[test]
fn the_settings_of_a_configuration_take_effect() {
    let conf = "local-conf more.cfg\nMODEL = \"own.cat\" # why\nskipchecks none, absent\nhexa true";
    let files = [
        ("own.cfg", conf),
        ("more.cfg", "unroll 11\nshow prop"),
        (
            "own.cat",
            "include \"sc.cat\" include \"blank.cat\" empty W as none",
        ),
        ("blank.cat", ""),
    ];
    let test = litmus("", &["while (r0 < 11) r0++;"], "locations [0:r0; x]");
    let report = run(&load(&files, "typo").unwrap(), &test);
    assert_eq!(report.states, ["0:r0=0xb; [x]=0x0;"]);
    let warnings = Vec::from_iter(report.warnings).join("\n");
    for expected in [
        "\"blank.cat\" is empty",
        "no check `absent`",
        "variant `typo`",
    ] {
        assert!(warnings.contains(expected), "{warnings}");
    }
}

#[test]
fn a_test_of_the_other_dialect_is_refused() {
    let attempt = |model, body| cat(model).run("t", &litmus("", &[body], "exists true"));
    let (c11, kernel) = ("atomic_store(x, 1);", "smp_store_release(x, 1);");
    assert_refused(
        attempt("include \"rc11.cat\"", kernel),
        "t:3:39: a Linux kernel",
    );
    assert_refused(attempt("include \"lkmm.cat\"", c11), "t:3:39: a C11 atomic");
    for body in [c11, kernel] {
        assert_eq!(attempt("include \"sc.cat\"", body).unwrap().satisfying, 1);
    }
}

#[test]
fn a_variant_in_a_test_is_for_that_test_only() {
    let model = cat("flag ~empty rmw as split  if \"mine\" flag empty 0 as mine end");
    let test = litmus("", &["atomic_exchange(x, 1);"], "exists true");
    let flags = |line| run(&model, &test.replacen('\n', line, 1)).flags;
    assert_eq!(
        Vec::from_iter(flags("\nVariant=NoRMW,mine\n")),
        ["mine", "split"]
    );
    assert!(flags("\nVariant of the classic test\n").is_empty());
}

/// Kernels since 6.15 put one tag on both events of an update, and sort them out in the model.
#[test]
fn tags_reach_the_model_as_the_macro_file_gives_them() {
    let files = [
        ("own.cfg", "macros own.def\nbell own.bell\nmodel own.cat\nvariant lkmmv2"),
        ("own.def", "cas(X,A,B) __cmpxchg{FULL}(X,A,B)\nget(X) __load{cookie,gen-2}(*X)"),
        ("own.bell", "enum A = 'FULL || 'cookie || 'gen-2  instructions SRCU[A]"),
        (
            "own.cat",
            "include \"sc.cat\"  empty F  flag ~empty [FULL] ; rmw ; [FULL] as done
             flag ~empty (FULL & RMW) \\ udr(rmw) as failed  flag ~empty R & Cookie & Gen-2 as both",
        ),
    ];
    let model = load(&files, "").unwrap();
    for (body, flag) in [
        ("cas(x, 0, 1);", "done"),
        ("cas(x, 1, 2);", "failed"),
        ("get(x);", "both"),
    ] {
        let report = run(&model, &litmus("", &[body], "exists true"));
        assert_eq!(Vec::from_iter(report.flags), [flag]);
        assert!(report.warnings.is_empty());
    }
}
