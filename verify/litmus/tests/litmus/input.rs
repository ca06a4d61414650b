//! Files as people save them, and files that are wrong.

use crate::{assert_refused, built_in, litmus, run};

const TIDY: &str = r"C MP
{ x = 0; }
P0(int *x, int *y) {
  WRITE_ONCE(*x, 1);
  WRITE_ONCE(*y, 1);
}
P1(int *x, int *y) {
  int r0 = READ_ONCE(*y);
  int r1 = READ_ONCE(*x);
}
exists (1:r0=1 /\ 1:r1=0)
";

const UNTIDY: &str = r#"
// A licence line.
A title, which isn't a comment
C	MP.litmus (* After the name; it's (* nested *), and quotes READ_ONCE(*x) *)
"A { description"
P0 (the writer) calls WRITE_ONCE(*x, 1) on {x, y}; see "tests/*.litmus
Cycle=Rfe PodRR Fre PodWW
Generator=diy7 (version 7.57)
{ (* none *) [ x ]=0 /* café */ }
P0 ( volatile int * x , _Atomic(int)* y ) { (* here too *)
  WRITE_ONCE ( * x , 1 ) ; WRITE_ONCE(* y,1); // (* not open
}
(* Between threads. *)
void P1(struct s *x,int*y){int r0,r1;r0=READ_ONCE(*y);;{r1=READ_ONCE(*x);}}
regions: x:global, y:local
exists(* why *)
  (P1 : r0 == 1/\1:r1=0); (**)"#;

#[test]
fn spacing_comments_and_encodings_change_nothing() {
    let model = built_in("lkmm");
    let expected = run(&model, TIDY);
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        let text = format!("\u{feff}{UNTIDY}");
        Vec::from_iter(text.encode_utf16().flat_map(bytes))
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in [
        UNTIDY.into(),
        format!("\u{feff}{}", UNTIDY.replace('\n', "\r\n")).into(),
        UNTIDY.replace('\n', "\r").into(),
        UNTIDY.replace(' ', "\u{a0}").into(),
        UNTIDY.chars().map(|latin1| latin1 as u8).collect(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(model.run_file(&file), Ok(expected.clone()));
    }
}

#[test]
#[rustfmt::skip]
fn an_error_names_its_line_and_column() {
    let model = built_in("lkmm");
    for (from, to, expected) in [
        ("C MP", "X86 MP", "t:1:1: expected `C`"),
        ("x = 0;", "x = 0; x = 1;", "t:2:10: [x] is given two"),
        ("x = 0;", "x[2] = 1;", "t:2:3: `x` has no element 2"),
        ("x = 0;", "int x[1] = {1, 2};", "t:2:7: `x` has no element 1"),
        ("x = 0;", "int x[300];", "t:2:7: too many locations"),
        ("(*x, 1)", "(x->a, 1)", "t:4:15: members of structures"),
        ("WRITE_ONCE(*x, 1)", "break", "t:4:3: `break` and `continue` belong in a loop"),
        ("(*x, 1);", "(*x, 1)", "t:5:3: expected `;`, found `WRITE_ONCE`"),
        ("(*x, 1)", "(*x)", "t:4:3: `WRITE_ONCE` takes 2 arguments, not 1"),
        ("(*x, 1)", "(x, 1)", "t:4:14: expected an object"),
        ("(*x, 1)", "(*x, 4294967296)", "t:4:18: `4294967296` is not a 32-bit"),
        ("(*x, 1)", "(*x, @)", "t:4:18: unexpected character '@'"),
        ("WRITE_ONCE(*x", "WRITE_TWICE(*x", "t:4:3: unknown macro or function `WRITE_TWICE`"),
        ("WRITE_ONCE(*x, 1)", "goto out", "t:4:3: `goto` is not supported"),
        ("P1", "P2", "t:7:1: expected `P1`"),
        ("P1", "/* P1", "t:7:1: this comment is never closed"),
        ("1:r1=0)", "2:r1=0)", "t:11:19: there is no thread P2"),
        ("1:r1=0)", "1:r1=0", "t:12:1: expected `)`, found the end of the file"),
        ("1:r1=0)", "1:r1=0) exists x=1", "t:11:27: a test has at most one"),
    ] {
        assert_refused(model.run("t", &TIDY.replace(from, to)), expected);
    }
    let c11 = |body, condition| built_in("rc20").run("t", &litmus("", &[body], condition));
    assert_refused(c11("atomic_load_explicit(x, relaxed);", "exists x=0"), "t:3:63: expected a memory order");
    assert_refused(c11("atomic_load(w);", "exists x=0"), "t:3:51: `w` is not declared");
    assert_refused(c11("r0 = atomic_load(x);", "exists 0:r1=0"), "t:4:8: `0:r1` is not declared");
    assert_refused(model.run_file("no-such.litmus"), "no-such.litmus: cannot be read");
}

#[test]
fn an_unknown_name_in_a_kernel_test_is_zero_with_a_warning() {
    let report = run(&built_in("lkmm"), &TIDY.replace("1:r1=0", "1:r7=0"));
    let expected = "test.litmus:11:19: `1:r7` is not declared, and starts as 0";
    assert_eq!(Vec::from_iter(report.warnings), [expected]);
    assert_eq!(report.satisfying, 2);
}

#[test]
fn no_prefix_of_a_file_panics_or_changes_its_condition() {
    let model = built_in("lkmm");
    let whole = run(&model, TIDY);
    for (end, _) in UNTIDY.char_indices() {
        match model.run("t", &UNTIDY[..end]) {
            Ok(report)
                if report
                    .warnings
                    .iter()
                    .any(|w| w.contains("no final condition")) => {}
            Ok(report) => assert_eq!(report, whole, "{}", &UNTIDY[..end]),
            Err(error) => assert!(error.to_string().starts_with("t:"), "{error}"),
        }
    }
}

#[test]
fn oversized_and_deeply_nested_files_are_refused() {
    let model = built_in("lkmm");
    let refuse = |body: String, condition: String, expected| {
        assert_refused(model.run("t", &litmus("", &[body], &condition)), expected);
    };
    let (many, none) = (|text: &str| text.repeat(50_000), || "exists x=0".to_owned());
    for deep in [
        "(", "{", "!", "*", "1+", "r=", "f(", "if(1)", "(int)", "1?1:",
    ] {
        refuse(many(deep) + "1;", none(), "nested too deeply");
    }
    for deep in ["(", "~", "x=1=>"] {
        refuse(
            String::new(),
            format!("exists {}", many(deep)),
            "nested too deeply",
        );
    }
    refuse(
        " ".repeat(1 << 20),
        none(),
        "too large: the limit is 1048576 bytes",
    );
    refuse(many("r=1;"), none(), "this thread is too large");
    refuse("smp_mb();".repeat(300), none(), "too many events");
    refuse("if (*x) r=1;".repeat(16), none(), "too many paths");
    assert_refused(
        model.run("t", &litmus("", &[""; 33], "")),
        "too many threads",
    );
    let most = litmus("", &[""; 32], &none());
    assert_eq!(run(&built_in("sc"), &most).satisfying, 1);
}
