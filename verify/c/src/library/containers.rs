//! What `std::list`, `std::map` and `std::unordered_map` need from libstdc++.
//!
//! Trees are not balanced, which a program cannot tell.

use super::{Builtin, Invocation};
use crate::machine::{Flow, Thread};

/// The fields of a list's node.
const NEXT: u64 = 0;
const PREVIOUS: u64 = 8;

/// The fields of a tree's node. A tree's header is red, has the root as its parent, and has the
/// first and the last node as its children.
const COLOUR: u64 = 0;
const PARENT: u64 = 8;
const LEFT: u64 = 16;
const RIGHT: u64 = 24;
const BLACK: u64 = 1;

pub fn named(name: &str) -> Option<Builtin> {
    let function = Builtin::new;
    Some(match name {
        "_ZNSt8__detail15_List_node_base7_M_hookEPS0_" => function(|thread, call| {
            let previous = get(thread, call[1], PREVIOUS)?;
            link(thread, previous, call[0])?;
            link(thread, call[0], call[1])
        }),
        "_ZNSt8__detail15_List_node_base9_M_unhookEv" => function(|thread, call| {
            let (previous, next) = (get(thread, call[0], PREVIOUS)?, get(thread, call[0], NEXT)?);
            link(thread, previous, next)
        }),
        _ if name.starts_with("_ZSt18_Rb_tree_increment") => {
            function(|thread, call| neighbour(thread, call[0], RIGHT))
        }
        _ if name.starts_with("_ZSt18_Rb_tree_decrement") => {
            function(|thread, call| match thread.read(call[0], 4)? {
                BLACK => neighbour(thread, call[0], LEFT),
                _ => get(thread, call[0], RIGHT),
            })
        }
        _ if name.starts_with("_ZSt29_Rb_tree_insert_and_rebalance") => function(insert),
        _ if name.starts_with("_ZSt28_Rb_tree_rebalance_for_erase") => {
            function(|thread, call| erase(thread, call[0], call[1]))
        }
        // The table keeps the buckets that it has.
        "_ZNKSt8__detail20_Prime_rehash_policy14_M_need_rehashEmmm" => function(|_, _| Ok(0)),
        "_ZNKSt8__detail20_Prime_rehash_policy11_M_next_bktEm" => {
            function(|_, call| Ok(call[1].max(1)))
        }
        "_ZSt11_Hash_bytesPKvmm" => function(|thread, call| {
            (0..call[1]).try_fold(call[2], |hash, offset| {
                Ok(hash.wrapping_mul(31) ^ thread.read(call[0].wrapping_add(offset), 1)?)
            })
        }),
        _ => return None,
    })
}

fn get(thread: &mut Thread, node: u64, field: u64) -> Flow<u64> {
    thread.spend()?;
    thread.read(node.wrapping_add(field), 8)
}

fn set(thread: &mut Thread, node: u64, field: u64, value: u64) -> Flow<()> {
    thread.write(node.wrapping_add(field), 8, value)
}

fn link(thread: &mut Thread, first: u64, second: u64) -> Flow<u64> {
    set(thread, first, NEXT, second)?;
    set(thread, second, PREVIOUS, first).map(|()| 0)
}

fn opposite(side: u64) -> u64 {
    LEFT + RIGHT - side
}

/// The next node in order towards `side`, or the header.
fn neighbour(thread: &mut Thread, mut node: u64, side: u64) -> Flow<u64> {
    let mut below = get(thread, node, side)?;
    if below != 0 {
        while below != 0 {
            (node, below) = (below, get(thread, below, opposite(side))?);
        }
        return Ok(node);
    }
    loop {
        let parent = get(thread, node, PARENT)?;
        if thread.read(parent + COLOUR, 4)? != BLACK || get(thread, parent, side)? != node {
            return Ok(parent);
        }
        node = parent;
    }
}

fn insert(thread: &mut Thread, call: &Invocation) -> Flow<u64> {
    let (side, node, parent, header) = (
        if call[0] != 0 { LEFT } else { RIGHT },
        call[1],
        call[2],
        call[3],
    );
    thread.write(node + COLOUR, 4, BLACK)?;
    [(PARENT, parent), (LEFT, 0), (RIGHT, 0)]
        .into_iter()
        .try_for_each(|(field, value)| set(thread, node, field, value))?;
    if parent == header {
        return [PARENT, LEFT, RIGHT]
            .into_iter()
            .try_for_each(|field| set(thread, header, field, node))
            .map(|()| 0);
    }
    if get(thread, header, side)? == parent {
        set(thread, header, side, node)?;
    }
    set(thread, parent, side, node).map(|()| 0)
}

/// If the node has two subtrees, the left one goes below its successor.
fn erase(thread: &mut Thread, node: u64, header: u64) -> Flow<u64> {
    for end in [LEFT, RIGHT] {
        if get(thread, header, end)? == node {
            let next = neighbour(thread, node, opposite(end))?;
            set(thread, header, end, next)?;
        }
    }
    let (parent, left, right) = (
        get(thread, node, PARENT)?,
        get(thread, node, LEFT)?,
        get(thread, node, RIGHT)?,
    );
    if left != 0 && right != 0 {
        let successor = neighbour(thread, node, RIGHT)?;
        set(thread, successor, LEFT, left)?;
        set(thread, left, PARENT, successor)?;
    }
    let heir = if right != 0 { right } else { left };
    let field = match parent == header {
        true => PARENT,
        false if get(thread, parent, LEFT)? == node => LEFT,
        false => RIGHT,
    };
    set(thread, parent, field, heir)?;
    if heir != 0 {
        set(thread, heir, PARENT, parent)?;
    }
    Ok(node)
}
