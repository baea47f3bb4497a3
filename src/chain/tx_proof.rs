//! Proof that a block holds a transaction, and where the transaction's blobs are said to lie.

use prost::Message;

use super::{ChainProofError, HeaderHashes, Reference};
use crate::da::{Hash, Namespace, Place, merkle};

/// CometBFT's tree over a block's transaction hashes, whose root is `data_hash`.
pub(crate) fn data_tree(hashes: &[Hash]) -> merkle::Tree {
    merkle::Tree::new(merkle::leaves::<33>(hashes.len(), |i| &hashes[i].0))
}

/// A blob's name and place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct BlobLocation {
    /// Whom the blob is for.
    pub namespace: Namespace,
    /// The commitment that names it.
    pub commitment: Hash,
    /// Where it lies.
    #[serde(flatten)]
    pub place: Place,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct LocationWire {
    #[prost(bytes = "vec", tag = "1")]
    namespace: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    commitment: Vec<u8>,
    #[prost(uint32, tag = "3")]
    index: u32,
    #[prost(uint32, tag = "4")]
    shares: u32,
}

impl From<&BlobLocation> for LocationWire {
    fn from(blob: &BlobLocation) -> Self {
        let (namespace, commitment) = (blob.namespace.as_bytes().to_vec(), blob.commitment.0.to_vec());
        Self { namespace, commitment, index: blob.place.index, shares: blob.place.shares }
    }
}

/// A transaction's path to `data_hash`: the value of `/tx`.
#[derive(Clone, PartialEq, Message)]
pub struct TxProof {
    #[prost(uint64, tag = "1")]
    pub(crate) height: u64,
    #[prost(uint32, tag = "2")]
    pub(crate) index: u32,
    #[prost(uint32, tag = "3")]
    pub(crate) total: u32,
    /// From left to right.
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) path: Vec<u8>,
    #[prost(message, repeated, tag = "5")]
    pub(crate) blobs: Vec<LocationWire>,
    /// What the block holds in the place of a detached transaction.
    #[prost(bytes = "bytes", tag = "6")]
    pub(crate) reference: bytes::Bytes,
}

impl TxProof {
    /// Reads the compact form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ChainProofError> {
        if super::answers::has_more_fields(bytes, 2 * super::limits::MAX_BLOBS) {
            return Err(ChainProofError::Malformed("too many blobs in a transaction"));
        }
        Ok(Self::decode(bytes)?)
    }

    /// The height whose header the proof is meant for.
    pub fn height(&self) -> u64 {
        self.height
    }

    /// Checks that the block under a trusted header holds the transaction with this hash, or a reference to it.
    pub fn verify(&self, header: &HeaderHashes, hash: &Hash) -> Result<(), ChainProofError> {
        let reference = Reference::parse(&self.reference).filter(|reference| reference.hash == *hash);
        let (leaf, path) = (merkle::leaf(&reference.map_or(*hash, Reference::leaf).0), Hash::split(&self.path)?);
        match merkle::root_from_run(self.total.into(), self.index.into(), &[leaf], &path) {
            Some(root) if root == header.data_hash && self.height == header.height => Ok(()),
            _ => Err(ChainProofError::WrongDataHash(header.height)),
        }
    }

    /// The server's word on where the blobs lie, the fee last. A [`crate::da::SubtreeProof`] checks each.
    pub fn claimed_blobs(&self) -> Result<Vec<BlobLocation>, ChainProofError> {
        let location = |wire: &LocationWire| {
            let namespace =
                wire.namespace[..].try_into().map_err(|_| ChainProofError::Malformed("a namespace is not 29 bytes"))?;
            let place = Place { index: wire.index, shares: wire.shares };
            Ok(BlobLocation { namespace: Namespace(namespace), commitment: wire.commitment[..].try_into()?, place })
        };
        self.blobs.iter().map(location).collect()
    }
}
