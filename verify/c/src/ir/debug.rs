//! Debug information: source positions, and the names and types of variables.
//!
//! It only serves reports, so a node that makes no sense is treated as absent.

use super::tokens::{Token, Tokens, unescape_text};
use crate::code::{Place, PlaceId};
use rustc_hash::{FxHashMap, FxHashSet};
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use vsyncer_engine::Position;

pub type NodeId = u32;

/// How many links from node to node are followed, which ends cycles.
pub const MAX_LINKS: usize = 64;

/// The text of each metadata node. Few are ever needed, so they are parsed on demand.
#[derive(Default)]
pub struct DebugInfo(FxHashMap<NodeId, Box<str>>);

pub struct Node<'a> {
    /// Such as `DILocation`; empty for a list.
    pub kind: &'a str,
    /// The tokens of each field. A list's fields have no names.
    fields: Vec<(&'a str, Token<'a>)>,
}

impl DebugInfo {
    pub(super) fn add(&mut self, line: &str) {
        if let Some((id, text)) = line[1..].split_once(" = ")
            && let Ok(id) = id.parse()
        {
            self.0
                .insert(id, text.trim_start_matches("distinct ").into());
        }
    }

    pub fn node(&self, id: NodeId) -> Option<Node<'_>> {
        let mut tokens = Tokens::new(self.0.get(&id)?).ok()?;
        let Token::Metadata(kind) = tokens.take() else {
            return None;
        };
        let mut fields = Vec::new();
        while matches!(tokens.take(), Token::Mark(b'(' | b'{' | b',')) {
            let name = if kind.is_empty() {
                ""
            } else {
                tokens.word().unwrap_or_default()
            };
            tokens.accept_mark(b':');
            while !matches!(tokens.peek(), Token::Mark(b',' | b')' | b'}')) {
                fields.push((name, tokens.peek()));
                tokens.skip().ok()?;
            }
        }
        Some(Node { kind, fields })
    }

    pub fn follow(&self, node: &Node, field: &str) -> Option<Node<'_>> {
        self.node(node.link(field)?)
    }

    /// The structs, classes and unions of `bytes` bytes.
    pub fn records_of_size(&self, bytes: u64) -> Vec<NodeId> {
        let size = format!(" size: {},", bytes * 8);
        let is_record = |text: &str| {
            text.starts_with("!DICompositeType")
                && !text.contains("DW_TAG_array_type")
                && !text.contains("DW_TAG_enum")
        };
        let records = self
            .0
            .iter()
            .filter(|(_, text)| is_record(text) && text.contains(&size));
        let mut ids: Vec<_> = records.map(|(&id, _)| id).collect();
        ids.sort_unstable();
        ids
    }

    /// The path of the file that `node` is in.
    pub fn file_of(&self, node: &Node) -> Option<String> {
        let file = self.follow(node, "file")?;
        let (name, directory) = (
            file.text("filename")?,
            file.text("directory").unwrap_or_default(),
        );
        let path = Path::new(&directory).join(name);
        let here = std::env::current_dir().unwrap_or_default();
        Some(
            path.strip_prefix(here)
                .unwrap_or(&path)
                .to_string_lossy()
                .into_owned(),
        )
    }
}

impl<'a> Node<'a> {
    fn field(&self, name: &str) -> Option<Token<'a>> {
        self.fields
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, token)| *token)
    }

    pub fn link(&self, name: &str) -> Option<NodeId> {
        linked(self.field(name)?)
    }

    pub fn word(&self, name: &str) -> Option<&'a str> {
        match self.field(name)? {
            Token::Word(word) => Some(word),
            _ => None,
        }
    }

    pub fn has_flag(&self, flag: &str) -> bool {
        self.fields.contains(&("flags", Token::Word(flag)))
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        self.word(name)?.parse().ok()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        match self.field(name)? {
            Token::Text(text) => Some(unescape_text(text)),
            _ => None,
        }
    }

    pub fn items(&self) -> Vec<NodeId> {
        self.fields
            .iter()
            .filter_map(|(_, token)| linked(*token))
            .collect()
    }
}

