//! A block's square, sound or not, and the proofs about it.

use std::sync::Arc;

use bytes::Bytes;
use lazyledger::{
    chain::BlockCommitment,
    da::{Blob, BlobProof, Cell, Hash, Namespace, NamespaceProof, Place, Share, Square, SquareId, SubtreeProof, Width},
};
use prost::Message;
use prost_reflect::{DynamicMessage, Value};

use super::{
    merkle,
    nmt::{self, Node},
};
use crate::support::{blob, wire};

#[derive(Clone)]
pub struct Data {
    /// The true extension of the first quadrant.
    encoded: Arc<Square>,
    /// What the roots commit to, row by row.
    shares: Vec<Share>,
    blobs: Vec<(Blob, Place)>,
}

impl Data {
    fn new(square: Square, blobs: Vec<(Blob, Place)>) -> Self {
        Self { shares: square.shares().to_vec(), encoded: Arc::new(square), blobs }
    }

    pub fn sound(blobs: &[Blob]) -> Self {
        let (square, layout) = Square::from_blobs(blobs, Width::DEFAULT_MAX).unwrap();
        Self::new(square, blobs.iter().cloned().zip(layout.places().iter().copied()).collect())
    }

    /// The last parity share is wrong, and every blob can still be read with a good proof.
    pub fn misencoded(blobs: &[Blob]) -> Self {
        let mut data = Self::sound(blobs);
        data.shares.last_mut().unwrap()[100] ^= 1;
        data
    }

    /// The same in k + 1 rows, so that any k rows have a wrong one among them.
    pub fn misencoded_in_most_rows(blobs: &[Blob]) -> Self {
        let mut data = Self::sound(blobs);
        let k = data.k();
        data.shares.chunks_mut(2 * k).skip(k - 1).for_each(|row| row[2 * k - 1][100] ^= 1);
        data
    }

    /// A row of the highest namespace lies above a row that holds `only`, which is a blob of one share.
    pub fn misordered(only: &Blob) -> Self {
        let share = |blob: &Blob| Self::sound(std::slice::from_ref(blob)).shares[0];
        let (high, low) = (share(&blob("0xffffffffffffffffffff", "high")), share(only));
        let square = Square::from_shares(&[high, high, low, low]).unwrap();
        Self::new(square, vec![(only.clone(), Place { index: 2, shares: 1 })])
    }

    fn k(&self) -> usize {
        self.encoded.id().width.get()
    }

    fn leaf(&self, row: usize, col: usize) -> Node {
        Node::leaf(&self.shares[row * 2 * self.k() + col], row < self.k() && col < self.k())
    }

    fn row(&self, row: usize) -> Vec<Node> {
        (0..2 * self.k()).map(|col| self.leaf(row, col)).collect()
    }

    fn axis_roots(&self) -> Vec<Node> {
        let all = 0..2 * self.k();
        let rows = all.clone().map(|row| self.row(row));
        let columns = all.clone().map(|col| all.clone().map(|row| self.leaf(row, col)).collect());
        rows.chain(columns).map(|leaves| nmt::root(&leaves)).collect()
    }

    fn data_leaves(&self) -> Vec<Hash> {
        self.axis_roots().iter().map(|root| merkle::leaf(&root.to_bytes())).collect()
    }

    pub fn id(&self) -> SquareId {
        SquareId { data_root: merkle::root(&self.data_leaves()), ..self.encoded.id() }
    }

    /// Transaction 0 of a block that names this square.
    pub fn commitment(&self, height: u64) -> Bytes {
        BlockCommitment::new(height, self.id(), None).to_bytes()
    }

    pub fn roots(&self) -> DynamicMessage {
        nmt::pack_nodes(&self.axis_roots())
    }

    pub fn samples(&self, cells: &[Cell]) -> Vec<u8> {
        let (mut codes, mut shares, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        for cell in cells.iter().filter(|cell| cell.is_within(self.encoded.id().width)) {
            let (row, col) = (usize::from(cell.row), usize::from(cell.col));
            codes.push(Value::U32(u32::from(cell.row) << 11 | u32::from(cell.col) << 1));
            shares.push(self.shares[row * 2 * self.k() + col]);
            nodes.extend(nmt::siblings(&self.row(row), col));
        }
        let (shares, nodes) = (Value::Message(nmt::pack_shares(&shares)), Value::Message(nmt::pack_nodes(&nodes)));
        wire::message("SampleProofs", [("cells", Value::List(codes)), ("shares", shares), ("nodes", nodes)])
            .encode_to_vec()
    }

    pub fn whole_row(&self, row: usize) -> Vec<u8> {
        let shares = Value::Message(nmt::pack_shares(&self.shares[row * 2 * self.k()..][..self.k()]));
        let right_root = Value::Message(nmt::pack_nodes(&[nmt::root(&self.row(row)[self.k()..])]));
        wire::message("RowProof", [("shares", shares), ("right_root", right_root)]).encode_to_vec()
    }

    pub(super) fn rows(&self, from: usize) -> Vec<u8> {
        let rows = self.shares.chunks(2 * self.k()).take(self.k()).skip(from);
        nmt::pack_shares(&rows.flat_map(|row| &row[..self.k()]).copied().collect::<Vec<_>>()).encode_to_vec()
    }

    pub fn namespace(&self, namespace: &Namespace, from_row: usize) -> Vec<u8> {
        self.rerooted("NamespaceProof", NamespaceProof::new(&self.encoded, namespace, from_row).to_bytes())
    }

    pub(super) fn blob(&self, commitment: Hash) -> Option<Vec<u8>> {
        let (_, place) = self.blobs.iter().find(|(blob, _)| blob.commitment() == commitment)?;
        Some(self.rerooted("BlobProof", BlobProof::new(&self.encoded, *place)?.to_bytes()))
    }

    pub(super) fn subtrees(&self, place: Place) -> Option<Vec<u8>> {
        Some(self.rerooted("SubtreeProof", SubtreeProof::new(&self.encoded, place)?.to_bytes()))
    }

    /// The upper rows are those of the true extension, so a proof from that lacks only the path to our data root.
    fn rerooted(&self, name: &str, mut proof: Vec<u8>) -> Vec<u8> {
        let sound = Self { shares: self.encoded.shares().to_vec(), ..self.clone() };
        let (theirs, ours) = (merkle::subtrees(&sound.data_leaves()), merkle::subtrees(&self.data_leaves()));
        wire::edit_bytes(name, &mut proof, "path", |path| {
            for hash in path.chunks_mut(32) {
                let at = theirs.iter().position(|root| root.0 == *hash).unwrap();
                hash.copy_from_slice(&ours[at].0);
            }
        });
        proof
    }
}
