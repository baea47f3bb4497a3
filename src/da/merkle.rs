//! RFC 6962 Merkle trees, with proofs for a run of consecutive leaves.
//!
//! A proof is the roots of the subtrees outside the run, from left to right.

use std::ops::Range;

use super::Hash;
use crate::kernel::sha256::hash_many;

pub(crate) fn leaf(bytes: &[u8]) -> Hash {
    Hash::of_parts(&[&[0], bytes])
}

/// [`leaf`] of `count` values of `LEN - 1` bytes each.
pub(crate) fn leaves<'a, const LEN: usize>(count: usize, value: impl Fn(usize) -> &'a [u8]) -> Vec<Hash> {
    let mut hashes = Vec::with_capacity(count);
    let write = |i: usize, message: &mut [u8]| {
        message[0] = 0;
        message[1..].copy_from_slice(value(i));
    };
    hash_many::<LEN>(count, write, |_, digest| hashes.push(Hash(*digest)));
    hashes
}

pub(crate) fn inner(left: &Hash, right: &Hash) -> Hash {
    Hash::of_parts(&[&[1], &left.0, &right.0])
}

/// The level above. An odd last node moves up as it is, which gives RFC 6962's shape.
fn parents(level: &[Hash]) -> Vec<Hash> {
    let (pairs, odd) = level.as_chunks::<2>();
    let mut above = Vec::with_capacity(level.len().div_ceil(2));
    let write = |i: usize, message: &mut [u8]| {
        message[0] = 1;
        message[1..33].copy_from_slice(&pairs[i][0].0);
        message[33..].copy_from_slice(&pairs[i][1].0);
    };
    hash_many::<65>(pairs.len(), write, |_, digest| above.push(Hash(*digest)));
    above.extend(odd);
    above
}

pub(crate) fn empty_root() -> Hash {
    Hash::of(&[])
}

/// The root over these leaf hashes.
pub(crate) fn root(mut level: Vec<Hash>) -> Hash {
    while level.len() > 1 {
        level = parents(&level);
    }
    level.pop().unwrap_or_else(empty_root)
}

/// Where the left subtree of two or more leaves ends.
fn split(tree: &Range<u64>) -> u64 {
    tree.start + (1 << (tree.end - tree.start - 1).ilog2())
}

/// The leaves under each hash of the proof for `run`, which lies within `0..size` and is not empty.
pub(crate) fn proof_subtrees(size: u64, run: &Range<u64>) -> Vec<Range<u64>> {
    fn visit(tree: Range<u64>, run: &Range<u64>, out: &mut Vec<Range<u64>>) {
        if tree.end <= run.start || run.end <= tree.start {
            out.push(tree);
        } else if tree.start < run.start || run.end < tree.end {
            let middle = split(&tree);
            visit(tree.start..middle, run, out);
            visit(middle..tree.end, run, out);
        }
    }
    let mut out = Vec::new();
    visit(0..size, run, &mut out);
    out
}

/// The root of a tree of `size` leaves that has `run` at `start`. `None` if the shapes do not fit.
pub(crate) fn root_from_run(size: u64, start: u64, run: &[Hash], proof: &[Hash]) -> Option<Hash> {
    type Hashes<'a> = std::slice::Iter<'a, Hash>;
    fn visit(tree: Range<u64>, at: &Range<u64>, run: &mut Hashes, proof: &mut Hashes) -> Option<Hash> {
        if tree.end <= at.start || at.end <= tree.start {
            return proof.next().copied();
        }
        if tree.end - tree.start == 1 {
            return run.next().copied();
        }
        let middle = split(&tree);
        let left = visit(tree.start..middle, at, run, proof)?;
        Some(inner(&left, &visit(middle..tree.end, at, run, proof)?))
    }
    let end = start.checked_add(run.len() as u64).filter(|&end| start < end && end <= size)?;
    let mut proof = proof.iter();
    let root = visit(0..size, &(start..end), &mut run.iter(), &mut proof)?;
    proof.next().is_none().then_some(root)
}

/// A tree with every level kept, to give proofs from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tree {
    levels: Vec<Vec<Hash>>,
}

impl Tree {
    pub(crate) fn new(leaves: Vec<Hash>) -> Self {
        let levels = std::iter::successors(Some(leaves), |level| (level.len() > 1).then(|| parents(level)));
        Self { levels: levels.collect() }
    }

    pub(crate) fn size(&self) -> usize {
        self.levels[0].len()
    }

    pub(crate) fn root(&self) -> Hash {
        self.levels.last().and_then(|top| top.first().copied()).unwrap_or_else(empty_root)
    }

    /// The proof for a run that lies within the tree.
    pub(crate) fn prove(&self, run: Range<usize>) -> Vec<Hash> {
        let node = |subtree: Range<u64>| {
            let level = (subtree.end - subtree.start).next_power_of_two().ilog2();
            self.levels[level as usize][(subtree.start >> level) as usize]
        };
        proof_subtrees(self.size() as u64, &(run.start as u64..run.end as u64)).into_iter().map(node).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_run_of_every_small_tree_is_proved_and_only_where_it_lies() {
        for size in 1..20usize {
            let leaves: Vec<_> = (0..size).map(|i| leaf(&[i as u8])).collect();
            let tree = Tree::new(leaves.clone());
            assert_eq!(tree.root(), root(leaves.clone()));
            for (start, end) in (0..size).flat_map(|start| (start + 1..=size).map(move |end| (start, end))) {
                let (run, proof) = (&leaves[start..end], tree.prove(start..end));
                let at = |start: u64, proof: &[Hash]| root_from_run(size as u64, start, run, proof);
                assert_eq!(at(start as u64, &proof), Some(tree.root()));
                assert_ne!(at(start as u64 + 1, &proof), Some(tree.root()));
                assert_eq!(at(u64::MAX, &proof), None);
                assert_eq!(at(start as u64, &[&proof[..], &[leaves[0]]].concat()), None);
            }
            assert_eq!(root_from_run(size as u64, 0, &[], &[tree.root()]), None);
        }
    }
}
