//! The extended square: k×k shares grown to 2k×2k, with a tree over every row and column.

use std::{convert::Infallible, fmt, ops::Range, sync::LazyLock};

use rayon::prelude::*;

use super::{
    Blob, Cell, Hash, Layout, Namespace, Place, Roots, Share, SquareId, Width, WidthError, blob, codec,
    grid::{Buffers, Grid},
    merkle, nmt, reader,
    row::{Row, Rows, checkpoint_leaves},
    share,
};

/// An extended square with its roots.
pub struct Square {
    pub(super) grid: Grid,
    pub(super) roots: Roots,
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
        let width =
            Width::holding(shares.len()).ok().filter(|width| width.shares() == shares.len()).ok_or(WidthError)?;
        Ok(Self::extend(width, Buffers::default(), |row, out| {
            out.copy_from_slice(&shares[row * out.len()..][..out.len()])
        }))
    }

    /// Extends the first quadrant that `read` puts in place, one row after another.
    pub(crate) fn from_rows<E>(width: Width, mut read: impl FnMut(&mut [Share]) -> Result<(), E>) -> Result<Self, E> {
        let mut grid = Grid::new(width, Buffers::default());
        (0..width.get()).try_for_each(|row| read(&mut grid.row_mut(row).0[..width.get()]))?;
        Ok(Self::extend(width, grid.into_buffers(), |_, _| ()))
    }

    /// Does all the work again from the first quadrant, for a benchmark.
    pub(crate) fn extend_again(self) -> Self {
        Self::extend(self.grid.width, self.into_buffers(), |_, _| ())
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
        roots.extend(grid.column_roots());
        Self { roots: Roots::new(width, roots), grid }
    }

    /// What a block with no blobs commits to: one share of tail padding.
    pub fn empty_id() -> SquareId {
        static EMPTY: LazyLock<SquareId> = LazyLock::new(|| Roots::empty().id());
        *EMPTY
    }

    pub(crate) fn empty() -> Self {
        Self::extend(Width::MIN, Buffers::default(), |_, out| out.fill(share::padding(&Namespace::TAIL_PADDING)))
    }

    pub(crate) fn into_buffers(self) -> Buffers {
        self.grid.into_buffers()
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
        self.grid.shares()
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

    /// The memory that it holds, which may be that of a wider square.
    pub(crate) fn memory(&self) -> usize {
        self.grid.memory()
    }

    /// A row that proves from the square's own trees. Only for a square whose namespaces are in order.
    pub(crate) fn whole_row(&self, index: usize) -> Row<'_> {
        self.row(index).with_whole(self.grid.row(index), self.grid.digests(index))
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