fn linked(token: Token) -> Option<NodeId> {
    match token {
        Token::Metadata(id) => id.parse().ok(),
        _ => None,
    }
}

/// Whether a file belongs to the compiler, or to the C or C++ standard library.
pub fn is_library(path: &str) -> bool {
    let is_installed =
        path.starts_with("/usr/") || path.starts_with("/opt/") || path.starts_with("/nix/");
    is_installed
        && ["/c++/", "/clang/", "/bits/"]
            .iter()
            .any(|part| path.contains(part))
}

/// The engine's positions name their files for ever, so each name is leaked, once.
fn intern(path: &str) -> &'static str {
    static PATHS: LazyLock<Mutex<FxHashSet<&'static str>>> = LazyLock::new(Mutex::default);
    let mut paths = PATHS.lock().unwrap_or_else(PoisonError::into_inner);
    paths.get(path).copied().unwrap_or_else(|| {
        let leaked = &*String::leak(path.to_owned());
        paths.insert(leaked);
        leaked
    })
}

/// Collects the places of a module's instructions.
pub(super) struct Places<'d> {
    debug: &'d DebugInfo,
    ir_path: &'static str,
    list: Vec<Place>,
    by_node: FxHashMap<NodeId, PlaceId>,
    scopes: FxHashMap<NodeId, Option<Place>>,
}

impl<'d> Places<'d> {
    pub fn new(debug: &'d DebugInfo, ir_path: &str) -> Self {
        Self {
            debug,
            ir_path: intern(ir_path),
            list: Vec::new(),
            by_node: FxHashMap::default(),
            scopes: FxHashMap::default(),
        }
    }

    pub fn into_list(self) -> Vec<Place> {
        self.list
    }

    /// The place of a `DILocation` or a `DISubprogram`, or failing that, of a line of the IR.
    pub fn at(&mut self, node: Option<NodeId>, ir_line: u32, function: &str) -> PlaceId {
        if let Some(&known) = node.and_then(|node| self.by_node.get(&node)) {
            return known;
        }
        let id = self.list.len() as PlaceId;
        let place = node.and_then(|node| self.resolve(node));
        self.by_node
            .extend(node.filter(|_| place.is_some()).map(|node| (node, id)));
        self.list.push(place.unwrap_or_else(|| Place {
            position: Position {
                file: self.ir_path,
                line: ir_line,
                column: 1,
            },
            function: function.into(),
            // Among functions that have a source, one without is the compiler's own.
            in_library: !self.debug.0.is_empty() && !self.scopes.is_empty(),
        }));
        id
    }

    fn resolve(&mut self, mut id: NodeId) -> Option<Place> {
        for _ in 0..MAX_LINKS {
            let node = self.debug.node(id)?;
            let mut place = self.scope(if node.kind == "DILocation" {
                node.link("scope")?
            } else {
                id
            })?;
            if let Some(line) = node.number("line").filter(|&line| line != 0) {
                place.position.line = line as u32;
                place.position.column = node.number("column").unwrap_or(1) as u32;
            }
            match node.link("inlinedAt") {
                Some(caller) if place.in_library => id = caller,
                _ => return Some(place),
            }
        }
        None
    }

    fn scope(&mut self, id: NodeId) -> Option<Place> {
        let debug = self.debug;
        let find = || {
            let path = debug.file_of(&debug.node(id)?)?;
            let enclosing =
                std::iter::successors(debug.node(id), |node| debug.follow(node, "scope"));
            let function = enclosing
                .take(MAX_LINKS)
                .find(|node| node.kind == "DISubprogram")?;
            let line = function.number("line").unwrap_or(0) as u32;
            Some(Place {
                position: Position {
                    file: intern(&path),
                    line,
                    column: 1,
                },
                function: Arc::from(function.text("name").unwrap_or_default()),
                in_library: is_library(&path),
            })
        };
        self.scopes.entry(id).or_insert_with(find).clone()
    }
}
