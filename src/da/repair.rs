//! Rebuilding a square from any recoverable set of its shares, or proving that it cannot be a square.
//!
//! Rows and columns are taken in turn. Each is rebuilt from k of its shares and checked against its
//! root, against the order, and against its other shares: also one that crossing axes completed.
//! Nothing enters the grid until its axis has passed, so every share there has a proof, and
//! evidence never holds a decoder's guess.

use std::collections::HashMap;

use rayon::prelude::*;

use super::{
    Axis, AxisFraud, Cell, Node, Roots, SHARE_SIZE, Sample, Share, Square, codec, fraud,
    grid::{Buffers, Grid},
    nmt,
    sample::CellProof,
};
use crate::kernel::buffer::Buffer;

/// This many axes are rebuilt side by side, and then written to the grid.
const BATCH: usize = 16;

/// The shares of one square that have come so far.
pub(crate) struct Repair {
    roots: Roots,
    grid: Grid,
    /// For each cell, row by row.
    known: Vec<bool>,
    /// For the rows and for the columns: how many of each one's shares are known, and whether it has passed.
    counts: [Vec<usize>; 2],
    passed: [Vec<bool>; 2],
    /// The proofs that came with the shares.
    received: HashMap<Cell, (Axis, Vec<Node>)>,
}

/// What the shares so far come to.
pub(crate) enum Repaired {
    /// The whole square. Every row and column has been checked.
    Square(Square),
    /// More shares are needed. What could be rebuilt is kept.
    NotEnough(Box<Repair>),
    /// The roots are not those of any well-formed square.
    Fraud(AxisFraud),
}

/// One axis, rebuilt, with its tree in heap order.
struct Scratch {
    shares: Buffer<SHARE_SIZE>,
    tree: Vec<Node>,
}

impl Repair {
    /// Starts with no shares. It reserves the whole square's memory.
    pub(crate) fn new(roots: Roots) -> Self {
        let (width, size) = (roots.width(), roots.width().extended());
        Self {
            grid: Grid::new(width, Buffers::default()),
            known: vec![false; width.cells()],
            counts: [vec![0; size], vec![0; size]],
            passed: [vec![false; size], vec![false; size]],
            received: HashMap::new(),
            roots,
        }
    }

    /// The roots that samples must have been verified against.
    pub(crate) fn roots(&self) -> &Roots {
        &self.roots
    }

    /// Whether the share in this cell is known.
    pub(crate) fn has(&self, cell: Cell) -> bool {
        cell.is_within(self.grid.width) && self.known[self.index(cell)]
    }

    /// Whether this row or column, whose number is below 2k, has been rebuilt and checked.
    pub(crate) fn has_passed(&self, axis: Axis, index: usize) -> bool {
        self.passed[axis as usize][index]
    }

    /// Takes a share that was verified against [`Self::roots`].
    pub(crate) fn add(&mut self, Sample(proof): Sample) {
        if proof.cell.is_within(self.grid.width) && !self.has(proof.cell) {
            self.learn(proof.cell, &proof.share);
            self.received.insert(proof.cell, (proof.axis, proof.siblings));
        }
    }

    /// Rebuilds all that can be rebuilt.
    pub(crate) fn solve(mut self) -> Repaired {
        let (k, size) = (self.grid.width.get(), self.grid.width.extended());
        let mut scratches: Vec<Scratch> = Vec::new();
        let (mut axis, mut idle_turns) = (Axis::Row, 0);
        while idle_turns < 2 {
            let ready = |&index: &usize| !self.passed[axis as usize][index] && self.counts[axis as usize][index] >= k;
            let ready: Vec<_> = (0..size).filter(ready).collect();
            scratches.resize_with(scratches.len().max(ready.len().min(BATCH)), || Scratch {
                shares: Buffer::zeroed(size),
                tree: vec![Node::BLANK; 2 * size],
            });
            for batch in ready.chunks(BATCH) {
                let checks = batch
                    .par_iter()
                    .zip(&mut scratches)
                    .map(|(&index, scratch)| self.rebuild(axis, index, scratch).map_err(|evidence| (index, evidence)));
                if let Some(Err((index, evidence))) = checks.find_first(Result::is_err) {
                    return Repaired::Fraud(AxisFraud::new(
                        axis,
                        index,
                        evidence.into_iter().map(|at| self.prove(Cell::on(axis, index, at), axis)),
                    ));
                }
                batch.iter().zip(&scratches).for_each(|(&index, scratch)| self.accept(axis, index, scratch));
            }
            (axis, idle_turns) = (axis.crossing(), if ready.is_empty() { idle_turns + 1 } else { 0 });
        }
        match self.passed.iter().flatten().all(|&passed| passed) {
            true => Repaired::Square(Square { grid: self.grid, roots: self.roots }),
            false => Repaired::NotEnough(Box::new(self)),
        }
    }

