//! The namespaced Merkle tree over one row or column.
//!
//! Hashing is total: leaves in any order have a root, so that a share of a misordered axis can
//! still be proved, and the axis convicted with it. Order is checked by those who rely on it.

use std::{fmt, ops::Range};

use super::{Hash, Namespace, Share, Width, namespace::NAMESPACE_SIZE, share};
use crate::kernel::sha256::hash_many;

pub(crate) const NODE_SIZE: usize = 2 * NAMESPACE_SIZE + 32;
const LEAF_MESSAGE: usize = 1 + NAMESPACE_SIZE + share::SHARE_SIZE;
const INNER_MESSAGE: usize = 1 + 2 * NODE_SIZE;
const MIN: Range<usize> = 0..NAMESPACE_SIZE;
const MAX: Range<usize> = NAMESPACE_SIZE..2 * NAMESPACE_SIZE;
const DIGEST: Range<usize> = 2 * NAMESPACE_SIZE..NODE_SIZE;

/// A node of a namespaced Merkle tree: lowest namespace, highest namespace, and digest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node(pub(crate) [u8; NODE_SIZE]);

impl Node {
    /// Fills space that is written before it is read.
    pub(crate) const BLANK: Self = Self([0; NODE_SIZE]);

    pub(crate) fn new(min: &Namespace, max: &Namespace, digest: &Hash) -> Self {
        let mut node = Self::BLANK;
        node.0[MIN].copy_from_slice(&min.0);
        node.0[MAX].copy_from_slice(&max.0);
        node.0[DIGEST].copy_from_slice(&digest.0);
        node
    }

    /// Becomes the leaf of `share`, whose digest is known.
    #[inline]
    pub(crate) fn set_leaf(&mut self, share: &Share, is_original: bool, digest: &[u8; 32]) {
        self.0[MIN].copy_from_slice(namespace_bytes(share, is_original));
        self.0[MAX].copy_from_slice(namespace_bytes(share, is_original));
        self.0[DIGEST].copy_from_slice(digest);
    }

    fn part<const N: usize>(&self, range: Range<usize>) -> [u8; N] {
        let mut part = [0; N];
        part.copy_from_slice(&self.0[range]);
        part
    }

    /// The namespace of the first leaf below.
    pub fn min(&self) -> Namespace {
        Namespace(self.part(MIN))
    }

    /// The namespace of the last leaf below that is not parity; parity if all are.
    pub fn max(&self) -> Namespace {
        Namespace(self.part(MAX))
    }

    pub(crate) fn digest(&self) -> Hash {
        Hash(self.part(DIGEST))
    }

    /// All 90 bytes.
    pub fn as_bytes(&self) -> &[u8; NODE_SIZE] {
        &self.0
    }

    pub(crate) fn spans(&self, namespace: &Namespace) -> bool {
        self.min() <= *namespace && *namespace <= self.max()
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}..{} {}]", self.min(), self.max(), self.digest())
    }
}

/// How many of the leaves from `position` on, along axis number `index`, are in the first quadrant.
pub(crate) fn originals(width: Width, index: usize, position: usize) -> usize {
    if index < width.get() { width.get().saturating_sub(position) } else { 0 }
}

/// The namespace that a share has as a leaf. Parity bytes are never read as one.
#[inline]
pub(crate) fn leaf_namespace(share: &Share, is_original: bool) -> Namespace {
    if is_original { share::namespace(share) } else { Namespace::PARITY }
}

/// The same, without a copy.
fn namespace_bytes(share: &Share, is_original: bool) -> &[u8] {
    if is_original { &share[..NAMESPACE_SIZE] } else { &Namespace::PARITY.0 }
}

/// Hashes `out.len()` leaves; `leaf(i)` gives a share and whether it is in the first quadrant.
pub(crate) fn hash_leaves_with<'a>(out: &mut [Node], leaf: impl Fn(usize) -> (&'a Share, bool)) {
    let write = |i: usize, message: &mut [u8]| {
        let (share, is_original) = leaf(i);
        message[0] = 0;
        message[1..=NAMESPACE_SIZE].copy_from_slice(namespace_bytes(share, is_original));
        message[1 + NAMESPACE_SIZE..].copy_from_slice(share);
    };
    hash_many::<LEAF_MESSAGE>(out.len(), write, |i, digest| {
        let (share, is_original) = leaf(i);
        out[i].set_leaf(share, is_original, digest);
    });
}

/// The leaves of `shares`, of which the first `originals` are in the first quadrant.
pub(crate) fn leaves(shares: &[Share], originals: usize) -> Vec<Node> {
    let mut out = vec![Node::BLANK; shares.len()];
    hash_leaves_with(&mut out, |i| (&shares[i], i < originals));
    out
}

fn hash_parents(children: &[Node], out: &mut [Node]) {
    let (pairs, _) = children.as_chunks::<2>();
    let write = |i: usize, message: &mut [u8]| {
        message[0] = 1;
        message[1..=NODE_SIZE].copy_from_slice(&pairs[i][0].0);
        message[1 + NODE_SIZE..].copy_from_slice(&pairs[i][1].0);
    };
    hash_many::<INNER_MESSAGE>(pairs.len(), write, |i, digest| {
        let [left, right] = &pairs[i];
        let last = if right.0[MIN] == Namespace::PARITY.0 { left } else { right };
        out[i].0[MIN].copy_from_slice(&left.0[MIN]);
        out[i].0[MAX].copy_from_slice(&last.0[MAX]);
        out[i].0[DIGEST].copy_from_slice(digest);
    });
}

