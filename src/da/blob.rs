//! Blobs and their commitments.

use bytes::Bytes;

use super::{Hash, Namespace, Node, Place, SHARE_SIZE, Width, merkle, nmt, share};

/// A message for a namespace: at least one byte, and no more than the largest square holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Blob {
    namespace: Namespace,
    data: Bytes,
}

/// Why a blob is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlobError {
    /// A first share of length zero is padding.
    #[error("the data is empty; a blob has at least one byte")]
    Empty,
    /// No square holds this many bytes.
    #[error("a blob of {0} bytes does not fit in any square")]
    TooLarge(usize),
    /// Padding and parity hold no blobs.
    #[error("a blob cannot be in the namespace of padding or parity")]
    Namespace,
}

impl Blob {
    /// A blob of `data` for `namespace`.
    pub fn new(namespace: Namespace, data: impl Into<Bytes>) -> Result<Self, BlobError> {
        let data = data.into();
        match data.len() {
            _ if namespace >= Namespace::TAIL_PADDING => Err(BlobError::Namespace),
            0 => Err(BlobError::Empty),
            length if length > share::capacity(Width::MAX.shares()) => Err(BlobError::TooLarge(length)),
            _ => Ok(Self { namespace, data }),
        }
    }

    /// Whom the blob is for.
    pub fn namespace(&self) -> Namespace {
        self.namespace
    }

    /// The message.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The shares that the blob takes in a square.
    pub fn share_count(&self) -> usize {
        share::count(self.data.len())
    }

    /// The commitment that names this blob, wherever it lies.
    pub fn commitment(&self) -> Hash {
        commitment(&self.subtree_roots())
    }

    /// Tells any two lists of blobs apart, for less work than their commitments.
    pub(crate) fn fingerprint(blobs: &[Self]) -> Hash {
        Hash::of(&Hash::join(
            &blobs.iter().map(|blob| Hash::of_parts(&[&blob.namespace.0, &blob.data])).collect::<Vec<_>>(),
        ))
    }

    pub(crate) fn followed_by(&self, suffix: impl Iterator<Item = u8>) -> Self {
        Self { namespace: self.namespace, data: self.data.iter().copied().chain(suffix).collect() }
    }

    pub(crate) fn subtree_roots(&self) -> Vec<Node> {
        let mut shares = Vec::new();
        let root = |run: std::ops::Range<usize>| {
            shares.resize(run.len(), [0; SHARE_SIZE]);
            for (number, out) in run.zip(&mut shares) {
                share::write(&self.namespace, &self.data, number, out);
            }
            nmt::root(&nmt::leaves(&shares, shares.len()))
        };
        Place::new(0, self.share_count()).subtrees().map(root).collect()
    }
}

/// The commitment over a blob's subtree roots.
pub(crate) fn commitment(subtree_roots: &[Node]) -> Hash {
    merkle::root(subtree_leaves(subtree_roots))
}

pub(crate) fn subtree_leaves(nodes: &[Node]) -> Vec<Hash> {
    merkle::leaves::<{ 1 + nmt::NODE_SIZE }>(nodes.len(), |i| &nodes[i].0)
}

/// A blob that a verifier has found in a trusted square.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VerifiedBlob {
    pub(super) blob: Blob,
    pub(super) index: u32,
    pub(super) commitment: Hash,
}

impl VerifiedBlob {
    /// Whom the blob is for.
    pub fn namespace(&self) -> Namespace {
        self.blob.namespace
    }

    /// The message.
    pub fn data(&self) -> &Bytes {
        &self.blob.data
    }

    /// Its first share in the original square, counted row by row.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// The commitment that names it.
    pub fn commitment(&self) -> Hash {
        self.commitment
    }
}

/// As `namespace`, `index`, `commitment` (hex), `size` and `data` (base64).
impl serde::Serialize for VerifiedBlob {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use base64::{Engine, prelude::BASE64_STANDARD};
        use serde::ser::SerializeStruct;
        let mut fields = serializer.serialize_struct("Blob", 5)?;
        fields.serialize_field("namespace", &self.namespace())?;
        fields.serialize_field("index", &self.index)?;
        fields.serialize_field("commitment", &self.commitment)?;
        fields.serialize_field("size", &self.data().len())?;
        fields.serialize_field("data", &BASE64_STANDARD.encode(self.data()))?;
        fields.end()
    }
}
