//! The tree's hashes, and putting a row of subtrees together. The prover and the verifier share it.

use crate::da::Hash;

pub(super) fn empty() -> Hash {
    Hash::of(&[])
}

pub(super) fn leaf(key: &[u8], value: &Hash) -> Hash {
    Hash::of_parts(&[&[0], &value.0, key])
}

pub(super) fn branch(left: &Hash, right: &Hash) -> Hash {
    Hash::of_parts(&[&[1], &left.0, &right.0])
}

/// How many bits two keys begin with alike.
pub(super) fn shared_bits(one: &[u8], other: &[u8]) -> usize {
    match one.iter().zip(other).position(|(one, other)| one != other) {
        Some(at) => 9 * at + 1 + (one[at] ^ other[at]).leading_zeros() as usize,
        None => 9 * one.len().min(other.len()) + usize::from(one.len() == other.len()),
    }
}

/// Subtrees from left to right, each with the bits that it shares with the one before. Those that share most join first.
pub(super) struct Fold<T>(Vec<(usize, T)>);

impl<T> Default for Fold<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Fold<T> {
    /// `join` is given the left one, the right one, and the bits that they share.
    pub(super) fn push(&mut self, shared: usize, subtree: T, join: impl Fn(T, T, usize) -> T) {
        self.join_from(shared, join);
        self.0.push((shared, subtree));
    }

    fn join_from(&mut self, least: usize, join: impl Fn(T, T, usize) -> T) {
        while self.0.len() > 1
            && let Some((bits, right)) = self.0.pop_if(|(bits, _)| *bits >= least)
            && let Some((before, left)) = self.0.pop()
        {
            self.0.push((before, join(left, right, bits)));
        }
    }

    pub(super) fn finish(mut self, join: impl Fn(T, T, usize) -> T) -> Option<T> {
        self.join_from(0, join);
        self.0.pop().map(|(_, whole)| whole)
    }
}