/// Completes a tree in heap order: the root at 1, and the leaves, already there, in the second half.
pub(crate) fn complete(tree: &mut [Node]) -> Node {
    let mut size = tree.len() / 2;
    while size > 1 {
        let (above, level) = tree.split_at_mut(size);
        hash_parents(&level[..size], &mut above[size / 2..]);
        size /= 2;
    }
    tree[1]
}

/// The whole tree, in heap order, over a level whose length is a power of two.
pub(crate) fn tree(level: &[Node]) -> Vec<Node> {
    let mut tree = [level, level].concat();
    complete(&mut tree);
    tree
}

/// The root over a level whose length is a power of two.
pub(crate) fn root(level: &[Node]) -> Node {
    match level {
        [only] => *only,
        _ => tree(level)[1],
    }
}

/// Where the root of an aligned run of leaves lies, in a heap-order tree of `size` leaves.
pub(crate) fn heap_index(size: usize, run: &Range<usize>) -> usize {
    (size + run.start) / run.len()
}

/// The root of an aligned run of leaves, from its digest: the namespaces follow from the leaves.
pub(crate) fn node_over(mut run: Range<usize>, digest: &Hash, namespace_at: impl Fn(usize) -> Namespace) -> Node {
    let min = namespace_at(run.start);
    while run.len() > 1 {
        let middle = run.start + run.len() / 2;
        run = if namespace_at(middle) == Namespace::PARITY { run.start..middle } else { middle..run.end };
    }
    Node::new(&min, &namespace_at(run.start), digest)
}

/// The leaves under each node of the proof for `run`, left to right, in a tree of `size` leaves.
pub(crate) fn sibling_runs(size: usize, run: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        if at == run.start {
            at = run.end;
        }
        let length = match at {
            _ if at < run.start => 1 << (run.start - at).ilog2(),
            _ if at < size => 1 << at.trailing_zeros(),
            _ => return None,
        };
        at += length;
        Some(at - length..at)
    })
}

/// The proof for one leaf of a tree in heap order.
pub(crate) fn siblings_in(tree: &[Node], position: usize) -> Vec<Node> {
    let size = tree.len() / 2;
    sibling_runs(size, position..position + 1).map(|run| tree[heap_index(size, &run)]).collect()
}

/// The root of a tree of `size` leaves, from subtrees (leaf count and root) that lie side by side
/// from `start`, and the proof for them. `None` if the shapes do not fit.
pub(crate) fn root_from_parts(size: usize, start: usize, parts: &[(usize, Node)], siblings: &[Node]) -> Option<Node> {
    let end = parts.iter().try_fold(start, |at, (length, _)| {
        (length.is_power_of_two() && at.is_multiple_of(*length)).then(|| at.checked_add(*length))?
    })?;
    if start >= end || end > size || sibling_runs(size, start..end).count() != siblings.len() {
        return None;
    }
    let outside: Vec<_> = sibling_runs(size, start..end).map(|run| run.len()).zip(siblings.iter().copied()).collect();
    let (left, right) = outside.split_at(start.count_ones() as usize);
    let mut stack: Vec<(usize, Node)> = Vec::new();
    for &(mut length, mut node) in left.iter().chain(parts).chain(right) {
        while let Some((_, before)) = stack.pop_if(|(top, _)| *top == length) {
            hash_parents(&[before, node], std::slice::from_mut(&mut node));
            length *= 2;
        }
        stack.push((length, node));
    }
    stack.pop().map(|(_, root)| root)
}

/// [`root_from_parts`] for single leaves.
pub(crate) fn root_from_leaves(size: usize, start: usize, leaves: &[Node], siblings: &[Node]) -> Option<Node> {
    let parts: Vec<_> = leaves.iter().map(|leaf| (1, *leaf)).collect();
    root_from_parts(size, start, &parts, siblings)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::testing::ns;

    #[test]
    fn empty_misaligned_and_overflowing_ranges_are_refused() {
        let level = leaves(&[1, 2, 3, 4].map(|n| share::padding(&ns(n))), 4);
        let tree = tree(&level);
        assert_eq!(root_from_parts(4, 2, &[(2, tree[3])], &[tree[2]]), Some(tree[1]));
        assert_eq!(root_from_parts(4, 0, &[], &[tree[1]]), None);
        assert_eq!(root_from_parts(4, 1, &[(2, tree[3])], &[level[0], level[3]]), None);
        assert_eq!(root_from_parts(4, 0, &[(3, tree[2])], &[level[3]]), None);
        assert_eq!(root_from_parts(4, 4, &[(1, level[0])], &[tree[1]]), None);
        assert_eq!(root_from_parts(4, usize::MAX, &[(1, level[0])], &[]), None);
    }

    #[test]
    fn namespaces_of_a_node_follow_from_its_leaves_in_any_order() {
        let choices = [ns(1), ns(2), Namespace::PARITY];
        for pattern in 0..81usize {
            let names = [1, 3, 9, 27].map(|digit| choices[pattern / digit % 3]);
            let root = root(&leaves(&names.map(|name| share::padding(&name)), 4));
            assert_eq!(node_over(0..4, &root.digest(), |i| names[i]), root);
        }
    }
}
