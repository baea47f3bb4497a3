//! The extended square: k×k shares grown to 2k×2k, with a tree over every row and column.
//!
//! The shares lie in one buffer, row by row. Each leaf is hashed once, for its row; the columns
//! and the blob commitments reuse the row trees' digests.

use std::{convert::Infallible, fmt, ops::Range, sync::LazyLock};

use rayon::prelude::*;

use super::{
    Blob, Cell, Hash, Layout, Namespace, Node, Place, Roots, SHARE_SIZE, Share, SquareId, Width, WidthError, blob,
    codec, merkle, nmt, reader,
    row::{Row, Rows, checkpoint_leaves},
    share,
};
use crate::kernel::{buffer::Buffer, sha256::Digest};

/// A thread takes at least this many rows or columns, and so sets up its scratch space once for them.
const AXES_PER_TASK: usize = 4;
/// Columns are encoded this many at a time, so that each visit to a row reads 2 KiB.
const COLUMNS_AT_ONCE: usize = 4;

/// An extended square with its roots.
pub struct Square {
    grid: Grid,
    roots: Roots,
}

/// A square's memory. Fresh pages cost more than encoding does, so a node reuses it between blocks.
#[derive(Default)]
pub(crate) struct Buffers {
    shares: Buffer<SHARE_SIZE>,
    /// For each row, the digests of its tree in heap order.
    digests: Buffer<32>,
}

/// Buffers that hold a square of a known width.
struct Grid {
    width: Width,
    buffers: Buffers,
}

impl Grid {
    fn new(width: Width, mut buffers: Buffers) -> Self {
        if buffers.shares.len() < width.cells() {
            drop(buffers);
            buffers = Buffers { shares: Buffer::zeroed(width.cells()), digests: Buffer::zeroed(2 * width.cells()) };
        }
        Self { width, buffers }
    }

