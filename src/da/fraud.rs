//! Proof that one row or column of a square is wrongly encoded, or out of namespace order.
//!
//! It is k shares of that axis, each proved against its row's root or its column's. They fix the
//! whole axis, so the verifier rebuilds it with the defining codec and compares roots.

use prost::Message;

use super::{Axis, Cell, Namespace, Node, ProofError, Roots, Sample, SampleProofs, Width, defining, nmt};

/// What is wrong with an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AxisFault {
    /// Its shares are not a codeword with its root.
    BadEncoding,
    /// Its namespaces fall, or a first-quadrant share carries the parity namespace.
    OutOfOrder,
}

/// An accusation against one axis, with its evidence.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AxisFraud {
    axis: Axis,
    index: usize,
    shares: SampleProofs,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(bool, tag = "1")]
    is_column: bool,
    #[prost(uint32, tag = "2")]
    index: u32,
    #[prost(bytes = "vec", tag = "3")]
    shares: Vec<u8>,
}

/// The fault of a rebuilt axis, given its tree in heap order and how many of its leaves are in the first quadrant.
pub(super) fn fault(tree: &[Node], originals: usize, committed: &Node) -> Option<AxisFault> {
    let names = tree[tree.len() / 2..][..originals].iter().map(Node::min);
    if tree[1] != *committed {
        Some(AxisFault::BadEncoding)
    } else {
        // Comparing children's ranges is not enough: that passes [A, parity, A, A].
        (!names.clone().is_sorted() || names.clone().next_back() == Some(Namespace::PARITY))
            .then_some(AxisFault::OutOfOrder)
    }
}

impl AxisFraud {
    /// Accuses row or column number `index`, on the evidence of k of its shares.
    pub(crate) fn new(axis: Axis, index: usize, shares: impl IntoIterator<Item = Sample>) -> Self {
        Self { axis, index, shares: shares.into_iter().collect() }
    }

    /// The row or column accused.
    pub fn accused(&self) -> (Axis, usize) {
        (self.axis, self.index)
    }

    pub(crate) fn cells(&self) -> Vec<Cell> {
        self.shares.0.iter().map(|proof| proof.cell).collect()
    }

    /// The fault that the evidence proves in a trusted square.
    pub fn verify(&self, roots: &Roots) -> Result<AxisFault, ProofError> {
        let (width, misfit) =
            (roots.width(), ProofError::Malformed("the evidence is not k different shares of the accused axis"));
        let on_axis = self.shares.0.iter().all(|proof| proof.cell.along(self.axis).0 == self.index);
        let committed = roots
            .of(self.axis)
            .get(self.index)
            .filter(|_| on_axis && self.shares.0.len() == width.get())
            .ok_or(misfit.clone())?;
        let samples = self.shares.clone().verify_any(roots)?;
        let known: Vec<_> = samples.iter().map(|sample| (sample.cell().along(self.axis).1, sample.share())).collect();
        let (shares, originals) =
            (defining::rebuild(width.get(), &known).ok_or(misfit)?, nmt::originals(width, self.index, 0));
        fault(&nmt::tree(&nmt::leaves(&shares, originals)), originals, committed).ok_or(ProofError::Acquitted)
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        Wire { is_column: self.axis == Axis::Column, index: self.index as u32, shares: self.shares.to_bytes() }
            .encode_to_vec()
    }

    /// Reads the compact form, for a square of a trusted width.
    pub fn from_bytes(bytes: &[u8], width: Width) -> Result<Self, ProofError> {
        let wire = Wire::decode(bytes)?;
        let axis = if wire.is_column { Axis::Column } else { Axis::Row };
        Ok(Self { axis, index: wire.index as usize, shares: SampleProofs::from_bytes(&wire.shares, width)? })
    }
}
