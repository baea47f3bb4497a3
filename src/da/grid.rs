//! The memory of an extended square, and the passes over it.
//!
//! The shares lie in one buffer, row by row. Each leaf is hashed once, for its row; the columns
//! and the blob commitments reuse the row trees' digests.

use std::ops::Range;

use rayon::prelude::*;

use super::{Namespace, Node, SHARE_SIZE, Share, Width, codec, nmt};
use crate::kernel::{buffer::Buffer, pairs, sha256::Digest};

/// A thread takes at least this many rows or columns, and so sets up its scratch space once for them.
const AXES_PER_TASK: usize = 4;
/// Columns are encoded this many at a time, so that each visit to a row reads 2 KiB.
const COLUMNS_AT_ONCE: usize = 4;

/// A square's memory. Fresh pages cost more than encoding does, so a node reuses it between blocks.
#[derive(Default)]
pub(crate) struct Buffers {
    shares: Buffer<SHARE_SIZE>,
    /// For each row, the digests of its tree in heap order.
    digests: Buffer<32>,
}

/// Buffers that hold a square of a known width.
pub(super) struct Grid {
    pub(super) width: Width,
    buffers: Buffers,
}

impl Grid {
    pub(super) fn new(width: Width, mut buffers: Buffers) -> Self {
        if buffers.shares.len() < width.cells() {
            drop(buffers);
            buffers = Buffers { shares: Buffer::zeroed(width.cells()), digests: Buffer::zeroed(2 * width.cells()) };
        }
        Self { width, buffers }
    }

    /// Lets `fill` write each of `rows`, then hashes it while it is still in the cache.
    pub(super) fn fill_rows(&mut self, rows: Range<usize>, fill: impl Fn(usize, &mut [Share]) + Sync) -> Vec<Node> {
        let (width, size) = (self.width, self.width.extended());
        let shares = self.buffers.shares[rows.start * size..rows.end * size].par_chunks_mut(size);
        let digests = self.buffers.digests[rows.start * 2 * size..].par_chunks_mut(2 * size);
        let hash_row = |tree: &mut Vec<Node>, ((index, row), digests): ((usize, &mut [Share]), &mut [Digest])| {
            fill(index, row);
            let originals = nmt::originals(width, index, 0);
            nmt::hash_leaves_with(&mut tree[size..], |i| (&row[i], i < originals));
            let root = nmt::complete(tree);
            pairs(digests, tree).for_each(|(digest, node)| *digest = node.digest().0);
            root
        };
        rows.into_par_iter()
            .zip(shares)
            .zip(digests)
            .with_min_len(AXES_PER_TASK)
            .map_init(|| vec![Node::BLANK; 2 * size], hash_row)
            .collect()
    }

    /// Writes the lower left quadrant from the first.
    pub(super) fn extend_columns(&mut self) {
        let (k, size) = (self.width.get(), self.width.extended());
        let (upper, lower) = self.buffers.shares[..size * size].split_at_mut(k * size);
        let group = COLUMNS_AT_ONCE.min(k);
        let mut tasks: Vec<Vec<&mut [Share]>> = (0..k / group).map(|_| Vec::with_capacity(k)).collect();
        for row in lower.chunks_mut(size) {
            tasks.iter_mut().zip(row.chunks_mut(group)).for_each(|(task, piece)| task.push(piece));
        }
        let scratch = || Buffer::zeroed(group * k);
        tasks.into_par_iter().enumerate().with_min_len(AXES_PER_TASK).for_each_init(
            scratch,
            |columns, (task, pieces)| {
                for (row, shares) in upper.chunks(size).enumerate() {
                    (0..group).for_each(|i| columns[i * k + row] = shares[task * group + i]);
                }
                columns.chunks_mut(k).for_each(codec::to_parity);
                for (row, piece) in pieces.into_iter().enumerate() {
                    (0..group).for_each(|i| piece[i] = columns[i * k + row]);
                }
            },
        );
    }

    pub(super) fn column_roots(&self) -> Vec<Node> {
        let (size, shares, digests) = (self.width.extended(), &self.buffers.shares[..], &self.buffers.digests[..]);
        let hash_column = |tree: &mut Vec<Node>, col: usize| {
            let originals = nmt::originals(self.width, col, 0);
            for (row, leaf) in tree[size..].iter_mut().enumerate() {
                leaf.set_leaf(&shares[row * size + col], row < originals, &digests[(2 * row + 1) * size + col]);
            }
            nmt::complete(tree)
        };
        (0..size)
            .into_par_iter()
            .with_min_len(AXES_PER_TASK)
            .map_init(|| vec![Node::BLANK; 2 * size], hash_column)
            .collect()
    }

    pub(super) fn row(&self, index: usize) -> &[Share] {
        &self.buffers.shares[index * self.width.extended()..][..self.width.extended()]
    }

    pub(super) fn digests(&self, row: usize) -> &[Digest] {
        &self.buffers.digests[row * 2 * self.width.extended()..][..2 * self.width.extended()]
    }

    pub(super) fn shares(&self) -> &[Share] {
        &self.buffers.shares[..self.width.cells()]
    }

    /// A row's shares and digests, to write.
    pub(super) fn row_mut(&mut self, index: usize) -> (&mut [Share], &mut [Digest]) {
        let size = self.width.extended();
        (&mut self.buffers.shares[index * size..][..size], &mut self.buffers.digests[index * 2 * size..][..2 * size])
    }

    pub(super) fn memory(&self) -> usize {
        size_of_val(&self.buffers.shares[..]) + size_of_val(&self.buffers.digests[..])
    }

    pub(super) fn into_buffers(self) -> Buffers {
        self.buffers
    }

    pub(super) fn namespace(&self, row: usize, col: usize) -> Namespace {
        nmt::leaf_namespace(&self.row(row)[col], row.max(col) < self.width.get())
    }
}
