//! One whole row of the extended square, at the cost of its left half.
//!
//! The root of the right half comes with it. That ties the shares to the row's root whether or not the row is well
//! encoded, and so tells a server that lies from a square that does.

use prost::Message;

use super::{
    Axis, AxisFraud, Cell, Node, ProofError, Roots, Sample, Share, Width, codec, fraud, nmt,
    pack::{Nodes, Shares},
    row::Rows,
    sample::CellProof,
};

/// The value of `/row`, not yet checked.
#[derive(Debug, Clone)]
pub(crate) struct RowProof {
    pub(crate) left: Vec<Share>,
    pub(crate) right_root: Node,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(message, optional, tag = "1")]
    shares: Option<Shares>,
    #[prost(message, optional, tag = "2")]
    right_root: Option<Nodes>,
}

const MISFIT: ProofError = ProofError::Malformed("a row is k shares and one node");

impl RowProof {
    /// For row `index`, which is below 2k.
    pub(crate) fn prove<R: Rows>(rows: &R, index: u16) -> Result<Self, R::Error> {
        rows.with_row(index.into(), |row| {
            let k = row.left().len();
            Self { left: row.left().to_vec(), right_root: row.node(k..2 * k) }
        })
    }

    /// The cells whose samples hold as much as a row's proof does.
    pub(crate) fn cells(width: Width, index: u16) -> Vec<Cell> {
        (0..width.get()).map(|col| Cell::on(Axis::Row, index.into(), col)).collect()
    }

    /// `None` unless each of [`Self::cells`] is among the samples, proved against the row's root.
    pub(crate) fn from_samples(width: Width, index: u16, samples: &[Sample]) -> Option<Self> {
        let proof_of =
            |cell| samples.iter().map(|sample| &sample.0).find(|proof| (proof.cell, proof.axis) == (cell, Axis::Row));
        let proofs = Self::cells(width, index).into_iter().map(proof_of).collect::<Option<Vec<_>>>()?;
        let right_root = *proofs.first()?.siblings.last()?;
        Some(Self { left: proofs.iter().map(|proof| proof.share).collect(), right_root })
    }

    /// Checks that this is the left half of row `index`, under its root.
    pub(crate) fn verify(self, roots: &Roots, index: u16) -> Result<WholeRow, ProofError> {
        let (width, k) = (roots.width(), roots.width().get());
        if self.left.len() != k {
            return Err(MISFIT);
        }
        let left_tree = nmt::tree(&nmt::leaves(&self.left, nmt::originals(width, index.into(), 0)));
        let root = nmt::root(&[left_tree[1], self.right_root]);
        if roots.of(Axis::Row).get(usize::from(index)) != Some(&root) {
            return Err(ProofError::WrongRoot);
        }
        Ok(WholeRow { width, index, proof: self, left_tree, root })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        Wire { shares: Shares::pack(&self.left), right_root: Nodes::pack([&self.right_root]) }.encode_to_vec()
    }

    /// Reads the compact form, for a square of a trusted width.
    pub(crate) fn from_bytes(bytes: &[u8], width: Width) -> Result<Self, ProofError> {
        let wire = Wire::decode(bytes)?;
        let right_root = Nodes::unpack(wire.right_root, 1)?.pop().ok_or(MISFIT)?;
        Ok(Self { left: Shares::unpack(wire.shares, width.get())?, right_root })
    }
}

/// The left half of a row, which a verifier has found under that row's root. The row may still be malformed.
#[derive(Debug, Clone)]
pub(crate) struct WholeRow {
    width: Width,
    index: u16,
    proof: RowProof,
    /// In heap order.
    left_tree: Vec<Node>,
    root: Node,
}

impl WholeRow {
    pub(crate) fn index(&self) -> u16 {
        self.index
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        self.proof.to_bytes()
    }

    /// Each share of the left half, with a proof of its own.
    pub(crate) fn samples(&self) -> impl Iterator<Item = Sample> {
        self.proof.left.iter().enumerate().map(|(col, &share)| {
            let mut siblings = nmt::siblings_in(&self.left_tree, col);
            siblings.push(self.proof.right_root);
            Sample(CellProof { cell: Cell::on(Axis::Row, self.index.into(), col), axis: Axis::Row, share, siblings })
        })
    }

    /// Encodes the row again. The evidence against it, if that gives another root or its namespaces fall.
    pub(crate) fn fraud(&self) -> Option<AxisFraud> {
        let (k, index) = (self.width.get(), usize::from(self.index));
        let mut right = self.proof.left.clone();
        codec::to_parity(&mut right);
        let tree = nmt::tree(&[&self.left_tree[k..], &nmt::leaves(&right, 0)].concat());
        fraud::fault(&tree, nmt::originals(self.width, index, 0), &self.root)?;
        Some(AxisFraud::new(Axis::Row, index, self.samples()))
    }
}

#[cfg(test)]
mod tests;
