//! Remembered thread steps. A node is the action that follows the replies on the path to it.
//!
//! Actions name their sites and not their orderings, so the trie stays valid when those change.

use super::action::{Action, Op};
use super::registry::value_of;
use crate::front_end::{Contents, Reply};
use crate::graph::LANES;
use rustc_hash::FxHashMap;

pub(crate) type NodeId = u32;
const NONE: NodeId = NodeId::MAX;

/// Stands for an action that is not known yet.
pub(crate) const PENDING: NodeId = 0;

/// The `Start` of a spawned thread is this node plus its number. The reply to it is the entry.
pub(crate) const UNBORN: NodeId = 1;

#[derive(Clone, Copy)]
struct Node {
    action: Action,
    /// The reply to the parent's action that leads here.
    reply: Reply,
    parent: NodeId,
    first_child: NodeId,
    next_sibling: NodeId,
    /// For an `Allocate`, the index of its contents.
    contents: u32,
}

pub(crate) struct Trie {
    nodes: Vec<Node>,
    contents: Vec<Contents>,
    content_bytes: usize,
}

impl Default for Trie {
    fn default() -> Self {
        let mut trie = Self {
            nodes: Vec::new(),
            contents: Vec::new(),
            content_bytes: 0,
        };
        for op in [Op::Pending].into_iter().chain([Op::Start; LANES]) {
            trie.insert(None, Action::bare(op), Contents::Zeroed);
        }
        trie
    }
}

impl Trie {
    #[inline]
    pub fn action(&self, node: NodeId) -> &Action {
        &self.nodes[node as usize].action
    }

    /// With a shared heap, each run has values of its own.
    pub fn set_value(&mut self, node: NodeId, value: u64) {
        self.nodes[node as usize].action.value = value;
    }

    #[inline]
    pub fn child(&self, parent: NodeId, reply: Reply) -> Option<NodeId> {
        let mut id = self.nodes[parent as usize].first_child;
        while let Some(node) = self.nodes.get(id as usize) {
            if node.reply == reply {
                return Some(id);
            }
            id = node.next_sibling;
        }
        None
    }

    /// Adds a root, or the node that follows a parent and a reply.
    pub fn insert(
        &mut self,
        after: Option<(NodeId, Reply)>,
        action: Action,
        contents: Contents,
    ) -> NodeId {
        let id = self.nodes.len() as NodeId;
        let (parent, reply) = after.unwrap_or((NONE, Reply::default()));
        let next_sibling = match self.nodes.get_mut(parent as usize) {
            Some(parent) => std::mem::replace(&mut parent.first_child, id),
            None => NONE,
        };
        self.nodes.push(Node {
            action,
            reply,
            parent,
            first_child: NONE,
            next_sibling,
            contents: self.contents.len() as u32,
        });
        if action.op == Op::Allocate {
            self.content_bytes += size_of::<Contents>();
            if let Contents::Bytes(bytes) = &contents {
                self.content_bytes += bytes.len();
            }
            self.contents.push(contents);
        }
        id
    }

    /// The nodes from a root to `last`, each with the reply that leads to it.
    pub fn path(&self, last: NodeId) -> Vec<(NodeId, Reply)> {
        let mut path = Vec::new();
        let mut id = last;
        while let Some(node) = self.nodes.get(id as usize) {
            path.push((id, node.reply));
            id = node.parent;
        }
        path.reverse();
        path
    }

    /// The first value of the cell at `offset` in what `allocation` makes, if it has one.
    pub fn initial_value(&self, allocation: NodeId, offset: usize, size: usize) -> Option<u64> {
        match self.contents_of(allocation) {
            Contents::Unwritten => None,
            Contents::Zeroed => Some(0),
            Contents::Each(value) => Some(*value),
            Contents::Bytes(bytes) => bytes.get(offset..offset + size).map(|bytes| {
                // SAFETY: a thread accesses these bytes as a cell, so they are not padding.
                value_of(unsafe { std::slice::from_raw_parts(bytes.as_ptr().cast(), size) })
            }),
        }
    }

    pub fn contents_of(&self, id: NodeId) -> &Contents {
        let node = &self.nodes[id as usize];
        match node.action.op {
            Op::Allocate => &self.contents[node.contents as usize],
            _ => &Contents::Zeroed,
        }
    }

    /// The memory in use.
    pub fn bytes(&self) -> usize {
        self.nodes.len() * size_of::<Node>() + self.content_bytes
    }

    /// Forgets all but the paths to the nodes in `kept`, and gives those their new numbers.
    pub fn keep_only<'a>(&mut self, kept: impl Iterator<Item = &'a mut NodeId>) {
        let mut fresh = Self::default();
        let fixed = 0..fresh.nodes.len() as NodeId;
        let mut renumbered: FxHashMap<_, _> = fixed.map(|id| (id, id)).collect();
        for id in kept {
            if !renumbered.contains_key(id) {
                let mut parent = None;
                for (old, reply) in self.path(*id) {
                    let after = parent.map(|parent| (parent, reply));
                    let copy =
                        || fresh.insert(after, *self.action(old), self.contents_of(old).clone());
                    parent = Some(*renumbered.entry(old).or_insert_with(copy));
                }
            }
            *id = renumbered[id];
        }
        // Reusing the buffer keeps the allocator from holding on to several generations of it.
        self.nodes.clear();
        self.nodes.append(&mut fresh.nodes);
        (self.contents, self.content_bytes) = (fresh.contents, fresh.content_bytes);
    }
}
