//! The Merkle tree over a state: a binary Patricia trie, so its shape follows from the keys alone, and keeps their order.
//!
//! A key's bits are a 1 before each byte, and a 0 at the end. A node branches at the first bit in which its keys differ.
//! Only the top is kept, in memory. A small subtree is one hash, and is read from the state again when it is needed.

pub(crate) mod fold;
pub(crate) mod run;

use std::{collections::BTreeSet, sync::Arc};

use self::fold::{Fold, branch, leaf, shared_bits};
use super::overlay::Base;
use crate::da::Hash;

/// A subtree up to this weight keeps no children.
const SMALL: usize = 32;
/// An entry weighs one, and one more for every so many bytes.
const WEIGHT_BYTES: usize = 256;

#[derive(Clone)]
struct Node {
    hash: Hash,
    /// Its lowest key.
    first: Arc<[u8]>,
    /// How many bits all of its keys share.
    bits: usize,
    weight: usize,
    children: Option<Arc<[Node; 2]>>,
}

impl Node {
    fn covers(&self, key: &[u8]) -> bool {
        shared_bits(&self.first, key) >= self.bits
    }

    fn join(mut left: Self, right: Self, bits: usize) -> Self {
        let (hash, weight) = (branch(&left.hash, &right.hash), left.weight + right.weight);
        if weight > SMALL {
            return Self { hash, first: left.first.clone(), bits, weight, children: Some(Arc::new([left, right])) };
        }
        (left.hash, left.bits, left.weight) = (hash, bits, weight);
        left
    }
}

/// Whoever chooses the keys can make the tree deep, so nothing here recurses.
impl Drop for Node {
    fn drop(&mut self) {
        let mut open = Vec::from_iter(self.children.take());
        while let Some(children) = open.pop() {
            open.extend(Arc::into_inner(children).into_iter().flatten().filter_map(|mut child| child.children.take()));
        }
    }
}

/// Makes a tree from entries that come in the order of their keys.
#[derive(Default)]
pub(crate) struct Builder {
    fold: Fold<Node>,
    last: Option<Arc<[u8]>>,
}

impl Builder {
    pub(crate) fn add(&mut self, key: &[u8], value: &[u8]) {
        let (hash, weight) = (leaf(key, &Hash::of(value)), 1 + (key.len() + value.len()) / WEIGHT_BYTES);
        self.add_node(Node { hash, first: key.into(), bits: shared_bits(key, key), weight, children: None });
    }

    fn add_node(&mut self, node: Node) {
        let shared = self.last.replace(node.first.clone()).map_or(0, |last| shared_bits(&last, &node.first));
        self.fold.push(shared, node, Node::join);
    }

    /// Adds the entries of `base` from `from` on, for as long as they are `wanted`.
    fn add_from(&mut self, base: &dyn Base, from: &[u8], wanted: impl Fn(&[u8]) -> bool) {
        base.walk(from, &mut |key, value| {
            let goes_on = wanted(key);
            if goes_on {
                self.add(key, value);
            }
            goes_on
        });
    }

    fn add_if_present(&mut self, base: &dyn Base, key: &[u8]) {
        if let Some(value) = base.read(key) {
            self.add(key, &value);
        }
    }

    pub(crate) fn finish(self) -> Tree {
        Tree(self.fold.finish(Node::join))
    }
}

/// Clones share their nodes.
#[derive(Clone)]
pub(crate) struct Tree(Option<Node>);

impl Tree {
    pub(crate) fn of(base: &dyn Base) -> Self {
        let mut builder = Builder::default();
        builder.add_from(base, &[], |_| true);
        builder.finish()
    }

    pub(crate) fn root(&self) -> Hash {
        self.0.as_ref().map_or_else(fold::empty, |node| node.hash)
    }

    /// With more changed keys than this, [`Self::of`] is quicker than [`Self::changed`].
    pub(crate) fn worth_changing(&self) -> usize {
        self.0.as_ref().map_or(0, |node| node.weight / SMALL)
    }

    /// The tree of `base`, which differs from this one's state under no keys but `changed`.
    pub(crate) fn changed(&self, base: &dyn Base, changed: &BTreeSet<Vec<u8>>) -> Self {
        let (mut builder, mut open) = (Builder::default(), Vec::from_iter(&self.0));
        let mut changed = changed.iter().map(Vec::as_slice).peekable();
        while let Some(node) = open.pop() {
            while let Some(key) = changed.next_if(|key| **key < *node.first && !node.covers(key)) {
                builder.add_if_present(base, key);
            }
            match (changed.peek().copied().filter(|key| node.covers(key)), &node.children) {
                (None, _) => builder.add_node(node.clone()),
                (Some(_), Some(children)) => open.extend(children.iter().rev()),
                (Some(key), None) => {
                    builder.add_from(base, key.min(&node.first), |key| node.covers(key));
                    while changed.next_if(|key| node.covers(key)).is_some() {}
                }
            }
        }
        changed.for_each(|key| builder.add_if_present(base, key));
        builder.finish()
    }
}

#[cfg(test)]
mod tests;
