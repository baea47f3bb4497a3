//! Proofs of what lies at one place: a whole blob, or only the subtree roots that its commitment covers.

use std::ops::Range;

use bytes::Bytes;
use prost::Message;

use super::{
    Blob, Hash, Namespace, Node, Place, ProofError, Roots, Square, SquareId, VerifiedBlob, Width, blob, nmt,
    pack::Nodes, reader, roots, row::Rows,
};

/// A place has at most one subtree root for each row, and a tail of falling powers of two.
const MAX_SUBTREES: usize = Width::MAX.get() + 10;
/// One sibling for each full row, and a proof's worth at either end.
const MAX_SIBLINGS: usize = Width::MAX.get() + 20;

const IMPOSSIBLE: ProofError = ProofError::Malformed("no blob can lie at that place");

/// The rows that a place touches, and the columns that it takes in each.
fn pieces(place: Place, width: Width) -> impl Iterator<Item = (usize, Range<usize>)> {
    let (k, range) = (width.get(), place.range());
    rows_of(place, width)
        .map(move |row| (row, range.start.max(row * k) - row * k..range.end.min(row * k + k) - row * k))
}

fn rows_of(place: Place, width: Width) -> Range<usize> {
    place.range().start / width.get()..place.range().end.div_ceil(width.get())
}

/// A row's number, the place's columns in it, and the proof for them.
type BridgedRow<'a> = (usize, Range<usize>, &'a [Node]);

/// What leads from the subtree roots at a place to the data root.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Bridge {
    /// The proof for each row, one after another.
    pub(crate) siblings: Vec<Node>,
    pub(crate) path: Vec<Hash>,
}

impl Bridge {
    /// Also shows `visit` each row, with its number and the place's columns in it.
    fn prove<R: Rows>(
        rows: &R,
        roots: &Roots,
        place: Place,
        mut visit: impl FnMut(usize, &super::row::Row, Range<usize>),
    ) -> Result<Self, R::Error> {
        let mut siblings = Vec::new();
        for (index, columns) in pieces(place, roots.width()) {
            rows.with_row(index, |row| {
                siblings.extend(row.prove(columns.clone()));
                visit(index, row, columns);
            })?;
        }
        Ok(Self { siblings, path: roots.path(rows_of(place, roots.width())) })
    }

    pub(crate) fn rows(&self, place: Place, width: Width) -> Option<Vec<BridgedRow<'_>>> {
        let mut rest = &self.siblings[..];
        let split = |(row, columns): (usize, Range<usize>)| {
            let siblings = rest.split_off(..nmt::sibling_runs(width.extended(), columns.clone()).count())?;
            Some((row, columns, siblings))
        };
        pieces(place, width).map(split).collect::<Option<_>>().filter(|_| rest.is_empty())
    }

    /// Returns the commitment over `subtree_roots`, if they are the square's at `place`.
    fn verify(&self, square: &SquareId, place: Place, subtree_roots: &[Node]) -> Result<Hash, ProofError> {
        let (width, misfit) = (square.width, || ProofError::Malformed("the nodes do not fit the place"));
        if !place.is_possible(width) {
            return Err(IMPOSSIBLE);
        }
        if place.subtrees().count() != subtree_roots.len() {
            return Err(misfit());
        }
        let mut subtrees = place.subtrees().zip(subtree_roots).peekable();
        let mut row_roots = Vec::new();
        for (row, columns, siblings) in self.rows(place, width).ok_or_else(misfit)? {
            let in_row = std::iter::from_fn(|| subtrees.next_if(|(run, _)| run.start / width.get() == row));
            let parts: Vec<_> = in_row.map(|(run, root)| (run.len(), *root)).collect();
            row_roots.push(nmt::root_from_parts(width.extended(), columns.start, &parts, siblings).ok_or_else(misfit)?);
        }
        roots::check_rows(square, rows_of(place, width).start, &row_roots, &self.path)?;
        Ok(blob::commitment(subtree_roots))
    }

    fn unpack(siblings: Option<Nodes>, path: &[u8]) -> Result<Self, ProofError> {
        Ok(Self { siblings: Nodes::unpack(siblings, MAX_SIBLINGS)?, path: roots::decode_path(path)? })
    }
}

/// The subtree roots at a place, with their proof: the value of `/subtrees`.
///
/// It shows which commitment lies there, and so also which does not, without any of the data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SubtreeProof {
    pub(crate) roots: Vec<Node>,
    pub(crate) bridge: Bridge,
}

#[derive(Clone, PartialEq, Message)]
struct SubtreeWire {
    #[prost(message, optional, tag = "1")]
    roots: Option<Nodes>,
    #[prost(message, optional, tag = "2")]
    siblings: Option<Nodes>,
    #[prost(bytes = "vec", tag = "3")]
    path: Vec<u8>,
}

