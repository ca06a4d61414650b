//! Which files a proof hashes.
//!
//! A list of the files that a client runs through would miss one sooner or later. So a proof hashes
//! every source of the locks, clients and data types, and leaves out only what is provably another
//! target's: a file that such a target owns, and none of whose items is named by the code at hand.

use crate::command::Target;
use crate::source::{self, EMBEDDED};
use proc_macro2::{TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

/// The keywords after which an item's name follows.
const DECLARERS: [&str; 10] = [
    "const",
    "enum",
    "fn",
    "macro_rules",
    "mut",
    "static",
    "struct",
    "trait",
    "type",
    "union",
];

/// The names in a file.
#[derive(Default)]
struct Names {
    /// Those through which other files can reach its code.
    offered: BTreeSet<String>,
    mentioned: BTreeSet<String>,
}

static NAMES: LazyLock<BTreeMap<&str, Names>> = LazyLock::new(|| {
    let sources = EMBEDDED.iter().filter(|(file, _)| file.ends_with(".rs"));
    sources.map(|&(file, text)| (file, names(text))).collect()
});

/// The files that the proof of `target` hashes, where `all` are the targets that there are.
pub fn files(target: &Target, all: &[Target]) -> BTreeSet<&'static str> {
    let owned: BTreeSet<_> = all.iter().flat_map(Target::files).collect();
    let shared = NAMES.keys().filter(|file| !owned.contains(*file));
    let mut files = reachable(target.dependencies());
    files.extend(shared);
    files.retain(|file| source::embedded(file).is_some());
    files
}

/// `files`, and those that they name an item of, directly or not.
fn reachable(mut files: BTreeSet<&'static str>) -> BTreeSet<&'static str> {
    let mut pending = Vec::from_iter(files.iter().copied());
    while let Some(file) = pending.pop() {
        // The table names every lock. A lock that is used through it has atomic accesses, and a
        // proof fails if a client reaches one outside the target's `sources` and `uses`.
        let Some(user) = NAMES.get(file).filter(|_| !is_table(file)) else {
            continue;
        };
        for (&other, names) in NAMES.iter() {
            // The locks cannot call the clients, whatever names they share.
            let is_visible = other.starts_with("locks/") || !file.starts_with("locks/");
            if is_visible && !names.offered.is_disjoint(&user.mentioned) && files.insert(other) {
                pending.push(other);
            }
        }
    }
    files
}

fn is_table(file: &str) -> bool {
    file.starts_with("locks/src/table")
}

fn names(text: &str) -> Names {
    let stream: TokenStream = text.parse().unwrap_or_default();
    let mut names = Names::default();
    let mut previous = String::new();
    let mut is_public = false;
    for token in stream.clone() {
        match token {
            TokenTree::Ident(word) => {
                let word = word.to_string();
                is_public |= word == "pub" || word == "macro_rules";
                let is_name = DECLARERS.contains(&&*previous) && !DECLARERS.contains(&&*word);
                // `impl Trait for Type` adds code to a type, wherever that is declared.
                if is_name && std::mem::take(&mut is_public) || previous == "for" {
                    names.offered.insert(word.clone());
                }
                previous = word;
            }
            TokenTree::Punct(mark) if mark.as_char() == '!' => {}
            _ => previous.clear(),
        }
    }
    collect_words(stream, &mut names.mentioned);
    names
}

fn collect_words(stream: TokenStream, words: &mut BTreeSet<String>) {
    for token in stream {
        match token {
            TokenTree::Ident(word) => _ = words.insert(word.to_string()),
            TokenTree::Group(group) => collect_words(group.stream(), words),
            _ => {}
        }
    }
}
