//! Finds the places where C and C++ source gives an ordering, or could.
//!
//! It reads the text as it is written, macros unexpanded, and may be wrong: the search keeps only
//! the changes that compile, and that change an access which the program makes.

use std::collections::BTreeMap;
use std::ops::Range;
use vsyncer_engine::Mode::{self, *};

const NAMES: [(Mode, &str); 6] = [
    (Relaxed, "relaxed"),
    (Acquire, "acquire"),
    (Release, "release"),
    (AcqRel, "acq_rel"),
    (SeqCst, "seq_cst"),
    (Acquire, "consume"),
];

const ANY: &[Mode] = &[Relaxed, Acquire, Release, AcqRel, SeqCst];
const LOADS: &[Mode] = &[Relaxed, Acquire, SeqCst];
const STORES: &[Mode] = &[Relaxed, Release, SeqCst];

/// The operations that have a form without an ordering, and their arguments besides the object.
const IMPLICIT: &[(&str, usize)] = &[
    ("load", 0),
    ("store", 1),
    ("exchange", 1),
    ("fetch_add", 1),
    ("fetch_sub", 1),
    ("fetch_or", 1),
    ("fetch_and", 1),
    ("fetch_xor", 1),
    ("compare_exchange_weak", 2),
    ("compare_exchange_strong", 2),
    ("test_and_set", 0),
    ("flag_test_and_set", 0),
    ("flag_clear", 0),
];

/// One ordering, or the two of a compare-exchange that is written without any.
pub struct Slot {
    pub offset: usize,
    /// The function that it is passed to, if that is plain from the text.
    pub call: String,
    /// For each ordering, what is written, and what it may be.
    pub orderings: Vec<(Mode, &'static [Mode])>,
    form: Form,
}

enum Form {
    /// This text is replaced by a name with the given beginning.
    Written(Range<usize>, String),
    /// Arguments are added before the parenthesis at `close`, and `_explicit` to a function's name.
    Implicit {
        name_end: Option<usize>,
        close: usize,
        has_arguments: bool,
    },
}

/// Names such as `ACQ` that stand for one ordering, and say so. With each goes the beginning of the
/// name that it stands for.
pub type Aliases = BTreeMap<String, (Mode, String)>;

struct Token<'a> {
    text: &'a str,
    start: usize,
}

/// Words and single marks, without comments and literals.
fn tokens(text: &str) -> Vec<Token<'_>> {
    let (bytes, mut tokens, mut start) = (text.as_bytes(), Vec::new(), 0);
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    while let Some(&first) = bytes.get(start) {
        let rest = &text[start..];
        let through = |end: &str| {
            rest[2..]
                .find(end)
                .map_or(rest.len(), |index| index + 2 + end.len())
        };
        let (length, is_token) = match first {
            _ if rest.starts_with("//") => (through("\n"), false),
            _ if rest.starts_with("/*") => (through("*/"), false),
            b'"' | b'\'' => {
                let mut escaped = true;
                let mut ends = |byte: u8| {
                    !std::mem::replace(&mut escaped, false) && {
                        escaped = byte == b'\\';
                        byte == first || byte == b'\n'
                    }
                };
                (
                    rest.bytes()
                        .position(&mut ends)
                        .map_or(rest.len(), |index| index + 1),
                    true,
                )
            }
            _ if is_word(&first) => (rest.bytes().take_while(is_word).count(), true),
            _ => (1, !first.is_ascii_whitespace() && first != b'\\'),
        };
        if is_token {
            tokens.push(Token {
                text: &rest[..length],
                start,
            });
        }
        start += length;
    }
    tokens
}

/// The ordering that the token at `index` names, and the part of the token before the ordering's own name.
fn literal<'a>(tokens: &[Token<'a>], index: usize) -> Option<(Mode, &'a str)> {
    let text = tokens[index].text;
    let is_scoped =
        index >= 3 && tokens[index - 3].text == "memory_order" && tokens[index - 1].text == ":";
    NAMES.iter().find_map(|&(mode, name)| {
        let prefix = text
            .strip_suffix(name)
            .filter(|prefix| prefix.ends_with("memory_order_") || prefix.is_empty() && is_scoped);
        Some((
            mode,
            prefix.or(text
                .strip_suffix(&name.to_uppercase())
                .filter(|prefix| *prefix == "__ATOMIC_"))?,
        ))
    })
}

fn spell(prefix: &str, mode: Mode) -> String {
    let name = NAMES
        .iter()
        .find(|known| known.0 == mode)
        .map_or("", |known| known.1);
    format!(
        "{prefix}{}",
        if prefix == "__ATOMIC_" {
            name.to_uppercase()
        } else {
            name.to_owned()
        }
    )
}

