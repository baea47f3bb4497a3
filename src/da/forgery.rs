//! Squares that no honest proposer makes: any 2k×2k shares, with true trees over them.
//!
//! Only the demonstrations, the evaluation and the tests use this.

use super::{
    Axis, Cell, Node, Roots, SampleProofs, Share, Width, nmt,
    row::{Row, Rows, checkpoint_leaves},
    sample::CellProof,
};

pub(crate) struct Forgery {
    /// What the row trees commit to, and what the column trees do. Both are row by row.
    views: [Vec<Share>; 2],
    /// The rows' trees, then the columns'.
    trees: Vec<Vec<Node>>,
    pub(crate) roots: Roots,
}

impl Forgery {
    pub(crate) fn new(width: Width, shares: Vec<Share>) -> Self {
        Self::two_faced(width, [shares.clone(), shares])
    }

    pub(crate) fn two_faced(width: Width, views: [Vec<Share>; 2]) -> Self {
        let size = width.extended();
        let tree = |axis: Axis, index: usize| {
            let cells = (0..size).map(|at| Cell::on(axis, index, at).along(Axis::Row));
            let shares: Vec<_> = cells.map(|(row, col)| views[axis as usize][row * size + col]).collect();
            nmt::tree(&nmt::leaves(&shares, nmt::originals(width, index, 0)))
        };
        let trees: Vec<_> = [Axis::Row, Axis::Column]
            .into_iter()
            .flat_map(|axis| (0..size).map(move |index| tree(axis, index)))
            .collect();
        Self { roots: Roots::new(width, trees.iter().map(|tree| tree[1]).collect()), trees, views }
    }

    /// Proves each cell against the root of its row, or of its column.
    pub(crate) fn prove(&self, axis: Axis, cells: impl IntoIterator<Item = Cell>) -> SampleProofs {
        let size = self.roots.width().extended();
        let prove = |cell: Cell| {
            let ((index, position), (row, col)) = (cell.along(axis), cell.along(Axis::Row));
            let siblings = nmt::siblings_in(&self.trees[axis as usize * size + index], position);
            CellProof { cell, axis, share: self.views[axis as usize][row * size + col], siblings }
        };
        SampleProofs(cells.into_iter().map(prove).collect())
    }
}

impl Rows for Forgery {
    type Error = std::convert::Infallible;

    /// Good for proofs about the left half, whose siblings on the right come from the kept digests.
    fn with_row<T>(&self, index: usize, read: impl FnOnce(&Row) -> T) -> Result<T, Self::Error> {
        let (width, size) = (self.roots.width(), self.roots.width().extended());
        let count = size / checkpoint_leaves(width);
        let checkpoints: Vec<_> = self.trees[index][count..2 * count].iter().map(|node| node.digest().0).collect();
        Ok(read(&Row::new(width, index, &self.views[0][index * size..][..width.get()], &checkpoints)))
    }
}
