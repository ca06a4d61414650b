//! Graph algorithms, on lists of each node's successors.

use crate::code::{Block, Function};

pub type Graph = Vec<Vec<u32>>;

pub fn successors(function: &Function) -> Graph {
    function.blocks.iter().map(Block::successors).collect()
}

pub fn reverse(graph: &[Vec<u32>]) -> Graph {
    let mut reversed = vec![Vec::new(); graph.len()];
    for (from, targets) in (0..).zip(graph) {
        targets
            .iter()
            .for_each(|&to| reversed[to as usize].push(from));
    }
    reversed
}

pub struct DepthFirst {
    pub postorder: Vec<u32>,
    /// Edges to a node that was still being visited. Every cycle has one.
    pub back_edges: Vec<(u32, u32)>,
    pub reached: Vec<bool>,
}

impl DepthFirst {
    pub fn new(graph: &[Vec<u32>], roots: impl IntoIterator<Item = u32>) -> Self {
        let mut search = Self {
            postorder: Vec::new(),
            back_edges: Vec::new(),
            reached: vec![false; graph.len()],
        };
        let (mut open, mut path) = (vec![false; graph.len()], Vec::new());
        for root in roots {
            if !std::mem::replace(&mut search.reached[root as usize], true) {
                path.push((root, 0));
            }
            while let Some((node, edge)) = path.pop() {
                let next = graph[node as usize].get(edge);
                open[node as usize] = next.is_some();
                let Some(&next) = next else {
                    search.postorder.push(node);
                    continue;
                };
                path.push((node, edge + 1));
                if open[next as usize] {
                    search.back_edges.push((node, next));
                } else if !std::mem::replace(&mut search.reached[next as usize], true) {
                    path.push((next, 0));
                }
            }
        }
        search
    }
}

/// The immediate dominator of each node that `root` reaches; `root` is its own.
///
/// It iterates to a fixed point, meeting two nodes by climbing from the earlier in postorder.
pub fn dominators(graph: &[Vec<u32>], root: u32) -> Vec<Option<u32>> {
    let (order, predecessors) = (DepthFirst::new(graph, [root]).postorder, reverse(graph));
    let mut rank = vec![0; graph.len()];
    order
        .iter()
        .enumerate()
        .for_each(|(index, &node)| rank[node as usize] = index);
    let mut parents = vec![None; graph.len()];
    parents[root as usize] = Some(root);
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &node in order.iter().rev().skip(1) {
            let meet = |mut one: u32, mut other: u32| {
                while one != other {
                    let lower = if rank[one as usize] < rank[other as usize] {
                        &mut one
                    } else {
                        &mut other
                    };
                    *lower = parents[*lower as usize].unwrap_or(root);
                }
                one
            };
            let known = predecessors[node as usize]
                .iter()
                .copied()
                .filter(|&from| parents[from as usize].is_some());
            let parent = known.reduce(meet);
            changed |= std::mem::replace(&mut parents[node as usize], parent) != parent;
        }
    }
    parents
}

/// For each block, the blocks whose branches decide whether it runs.
pub fn control_dependences(graph: &Graph, loop_heads: impl Iterator<Item = u32>) -> Graph {
    let exit = graph.len() as u32;
    let mut backwards = reverse(graph);
    backwards.push(
        (0..exit)
            .filter(|&block| graph[block as usize].is_empty())
            .collect(),
    );
    // A loop that nothing leaves counts as an end.
    let ends = DepthFirst::new(&backwards, [exit]).reached;
    backwards[exit as usize].extend(loop_heads.filter(|&head| !ends[head as usize]));
    let post_dominators = dominators(&backwards, exit);
    let mut deciders = vec![Vec::new(); graph.len()];
    for (branch, targets) in (0..).zip(graph).filter(|(_, targets)| targets.len() > 1) {
        let meeting = post_dominators[branch as usize].unwrap_or(exit);
        for mut block in targets.iter().copied() {
            while block != meeting
                && block != exit
                && deciders[block as usize].last() != Some(&branch)
            {
                deciders[block as usize].push(branch);
                block = post_dominators[block as usize].unwrap_or(exit);
            }
        }
    }
    deciders
}