/// The alias that the ordering at `index` defines, by `#define NAME` or `NAME =`.
fn defined_alias<'a>(tokens: &[Token<'a>], index: usize, mode: Mode) -> Option<&'a str> {
    let is_qualifier = |token: &&Token| ["std", ":", "(", "memory_order"].contains(&token.text);
    let mut before = tokens[..index]
        .iter()
        .rev()
        .skip_while(is_qualifier)
        .map(|token| token.text);
    let name = match (before.next()?, before.next()?) {
        (name, "define") | ("=", name) => name,
        _ => return None,
    };
    let endings: &[&str] = match mode {
        Relaxed => &["relaxed", "rlx"],
        Acquire => &["acquire", "acq", "consume"],
        Release => &["release", "rel"],
        AcqRel => &["acq_rel", "acqrel"],
        SeqCst => &["seq_cst", "seqcst", "seq", "sc"],
    };
    endings
        .iter()
        .any(|ending| name.to_lowercase().ends_with(ending))
        .then_some(name)
}

pub fn aliases(text: &str) -> Aliases {
    let tokens = tokens(text);
    let alias = |index| {
        let (mode, prefix) = literal(&tokens, index)?;
        let is_qualified = prefix.is_empty()
            || tokens[..index]
                .last()
                .is_some_and(|token| token.text == ":");
        let prefix = if is_qualified {
            "std::memory_order_"
        } else {
            prefix
        };
        Some((
            defined_alias(&tokens, index, mode)?.to_owned(),
            (mode, prefix.to_owned()),
        ))
    };
    (0..tokens.len()).filter_map(alias).collect()
}

/// `position` counts the orderings before this one in the call.
fn allowed(call: &str, position: usize) -> &'static [Mode] {
    match call {
        _ if call.contains("compare_exchange") && position > 0 => LOADS,
        _ if !IMPLICIT.iter().any(|known| known.0 == call) && !call.contains("atomic_") => ANY,
        _ if call.contains("load") => LOADS,
        _ if call.contains("store") || call.contains("clear") => STORES,
        _ => ANY,
    }
}

/// A bracket that has been opened.
struct Open {
    index: usize,
    commas: usize,
    orderings: usize,
}

pub fn slots(text: &str, aliases: &Aliases) -> Vec<Slot> {
    let (tokens, mut slots, mut open) = (tokens(text), Vec::new(), Vec::<Open>::new());
    let word = |index: Option<usize>| {
        index
            .and_then(|index| tokens.get(index))
            .map_or("", |token| token.text)
    };
    for (index, token) in tokens.iter().enumerate() {
        let (previous, next) = (word(index.checked_sub(1)), word(Some(index + 1)));
        match token.text {
            "(" | "{" | "[" => open.push(Open {
                index,
                commas: 0,
                orderings: 0,
            }),
            "," => open
                .last_mut()
                .into_iter()
                .for_each(|call| call.commas += 1),
            ")" | "}" | "]" => slots.extend(
                open.pop()
                    .filter(|_| token.text == ")")
                    .and_then(|call| implicit(&tokens, &call, index)),
            ),
            _ => {}
        }
        let own = literal(&tokens, index).map(|(mode, prefix)| (mode, prefix.to_owned()));
        let Some((mode, prefix)) = own.or_else(|| aliases.get(token.text).cloned()) else {
            continue;
        };
        let mut before = tokens[..index]
            .iter()
            .rev()
            .map(|token| token.text)
            .skip_while(|text| ["std", ":", "memory_order"].contains(text));
        let is_tested = matches!(
            (before.next(), before.next()),
            (Some("case"), _) | (Some("="), Some("=" | "!" | "<" | ">"))
        );
        let is_named = ["define", "undef", "ifdef", "ifndef", "using", "."].contains(&previous)
            || ["=", "!", "("].contains(&next);
        if is_tested || is_named || defined_alias(&tokens, index, mode).is_some() {
            continue;
        }
        let call = open
            .last_mut()
            .filter(|call| tokens[call.index].text == "(");
        let (name, position) = call.map_or(("", 0), |call| {
            call.orderings += 1;
            (word(call.index.checked_sub(1)), call.orderings - 1)
        });
        let form = Form::Written(token.start..token.start + token.text.len(), prefix);
        slots.push(Slot {
            offset: token.start,
            call: name.to_owned(),
            orderings: vec![(mode, allowed(name, position))],
            form,
        });
    }
    slots.sort_by_key(|slot| slot.offset);
    slots
}