    /// Lets `fill` write each of `rows`, then hashes it while it is still in the cache.
    fn fill_rows(&mut self, rows: Range<usize>, fill: impl Fn(usize, &mut [Share]) + Sync) -> Vec<Node> {
        let (width, size) = (self.width, self.width.extended());
        let shares = self.buffers.shares[rows.start * size..rows.end * size].par_chunks_mut(size);
        let digests = self.buffers.digests[rows.start * 2 * size..].par_chunks_mut(2 * size);
        let hash_row = |tree: &mut Vec<Node>, ((index, row), digests): ((usize, &mut [Share]), &mut [Digest])| {
            fill(index, row);
            let originals = nmt::originals(width, index, 0);
            nmt::hash_leaves_with(&mut tree[size..], |i| (&row[i], i < originals));
            let root = nmt::complete(tree);
            digests.iter_mut().zip(tree).for_each(|(digest, node)| *digest = node.digest().0);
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
    fn extend_columns(&mut self) {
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

    fn column_roots(&self) -> Vec<Node> {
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

    fn row(&self, index: usize) -> &[Share] {
        &self.buffers.shares[index * self.width.extended()..][..self.width.extended()]
    }

    fn digests(&self, row: usize) -> &[Digest] {
        &self.buffers.digests[row * 2 * self.width.extended()..][..2 * self.width.extended()]
    }

    fn namespace(&self, row: usize, col: usize) -> Namespace {
        nmt::leaf_namespace(&self.row(row)[col], row.max(col) < self.width.get())
    }

    fn finish(self, mut roots: Vec<Node>) -> Square {
        roots.extend(self.column_roots());
        Square { roots: Roots::new(self.width, roots), grid: self }
    }
}

impl Square {
    /// Lays out and extends `blobs`, given in block order.
    pub fn from_blobs(blobs: &[Blob], max: Width) -> Result<(Self, Layout), super::LayoutError> {
        let layout = Layout::new(blobs, max)?;
        Ok((Self::from_layout(blobs, &layout, Buffers::default()), layout))
    }

    pub(crate) fn from_layout(blobs: &[Blob], layout: &Layout, buffers: Buffers) -> Self {
        let width = layout.width();
        Self::extend(width, buffers, |row, out| layout.write(blobs, row * width.get(), out))
    }

    /// Extends k×k shares, given row by row. They may hold anything.
    pub fn from_shares(shares: &[Share]) -> Result<Self, WidthError> {
        Self::from_shares_in(shares, Buffers::default())
    }

    pub(crate) fn from_shares_in(shares: &[Share], buffers: Buffers) -> Result<Self, WidthError> {
        let width =
            Width::holding(shares.len()).ok().filter(|width| width.shares() == shares.len()).ok_or(WidthError)?;
        Ok(Self::extend(width, buffers, |row, out| out.copy_from_slice(&shares[row * out.len()..][..out.len()])))
    }

    /// `original` writes one row of the first quadrant.
    fn extend(width: Width, buffers: Buffers, original: impl Fn(usize, &mut [Share]) + Sync) -> Self {
        let (k, mut grid) = (width.get(), Grid::new(width, buffers));
        let mut roots = grid.fill_rows(0..k, |index, row| {
            original(index, &mut row[..k]);
            codec::extend(row);
        });
        grid.extend_columns();
        roots.extend(grid.fill_rows(k..2 * k, |_, row| codec::extend(row)));
        grid.finish(roots)
    }

    /// What a block with no blobs commits to: one share of tail padding.
    pub fn empty_id() -> SquareId {
        static EMPTY: LazyLock<SquareId> = LazyLock::new(|| Square::empty().id());
        *EMPTY
    }

    pub(crate) fn empty() -> Self {
        Self::extend(Width::MIN, Buffers::default(), |_, out| out.fill(share::padding(&Namespace::TAIL_PADDING)))
    }

    pub(crate) fn into_buffers(self) -> Buffers {
        self.grid.buffers
    }

    /// The width and the data root.
    pub fn id(&self) -> SquareId {
        self.roots.id()
    }

    /// The row and column roots.
    pub fn roots(&self) -> &Roots {
        &self.roots
    }

    /// All 4k² shares, row by row.
    pub fn shares(&self) -> &[Share] {
        &self.grid.buffers.shares[..self.grid.width.cells()]
    }

    /// The share in a cell, if the square has that cell.
    pub fn share(&self, cell: Cell) -> Option<&Share> {
        cell.is_within(self.grid.width).then(|| &self.grid.row(cell.row.into())[usize::from(cell.col)])
    }

    /// The places of all blobs in the square, by the reading rule alone.
    pub(crate) fn find_blobs(&self) -> Vec<Place> {
        let k = self.grid.width.get();
        reader::find(0..k * k, |index| &self.grid.row(index / k)[index % k]).collect()
    }

    /// The commitments of the blobs at these possible places, out of the row trees.
    pub(crate) fn commitments(&self, places: &[Place]) -> Vec<Hash> {
        let k = self.grid.width.get();
        let subtree_root = |run: Range<usize>| {
            let (row, run) = (run.start / k, run.start % k..run.start % k + run.len());
            let digest = Hash(self.grid.digests(row)[nmt::heap_index(2 * k, &run)]);
            nmt::node_over(run, &digest, |col| self.grid.namespace(row, col))
        };
        let batch = |places: &[Place]| {
            let roots: Vec<_> = places.iter().flat_map(|place| place.subtrees()).map(subtree_root).collect();
            let mut leaves = blob::subtree_leaves(&roots).into_iter();
            let commitment = |place: &Place| merkle::root(leaves.by_ref().take(place.subtrees().count()).collect());
            places.iter().map(commitment).collect::<Vec<_>>()
        };
        places.par_chunks(256).flat_map_iter(batch).collect()
    }

    pub(crate) fn row(&self, index: usize) -> Row<'_> {
        let width = self.grid.width;
        let checkpoints = width.extended() / checkpoint_leaves(width);
        Row::new(
            width,
            index,
            &self.grid.row(index)[..width.get()],
            &self.grid.digests(index)[checkpoints..2 * checkpoints],
        )
    }
}

impl Rows for Square {
    type Error = Infallible;

    fn with_row<T>(&self, index: usize, read: impl FnOnce(&Row) -> T) -> Result<T, Infallible> {
        Ok(read(&self.row(index)))
    }
}

impl fmt::Debug for Square {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Square").field(&self.id()).finish()
    }
}
