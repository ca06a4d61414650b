//! Mutated tests, models, macro files and configurations give a result or an error, never a panic.

use crate::generate::{C11, KERNEL, seeds, test};
use crate::{built_in, load};
use fastrand::Rng;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;
use vsyncer_litmus::Speedcheck;

const PATIENCE: Duration = Duration::from_millis(100);

const EVERY_FEATURE: &str = r#"C all
"A description" and some prose
Variant=normw
Unroll=1
{ int a[3] = {1, 2, 3}; int *p = &a[1]; [x] = -1; 0:r1 = x; y = 0 }
P0(int *a, int **p, atomic_int *x, mtx_t *m) {
  for (int i = 0; i < 1; i++) { if (a[i] == 2) continue; else break; }
  mtx_lock(m); *p += 1; mtx_unlock(m); (* why *)
  do { r0 = atomic_fetch_add(p, 1) - a; } while (*x + *y > 0 && !r1);
}
P1(int *y) { int r2 = *y ? ~1 << 2 : 3 % (int) 2; atomic_store(&a[r2 & 1], r2); return; }
regions: x:global
locations [a; p;] filter ~(y=3) exists (a[1]=2 \/ 0:r1=x => 1:r2 != 0)"#;

const EVERY_FORM: &str = r#"C "title" include "cos.cat" enum E = 'a || 'b instructions R[E]
    let rec f S = match S with || {} -> 0 || e ++ rest -> ({e} * {e}) | f rest end
    let a, b = (po, rf)  let g = fun (r, s) -> try r ; s^-1 with nowhere
    procedure p(r) = irreflexive r+ as inner end  call p(g(a, b) & f(W))
    forall t in E do empty match t with 'a -> tag2events t || _ -> {} end end
    with o from linearisations(F, po)  if "v" && not "w" empty o else acyclic o? \ id end
    flag ~empty (if R subset M then cross(map (fun c -> {c * c}) (partition W)) else {}) as n
    let rec x = rf | (x ; y) and y = ~x* & loc  undefined_unless empty x & y show x as z"#;

const WORDS: &str = r#"( ) { } [ ] ; , = * & - + ~ ? : ' " (* *) /* // \ | || ++ -> ^-1 << # _ 0
    -1 255 257 65536 2147483647 4294967295 é € let rec in with fun match end if else while break
    P0 P1 int void exists filter locations x[1] __load{ __srcu __lock(x) rf co W {} include"#;

/// Cuts, repeats, replaces and inserts words and marks.
fn mutate(rng: &mut Rng, text: &str) -> String {
    let is_mark = |c: char| !c.is_alphanumeric() && c != '_';
    let mut pieces = Vec::new();
    for piece in text.split_inclusive(is_mark) {
        let (word, mark) = piece.split_at(piece.trim_end_matches(is_mark).len());
        pieces.extend([word, mark].into_iter().filter(|part| !part.is_empty()));
    }
    for _ in 0..rng.usize(1..4) {
        let (at, from) = (rng.usize(..pieces.len()), rng.usize(..pieces.len()));
        let span = from..pieces.len().min(from + rng.usize(1..12));
        let word = rng
            .choice(Vec::from_iter(WORDS.split_whitespace()))
            .unwrap();
        match rng.usize(..8) {
            0 if span.len() < pieces.len() => drop(pieces.drain(span)),
            1 => drop(pieces.splice(at..at, pieces[span].to_vec())),
            2 => pieces.insert(at, word),
            3 => pieces[at] = word,
            // A word in place of a word often still parses, and so reaches the evaluators.
            _ => {
                let is_word = |piece: &&str| !piece.starts_with(is_mark);
                let other = pieces[from..].iter().copied().find(is_word).unwrap_or(word);
                if let Some(piece) = pieces[at..].iter_mut().find(|piece| is_word(piece)) {
                    *piece = other;
                }
            }
        }
    }
    pieces.concat()
}

/// `attempt` tells whether its input was accepted.
fn fuzz(usual: u64, original: impl Fn(u64) -> String, attempt: impl Fn(u64, &str) -> bool) {
    let (seeds, mut accepted) = (seeds(0..usual), 0);
    for seed in seeds.clone() {
        let text = mutate(&mut Rng::with_seed(seed), &original(seed));
        let outcome = catch_unwind(AssertUnwindSafe(|| attempt(seed, &text)));
        accepted += usize::from(outcome.unwrap_or_else(|_| panic!("seed {seed}:\n{text}")));
    }
    assert!(
        accepted > seeds.count() / 100,
        "only {accepted} got past the parser"
    );
}

#[test]
fn tests() {
    let models = [
        built_in("rc11"),
        built_in("imm").speedcheck(Speedcheck::States),
        built_in("lkmm"),
    ];
    let models = models.map(|model| model.timeout(PATIENCE));
    let original = |seed| match seed % 6 {
        2 | 5 => test(seed, KERNEL, 4),
        0 => test(seed, C11, 4),
        1 | 3 => EVERY_FEATURE.replace("Variant", "Key"),
        _ => EVERY_FEATURE.into(),
    };
    fuzz(3000, original, |seed, text| {
        models[seed as usize % 3].run("t", text).is_ok()
    });
}

#[test]
fn models() {
    let originals = [
        EVERY_FORM,
        include_str!("../../models/lkmm.cat"),
        include_str!("../../models/stdlib.cat"),
        EVERY_FORM,
    ];
    let original = |seed| originals[seed as usize % originals.len()].into();
    fuzz(1000, original, |seed, text| {
        let choice = [Speedcheck::False, Speedcheck::States, Speedcheck::Fast][seed as usize % 3];
        let model = load(&[("model.cat", text)], "");
        let model = model.map(|model| model.timeout(PATIENCE).speedcheck(choice));
        model
            .and_then(|model| model.run("t", &test(seed, KERNEL, 3)))
            .is_ok()
    });
}

#[test]
fn macro_files_and_configurations() {
    let conf = "macros own.def\nbell lkmm.bell\nmodel = lkmm.cat\nvariant a,b\nunroll 1\ninclude .";
    let macros = String::from_iter(
        include_str!("../../models/lkmm.def")
            .split_inclusive('\n')
            .take(34),
    );
    let macros =
        macros + "xchg_relaxed(X,V) __xchg{once}(X,V) xchg_acquire(X,V) __xchg{acquire}(X,V)";
    let original = |seed| {
        if seed % 3 == 0 {
            conf.into()
        } else {
            macros.clone()
        }
    };
    fuzz(300, original, |seed, text| {
        let (conf, macros) = if seed % 3 == 0 {
            (text, &*macros)
        } else {
            (conf, text)
        };
        let model = load(&[("own.cfg", conf), ("own.def", macros)], "");
        model
            .and_then(|model| model.timeout(PATIENCE).run("t", &test(seed, KERNEL, 3)))
            .is_ok()
    });
}