/// The slot of a call such as `atomic_load(&x)` or `x.load()`, which ends at the token `close`.
fn implicit(tokens: &[Token], call: &Open, close: usize) -> Option<Slot> {
    let (before, name) = (
        tokens.get(call.index.checked_sub(2)?)?.text,
        &tokens[call.index - 1],
    );
    let is_method = [".", ">"].contains(&before);
    let operation = if is_method {
        name.text
    } else {
        name.text
            .strip_prefix("atomic_")
            .filter(|_| before != "define")?
    };
    let arguments = if close == call.index + 1 {
        0
    } else {
        call.commas + 1
    };
    IMPLICIT.iter().find(|&&(known, count)| {
        known == operation && count + usize::from(!is_method) == arguments
    })?;
    let count = if operation.starts_with("compare") {
        2
    } else {
        1
    };
    let name_end = (!is_method).then_some(name.start + name.text.len());
    Some(Slot {
        offset: name.start,
        call: name.text.to_owned(),
        orderings: (0..count)
            .map(|position| (SeqCst, allowed(name.text, position)))
            .collect(),
        form: Form::Implicit {
            name_end,
            close: tokens[close].start,
            has_arguments: arguments > 0,
        },
    })
}

impl Slot {
    /// The replacements that give it `modes`. None adds or removes a line.
    pub fn edits(
        &self,
        text: &str,
        modes: &[Mode],
        aliases: &Aliases,
        is_cxx: bool,
    ) -> Vec<(Range<usize>, String)> {
        if modes
            .iter()
            .eq(self.orderings.iter().map(|(written, _)| written))
        {
            return Vec::new();
        }
        match &self.form {
            Form::Written(range, prefix) => {
                let sibling = aliases.iter().find(|(_, alias)| {
                    alias.0 == modes[0] && aliases.contains_key(&text[range.clone()])
                });
                vec![(
                    range.clone(),
                    sibling.map_or_else(|| spell(prefix, modes[0]), |(name, _)| name.clone()),
                )]
            }
            &Form::Implicit {
                name_end,
                close,
                has_arguments,
            } => {
                let prefix = if is_cxx {
                    "std::memory_order_"
                } else {
                    "memory_order_"
                };
                let names =
                    Vec::from_iter(modes.iter().map(|&mode| spell(prefix, mode))).join(", ");
                let added = (
                    close..close,
                    format!("{}{names}", if has_arguments { ", " } else { "" }),
                );
                name_end
                    .map(|end| (end..end, "_explicit".to_owned()))
                    .into_iter()
                    .chain([added])
                    .collect()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn relaxed(text: &str) -> String {
        let aliases = aliases(text);
        let edits = |slot: &Slot| {
            slot.edits(
                text,
                &vec![Relaxed; slot.orderings.len()],
                &aliases,
                text.contains("std"),
            )
        };
        super::super::edited(text, slots(text, &aliases).iter().flat_map(edits).collect())
    }

    #[test]
    fn orderings_are_rewritten_in_the_style_of_the_source() {
        for (old, new) in [
            (
                "f(p, __ATOMIC_SEQ_CST); // __ATOMIC_ACQUIRE",
                "f(p, __ATOMIC_RELAXED); // __ATOMIC_ACQUIRE",
            ),
            (
                "x.load(std::memory_order::acquire)",
                "x.load(std::memory_order::relaxed)",
            ),
            (
                "; atomic_store(&x, atomic_load(f(a, b)))",
                "; atomic_store_explicit(&x, atomic_load_explicit(f(a, b), memory_order_relaxed), memory_order_relaxed)",
            ),
            (
                "std; x->compare_exchange_weak(a, b)",
                "std; x->compare_exchange_weak(a, b, std::memory_order_relaxed, std::memory_order_relaxed)",
            ),
            (
                "#define ACQ __ATOMIC_ACQUIRE\nf(ACQ)",
                "#define ACQ __ATOMIC_ACQUIRE\nf(__ATOMIC_RELAXED)",
            ),
            (
                "#define UNLOCK memory_order_release\nf(UNLOCK)",
                "#define UNLOCK memory_order_relaxed\nf(UNLOCK)",
            ),
        ] {
            assert_eq!(relaxed(old), new);
        }
        for same in [
            "case memory_order_acquire:",
            "m == std::memory_order_release",
            r#"puts("\" memory_order_acquire é")"#,
            "/* é",
            "'",
        ] {
            assert_eq!(relaxed(same), same);
        }
    }
}
