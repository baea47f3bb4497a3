//! The values of the queries that are not a single proof.

use bytes::Bytes;
use prost::Message;

use super::ChainProofError;

/// A server's word on the chain and on itself: the value of `/params`. Nothing in it is proved.
#[derive(Clone, PartialEq, Message, serde::Serialize)]
#[non_exhaustive]
pub struct Params {
    /// The largest k.
    #[prost(uint32, tag = "1")]
    pub max_square_width: u32,
    /// The largest blob.
    #[prost(uint64, tag = "2")]
    pub max_blob_bytes: u64,
    /// The lowest height whose square the server keeps.
    #[prost(uint64, tag = "3")]
    pub earliest_height: u64,
    /// The highest height that the server has.
    #[prost(uint64, tag = "4")]
    pub latest_height: u64,
    /// The largest transaction.
    #[prost(uint64, tag = "5")]
    pub max_transaction_bytes: u64,
    /// The chain's id.
    #[prost(string, tag = "6")]
    pub chain_id: String,
    /// The chain's first height.
    #[prost(uint64, tag = "7")]
    pub initial_height: u64,
    /// The version of the rules for the next block. A server of the first release gives 0.
    #[prost(uint64, tag = "8")]
    pub rules: u64,
    /// The rules that the validators have agreed to move to, or 0.
    #[prost(uint64, tag = "9")]
    pub next_rules: u64,
    /// The height of that move.
    #[prost(uint64, tag = "10")]
    pub next_rules_height: u64,
}

/// The first page of a namespace in each block with messages: the value of `/range`.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct RangeAnswer {
    #[prost(message, repeated, tag = "1")]
    pub(crate) blocks: Vec<RangeEntry>,
    /// The answer covers the heights up to this one.
    #[prost(uint64, tag = "2")]
    pub(crate) last_height: u64,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct RangeEntry {
    #[prost(uint64, tag = "1")]
    pub(crate) height: u64,
    #[prost(bytes = "bytes", tag = "2")]
    pub(crate) proof: Bytes,
}

impl RangeAnswer {
    pub(crate) const MAX_BLOCKS: usize = 256;

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, ChainProofError> {
        if has_more_fields(bytes, 2 * Self::MAX_BLOCKS) {
            return Err(ChainProofError::Malformed("too many blocks in a range"));
        }
        Ok(Self::decode(bytes)?)
    }
}

/// Whether a message has more than `most` fields. Two bytes can stand for a whole struct, so this is asked before decoding.
pub(crate) fn has_more_fields(mut bytes: &[u8], most: usize) -> bool {
    use prost::encoding::{DecodeContext, decode_key, skip_field};
    let mut skip =
        || decode_key(&mut bytes).and_then(|(tag, kind)| skip_field(kind, tag, &mut bytes, DecodeContext::default()));
    (0..=most).all(|_| skip().is_ok())
}

/// A page of the hashes under a block's `data_hash`: the value of `/txs`.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct TxHashes {
    #[prost(uint32, tag = "1")]
    pub(crate) total: u32,
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) hashes: Vec<u8>,
}

impl TxHashes {
    pub(crate) const PAGE: usize = 32_768;
}