impl SubtreeProof {
    /// The proof for `place`, if a blob could lie there.
    pub fn new(square: &Square, place: Place) -> Option<Self> {
        let Ok(proof) = Self::prove(square, square.roots(), place);
        proof
    }

    pub(crate) fn prove<R: Rows>(rows: &R, roots: &Roots, place: Place) -> Result<Option<Self>, R::Error> {
        if !place.is_possible(roots.width()) {
            return Ok(None);
        }
        let (k, mut subtrees, mut nodes) = (roots.width().get(), place.subtrees().peekable(), Vec::new());
        let bridge = Bridge::prove(rows, roots, place, |index, row, _| {
            while let Some(run) = subtrees.next_if(|run| run.start / k == index) {
                nodes.push(row.node(run.start - index * k..run.end - index * k));
            }
        })?;
        Ok(Some(Self { roots: nodes, bridge }))
    }

    /// The commitment of whatever a trusted square holds at `place`.
    pub fn verify(&self, square: &SquareId, place: Place) -> Result<Hash, ProofError> {
        self.bridge.verify(square, place, &self.roots)
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (siblings, path) = (Nodes::pack(&self.bridge.siblings), Hash::join(&self.bridge.path));
        SubtreeWire { roots: Nodes::pack(&self.roots), siblings, path }.encode_to_vec()
    }

    /// Reads the compact form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ProofError> {
        let wire = SubtreeWire::decode(bytes)?;
        Ok(Self { roots: Nodes::unpack(wire.roots, MAX_SUBTREES)?, bridge: Bridge::unpack(wire.siblings, &wire.path)? })
    }
}

/// One blob with its proof: the value of `/blob`. The verifier rebuilds the shares, so the length is bound too.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BlobProof {
    pub(crate) index: u32,
    pub(crate) data: Bytes,
    pub(crate) bridge: Bridge,
}

#[derive(Clone, PartialEq, Message)]
struct BlobWire {
    #[prost(uint32, tag = "1")]
    index: u32,
    #[prost(bytes = "bytes", tag = "2")]
    data: Bytes,
    #[prost(message, optional, tag = "3")]
    siblings: Option<Nodes>,
    #[prost(bytes = "vec", tag = "4")]
    path: Vec<u8>,
}

impl BlobProof {
    /// The proof for the blob at `place`, if one lies there.
    pub fn new(square: &Square, place: Place) -> Option<Self> {
        let Ok(found) = Self::prove(square, square.roots(), place);
        found.map(|(_, proof)| proof)
    }

    pub(crate) fn prove<R: Rows>(rows: &R, roots: &Roots, place: Place) -> Result<Option<(Namespace, Self)>, R::Error> {
        if !place.is_possible(roots.width()) {
            return Ok(None);
        }
        let mut shares = Vec::with_capacity(place.shares as usize);
        let bridge =
            Bridge::prove(rows, roots, place, |_, row, columns| shares.extend_from_slice(row.shares(columns)))?;
        let is_blob = reader::find(place.range(), |index| &shares[index - place.range().start]).next() == Some(place);
        let blob = reader::join(&shares).filter(|_| is_blob);
        Ok(blob.map(|blob| (blob.namespace(), Self { index: place.index, data: blob.data().clone(), bridge })))
    }

    /// Checks that a trusted square holds this blob, in `namespace` and with this commitment.
    pub fn verify(
        &self,
        square: &SquareId,
        namespace: Namespace,
        commitment: &Hash,
    ) -> Result<VerifiedBlob, ProofError> {
        if namespace >= Namespace::TAIL_PADDING {
            return Err(ProofError::NoBlobsThere(namespace));
        }
        let blob = Blob::new(namespace, self.data.clone()).map_err(|_| IMPOSSIBLE)?;
        let place = Place::new(self.index as usize, blob.share_count());
        if self.bridge.verify(square, place, &blob.subtree_roots())? != *commitment {
            return Err(ProofError::WrongBlob);
        }
        Ok(VerifiedBlob { blob, index: self.index, commitment: *commitment })
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (siblings, path) = (Nodes::pack(&self.bridge.siblings), Hash::join(&self.bridge.path));
        BlobWire { index: self.index, data: self.data.clone(), siblings, path }.encode_to_vec()
    }

    /// Reads the compact form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ProofError> {
        let wire = BlobWire::decode(bytes)?;
        Ok(Self { index: wire.index, data: wire.data, bridge: Bridge::unpack(wire.siblings, &wire.path)? })
    }
}

#[cfg(test)]
mod tests;
