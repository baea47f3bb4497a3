//! One row as a node keeps it, and the shares and proofs that follow from that.
//!
//! A row is kept as its left half, and the digests of its subtrees of eight leaves. Any proof then
//! costs a few dozen hashes, and at most one encoding of the row.

use std::{cell::OnceCell, ops::Range};

use super::{Hash, Namespace, Node, SHARE_SIZE, Share, Width, codec, nmt};
use crate::kernel::sha256::Digest;

const CHECKPOINT_LEAVES: usize = 8;

/// The leaves under each kept digest. They never straddle the two halves.
pub(super) fn checkpoint_leaves(width: Width) -> usize {
    CHECKPOINT_LEAVES.min(width.get())
}

/// Somewhere that rows come from: a square in memory, or a store.
pub(crate) trait Rows {
    type Error;

    /// Calls `read` on row `index`, which is below 2k.
    fn with_row<T>(&self, index: usize, read: impl FnOnce(&Row) -> T) -> Result<T, Self::Error>;
}

pub(crate) struct Row<'a> {
    width: Width,
    index: usize,
    left: &'a [Share],
    checkpoints: &'a [Digest],
    right: OnceCell<Vec<Share>>,
    /// All 2k shares, and the tree's digests in heap order, if they are at hand. Then a proof costs no hash.
    whole: Option<(&'a [Share], &'a [Digest])>,
}

impl<'a> Row<'a> {
    pub(super) fn new(width: Width, index: usize, left: &'a [Share], checkpoints: &'a [Digest]) -> Self {
        Self { width, index, left, checkpoints, right: OnceCell::new(), whole: None }
    }

    pub(super) fn with_whole(self, shares: &'a [Share], digests: &'a [Digest]) -> Self {
        Self { whole: Some((shares, digests)), ..self }
    }

    /// Reads the two [`Row::parts`], joined.
    pub(crate) fn from_bytes(width: Width, index: usize, bytes: &'a [u8]) -> Option<Self> {
        let (left, checkpoints) = bytes.split_at_checked(width.get() * SHARE_SIZE)?;
        let whole = checkpoints.len() == 32 * width.extended() / checkpoint_leaves(width);
        whole.then(|| Self::new(width, index, left.as_chunks().0, checkpoints.as_chunks().0))
    }

    pub(crate) fn parts(&self) -> [&'a [u8]; 2] {
        [self.left.as_flattened(), self.checkpoints.as_flattened()]
    }

    pub(crate) fn left(&self) -> &'a [Share] {
        self.left
    }

    /// The shares of a run that lies within one half.
    pub(crate) fn shares(&self, run: Range<usize>) -> &[Share] {
        let k = self.width.get();
        if run.start < k {
            return &self.left[run];
        }
        if let Some((shares, _)) = self.whole {
            return &shares[run];
        }
        let right = self.right.get_or_init(|| {
            let mut half = self.left.to_vec();
            codec::to_parity(&mut half);
            half
        });
        &right[run.start - k..run.end - k]
    }

    fn namespace_at(&self, position: usize) -> Namespace {
        self.left
            .get(position)
            .map_or(Namespace::PARITY, |share| nmt::leaf_namespace(share, self.index < self.width.get()))
    }

    /// The root of an aligned run of leaves.
    pub(crate) fn node(&self, run: Range<usize>) -> Node {
        if let Some((shares, digests)) = self.whole {
            // The namespaces are in order, and parity counts as a highest one only where there is nothing else.
            let (digest, last) =
                (Hash(digests[nmt::heap_index(shares.len(), &run)]), run.end.min(self.width.get()) - 1);
            return Node::new(&self.namespace_at(run.start), &self.namespace_at(last.max(run.start)), &digest);
        }
        let step = checkpoint_leaves(self.width);
        if run.len() < step {
            let originals = nmt::originals(self.width, self.index, run.start);
            return nmt::root(&nmt::leaves(self.shares(run), originals));
        }
        let checkpoint =
            |at: usize| nmt::node_over(at..at + step, &Hash(self.checkpoints[at / step]), |i| self.namespace_at(i));
        nmt::root(&run.step_by(step).map(checkpoint).collect::<Vec<_>>())
    }

    /// The proof for a run of leaves against the row's root.
    pub(crate) fn prove(&self, run: Range<usize>) -> Vec<Node> {
        let mut siblings = Vec::with_capacity(self.width.extended().ilog2() as usize);
        siblings.extend(nmt::sibling_runs(self.width.extended(), run).map(|run| self.node(run)));
        siblings
    }
}
