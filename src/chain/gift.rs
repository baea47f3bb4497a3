//! A storage node's call for a block's shares, and a sampler's answer, as a data port carries them.

use bytes::Bytes;
use prost::Message;

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Call {
    #[prost(uint64, tag = "1")]
    pub(crate) height: u64,
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) data_root: Vec<u8>,
    #[prost(bool, tag = "3")]
    pub(crate) has_roots: bool,
    /// The rows that the node has whole already.
    #[prost(uint32, repeated, tag = "4")]
    pub(crate) has_rows: Vec<u32>,
}

/// Any part may be left out, but for the height.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Gift {
    #[prost(uint64, tag = "1")]
    pub(crate) height: u64,
    /// A signed header that names the block, for a node that has not heard of it.
    #[prost(bytes = "bytes", tag = "2")]
    pub(crate) signed_block: Bytes,
    /// The value of `/roots`.
    #[prost(bytes = "bytes", tag = "3")]
    pub(crate) roots: Bytes,
    /// A value of `/samples`.
    #[prost(bytes = "bytes", tag = "4")]
    pub(crate) samples: Bytes,
    /// Which row `row` is.
    #[prost(uint32, tag = "5")]
    pub(crate) row_index: u32,
    /// A value of `/row`.
    #[prost(bytes = "bytes", tag = "6")]
    pub(crate) row: Bytes,
}

impl Gift {
    /// Room for 512 samples and the roots of the widest square, or for a header with very many validators.
    pub(crate) const MAX_BYTES: usize = 2 << 20;
}
