//! Sampling: which cells to ask for, how sure they make a client, and their proofs.

use std::collections::BTreeSet;

use prost::Message;

use super::{
    Axis, Cell, Node, ProofError, Roots, Share, Square, Width, nmt,
    pack::{Nodes, Shares},
    row::Rows,
};

/// The chance that each further distinct sample misses the smallest fatal withholding, (k+1)² cells.
fn chances_to_miss(width: Width) -> impl Iterator<Item = f64> {
    let (cells, withheld) = (width.cells(), (width.get() + 1).pow(2));
    (0..cells).map(move |drawn| (cells - withheld).saturating_sub(drawn) as f64 / (cells - drawn) as f64)
}

/// The chance that `samples` distinct random cells expose a square that cannot be rebuilt.
pub fn confidence(width: Width, samples: usize) -> f64 {
    1.0 - chances_to_miss(width).take(samples).product::<f64>()
}

/// The fewest samples whose [`confidence`] reaches `target`.
pub fn samples_for(width: Width, target: f64) -> usize {
    let mut miss = 1.0;
    let short = chances_to_miss(width).take_while(|chance| {
        miss *= chance;
        1.0 - miss < target
    });
    (short.count() + 1).min(width.cells())
}

/// Draws `count` distinct cells, or all if there are fewer. `random` must give uniform 32-bit values.
pub fn draw_cells(width: Width, count: usize, mut random: impl FnMut() -> u32) -> Vec<Cell> {
    let size = width.extended();
    let (mut seen, mut cells) = (BTreeSet::new(), Vec::new());
    while cells.len() < count.min(width.cells()) {
        // The number of cells is a power of two, so the remainder has no bias.
        let at = random() as usize % width.cells();
        if seen.insert(at) {
            cells.push(Cell::on(Axis::Row, at / size, at % size));
        }
    }
    cells
}

/// A share with its proof against the root of its row or its column, not yet checked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct CellProof {
    pub(crate) cell: Cell,
    pub(crate) axis: Axis,
    pub(crate) share: Share,
    pub(crate) siblings: Vec<Node>,
}

impl CellProof {
    pub(crate) fn verify(self, roots: &Roots) -> Result<Sample, ProofError> {
        let width = roots.width();
        let (index, position) = self.cell.along(self.axis);
        let leaf = nmt::leaves(&[self.share], self.cell.is_original(width).into());
        let root = nmt::root_from_leaves(width.extended(), position, &leaf, &self.siblings);
        if root.is_some() && root.as_ref() == roots.of(self.axis).get(index) {
            Ok(Sample(self))
        } else {
            Err(ProofError::WrongShare(self.cell))
        }
    }
}

/// A share that a verifier has found in its cell of a trusted square.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sample(pub(super) CellProof);

impl Sample {
    /// Where the share lies.
    pub fn cell(&self) -> Cell {
        self.0.cell
    }

    /// The share.
    pub fn share(&self) -> &Share {
        &self.0.share
    }
}

/// Shares with their proofs, as a server sends them: the value of `/samples`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SampleProofs(pub(crate) Vec<CellProof>);

#[derive(Clone, PartialEq, Message)]
struct Wire {
    /// `row << 11 | col << 1 | axis`, where the axis is 1 for a proof against the column's root.
    #[prost(uint32, repeated, tag = "1")]
    cells: Vec<u32>,
    #[prost(message, optional, tag = "2")]
    shares: Option<Shares>,
    #[prost(message, optional, tag = "3")]
    nodes: Option<Nodes>,
}

impl SampleProofs {
    /// The most samples in one list: enough for half of the longest axis.
    pub const MAX: usize = Width::MAX.get();

    /// Proves those of `cells` that the square has.
    pub fn new(square: &Square, cells: &[Cell]) -> Self {
        let inside: Vec<_> = cells.iter().copied().filter(|cell| cell.is_within(square.id().width)).collect();
        let Ok(proofs) = Self::prove(square, &inside);
        proofs
    }

    pub(crate) fn prove<R: Rows>(rows: &R, cells: &[Cell]) -> Result<Self, R::Error> {
        let prove = |&cell: &Cell| {
            let run = usize::from(cell.col)..usize::from(cell.col) + 1;
            rows.with_row(cell.row.into(), |row| CellProof {
                cell,
                axis: Axis::Row,
                share: row.shares(run.clone())[0],
                siblings: row.prove(run),
            })
        };
        cells.iter().map(prove).collect::<Result<_, _>>().map(Self)
    }

    /// Checks every share against `roots`, at a cell that was asked for, and at most once.
    ///
    /// A server may leave cells out. They are missing from the result, and count as withheld.
    pub fn verify(self, roots: &Roots, asked: &[Cell]) -> Result<Vec<Sample>, ProofError> {
        let mut open: BTreeSet<_> = asked.iter().collect();
        if !self.0.iter().all(|proof| open.remove(&proof.cell)) {
            return Err(ProofError::Malformed("a cell is given twice, or was not asked for"));
        }
        self.verify_any(roots)
    }

    pub(crate) fn verify_any(self, roots: &Roots) -> Result<Vec<Sample>, ProofError> {
        self.0.into_iter().map(|proof| proof.verify(roots)).collect()
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let code = |proof: &CellProof| {
            u32::from(proof.cell.row) << 11 | u32::from(proof.cell.col) << 1 | u32::from(proof.axis == Axis::Column)
        };
        let wire = Wire {
            cells: self.0.iter().map(code).collect(),
            shares: Shares::pack(self.0.iter().map(|proof| &proof.share)),
            nodes: Nodes::pack(self.0.iter().flat_map(|proof| &proof.siblings)),
        };
        wire.encode_to_vec()
    }

    /// Reads the compact form, for a square of a trusted width.
    pub fn from_bytes(bytes: &[u8], width: Width) -> Result<Self, ProofError> {
        Self::from_bytes_up_to(bytes, width, Self::MAX)
    }

    pub(crate) fn from_bytes_up_to(bytes: &[u8], width: Width, most: usize) -> Result<Self, ProofError> {
        let wire = Wire::decode(bytes)?;
        let (count, depth) = (wire.cells.len().min(most), width.extended().ilog2() as usize);
        let shares = Shares::unpack(wire.shares, count)?;
        let nodes = Nodes::unpack(wire.nodes, count * depth)?;
        if shares.len() != wire.cells.len()
            || nodes.len() != count * depth
            || wire.cells.iter().any(|code| code >> 21 != 0)
        {
            return Err(ProofError::Malformed("the cells, shares and nodes of the samples do not match"));
        }
        let proof = |((code, share), siblings): ((u32, Share), &[Node])| CellProof {
            cell: Cell { row: (code >> 11) as u16, col: (code >> 1 & 0x3FF) as u16 },
            axis: if code & 1 == 0 { Axis::Row } else { Axis::Column },
            share,
            siblings: siblings.to_vec(),
        };
        Ok(Self(wire.cells.into_iter().zip(shares).zip(nodes.chunks(depth)).map(proof).collect()))
    }
}

impl FromIterator<Sample> for SampleProofs {
    fn from_iter<I: IntoIterator<Item = Sample>>(samples: I) -> Self {
        Self(samples.into_iter().map(|sample| sample.0).collect())
    }
}

#[cfg(test)]
mod tests;