    fn index(&self, cell: Cell) -> usize {
        usize::from(cell.row) * self.grid.width.extended() + usize::from(cell.col)
    }

    fn share(&self, cell: Cell) -> &Share {
        &self.grid.shares()[self.index(cell)]
    }

    fn learn(&mut self, cell: Cell, share: &Share) {
        let (index, (row, col)) = (self.index(cell), cell.along(Axis::Row));
        self.grid.row_mut(row).0[col] = *share;
        self.known[index] = true;
        self.counts[Axis::Row as usize][row] += 1;
        self.counts[Axis::Column as usize][col] += 1;
    }

    /// The leaf of a cell that lies on an axis that has passed.
    fn leaf(&self, cell: Cell) -> Node {
        let ((row, col), mut leaf) = (cell.along(Axis::Row), Node::BLANK);
        leaf.set_leaf(
            self.share(cell),
            cell.is_original(self.grid.width),
            &self.grid.digests(row)[self.grid.width.extended() + col],
        );
        leaf
    }

    /// Rebuilds and checks one axis. If it fails: the positions of k shares that convict it.
    fn rebuild(&self, axis: Axis, index: usize, Scratch { shares, tree }: &mut Scratch) -> Result<(), Vec<usize>> {
        let (width, cell) = (self.grid.width, |at| Cell::on(axis, index, at));
        let (k, size, shares) = (width.get(), width.extended(), &mut shares[..]);
        let known: Vec<_> = (0..size).filter(|&at| self.has(cell(at))).collect();
        // A whole half is the cheapest to rebuild from.
        let (first, last) = (&known[..k], &known[known.len() - k..]);
        let mut basis = if first[k - 1] != k - 1 && last[0] == k { last } else { first }.to_vec();
        basis.iter().for_each(|&at| shares[at] = *self.share(cell(at)));
        codec::rebuild(shares, &basis);

        let agrees: Vec<_> = (0..size).map(|at| !self.has(cell(at)) || shares[at] == *self.share(cell(at))).collect();
        let is_hashed = |at: usize| agrees[at] && self.passed[axis.crossing() as usize][at];
        let (originals, fresh): (_, Vec<_>) =
            (nmt::originals(width, index, 0), (0..size).filter(|&at| !is_hashed(at)).collect());
        let (hashed, leaves) = tree.split_at_mut(size);
        nmt::hash_leaves_with(&mut hashed[..fresh.len()], |i| (&shares[fresh[i]], fresh[i] < originals));
        fresh.iter().zip(hashed).for_each(|(&at, leaf)| leaves[at] = *leaf);
        (0..size).filter(|&at| is_hashed(at)).for_each(|at| leaves[at] = self.leaf(cell(at)));
        nmt::complete(tree);

        if fraud::fault(tree, originals, &self.roots.of(axis)[index]).is_none() {
            // The root is this codeword's, so k shares with a differing one among them give another root.
            let Some(differing) = agrees.iter().position(|agrees| !agrees) else { return Ok(()) };
            basis[0] = differing;
        }
        Err(basis)
    }

    fn accept(&mut self, axis: Axis, index: usize, Scratch { shares, tree }: &Scratch) {
        let size = self.grid.width.extended();
        for (at, share) in shares.iter().enumerate() {
            let cell = Cell::on(axis, index, at);
            if !self.has(cell) {
                self.learn(cell, share);
            }
            self.grid.row_mut(cell.row.into()).1[size + usize::from(cell.col)] = tree[size + at].digest().0;
        }
        if axis == Axis::Row {
            self.grid
                .row_mut(index)
                .1
                .iter_mut()
                .zip(&tree[..size])
                .for_each(|(digest, node)| *digest = node.digest().0);
        }
        self.passed[axis as usize][index] = true;
    }

    /// A known share of an `accused` axis, with the proof that it came with, or else one from the crossing axis that gave it.
    fn prove(&self, cell: Cell, accused: Axis) -> Sample {
        let (axis, siblings) = self.received.get(&cell).cloned().unwrap_or_else(|| {
            let (axis, size) = (accused.crossing(), self.grid.width.extended());
            let (index, position) = cell.along(axis);
            let tree = nmt::tree(&(0..size).map(|at| self.leaf(Cell::on(axis, index, at))).collect::<Vec<_>>());
            (axis, nmt::siblings_in(&tree, position))
        });
        Sample(CellProof { cell, axis, share: *self.share(cell), siblings })
    }
}

#[cfg(test)]
mod tests;
