//! Why a proof about a square is refused.

use super::{Cell, Namespace};

/// Why a proof about a square is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The bytes are not a proof of this kind.
    #[error("malformed proof: {0}")]
    Malformed(&'static str),
    /// The proof is well formed, but is not about the trusted square.
    #[error("the proof does not lead to the block's data root")]
    WrongRoot,
    /// The proof leaves room for more shares of the namespace.
    #[error("the proof does not rule out more shares of the namespace at row {row}")]
    Incomplete {
        /// The row at which shares may be missing.
        row: usize,
    },
    /// Namespaces do not rise where they must.
    #[error("namespaces are out of order at row {row}")]
    OutOfOrder {
        /// The first row at fault.
        row: usize,
    },
    /// A sample is not the share that the block holds in that cell.
    #[error("the share given for cell {0} is not the block's")]
    WrongShare(Cell),
    /// A true blob, but not the one that was asked for.
    #[error("the proof is of another blob than the one asked for")]
    WrongBlob,
    /// The evidence of a fraud proof is sound, and shows nothing wrong.
    #[error("the accused row or column is well formed")]
    Acquitted,
    /// Padding and parity hold no blobs.
    #[error("{0} is the namespace of padding or parity, which holds no blobs")]
    NoBlobsThere(Namespace),
}

impl From<prost::DecodeError> for ProofError {
    fn from(_: prost::DecodeError) -> Self {
        Self::Malformed("not protobuf of the expected type")
    }
}
