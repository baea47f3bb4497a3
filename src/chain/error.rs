//! Why a proof against a header is refused.

use crate::da::HashError;

/// Why a proof against a header is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChainProofError {
    /// The bytes are not a proof of this kind.
    #[error("malformed proof: {0}")]
    Malformed(&'static str),
    /// The transaction is not in the block.
    #[error("the transaction proof does not lead to the data_hash of header {0}")]
    WrongDataHash(u64),
    /// The state or the history is not the one that the header commits to.
    #[error("the state or history proof does not lead to the app_hash of header {0}")]
    WrongAppHash(u64),
    /// The proof leaves room for another block.
    #[error("the history proof does not settle height {0}")]
    Incomplete(u64),
    /// The header commits to a history that honest validators cannot have made.
    #[error("the history under header {0} holds a commitment that is malformed or out of order")]
    BadHistory(u64),
    /// The chain runs rules that this program does not know.
    #[error("the chain is at protocol version {0}, which this program does not know; upgrade it")]
    Version(u32),
}

impl From<prost::DecodeError> for ChainProofError {
    fn from(_: prost::DecodeError) -> Self {
        Self::Malformed("not protobuf of the expected type")
    }
}

impl From<HashError> for ChainProofError {
    fn from(_: HashError) -> Self {
        Self::Malformed("a hash is not 32 bytes")
    }
}
