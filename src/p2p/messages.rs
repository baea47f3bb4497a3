//! What peers send each other.

use std::io;

use futures::{AsyncRead, AsyncWrite, AsyncWriteExt};
use libp2p::StreamProtocol;
use prost::Message;

use super::pieces::read_piece;
use crate::{
    chain::Block,
    light::{FraudWire, TestimonyWire},
};

/// The largest message of any kind.
pub(super) const MAX_BYTES: usize = FraudWire::MAX_BYTES + 1024;
/// The most cells in one request, and in one gift of shares.
pub(super) const MAX_CELLS: usize = 256;

/// Peers of version 1 ban whoever sends what they cannot read, so that goes only to those who know a later one.
pub(super) const VERSION: u32 = 2;

/// Each with the version that it takes to read the message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    /// A [`Call`].
    Calls(u32),
    /// A fraud proof.
    Fraud(u32),
}

impl Topic {
    pub(super) const ALL: [Self; 4] = [Self::Calls(1), Self::Calls(VERSION), Self::Fraud(1), Self::Fraud(VERSION)];
}

pub(super) fn version_for(is_first_form: bool) -> u32 {
    if is_first_form { 1 } else { VERSION }
}

/// A storage node lacks this block's square.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Call {
    #[prost(message, optional, tag = "1")]
    pub(crate) block: Option<TestimonyWire>,
    /// Random, so that gossip does not take a new call for an old one.
    #[prost(fixed64, tag = "2")]
    pub(crate) nonce: u64,
    /// 0 stands for the height of `block`'s header.
    #[prost(uint64, tag = "3")]
    pub(crate) height: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, prost::Enumeration)]
pub(crate) enum Kind {
    /// Answered with a testimony about `height`, or else the next that the peer has. Version 1 gets only a signed block.
    Block = 0,
    /// Answered with the value of `/roots`.
    Roots = 1,
    /// Answered with those of `cells` that the peer has, as the value of `/samples`.
    Shares = 2,
    /// Answered with the first fraud proof for `height..=last_height`.
    Fraud = 3,
    /// `shares` in answer to a call. Answered with nothing.
    Gift = 4,
    /// The sender's head is the header at `height` with this `hash`. Answered with nothing.
    Head = 5,
    /// Answered with a header from `first_height` to `last_height`, best the middle one.
    Header = 6,
    /// Answered with the value of `/history` for those heights, under the header at `height` with this `hash`.
    History = 7,
    /// In answer to a call: `rows` can be had through the sender, from `hops` peers beyond it. Answered with nothing.
    Offer = 8,
    /// Answered with the value of `/row` for the one of `rows`, from at most `hops` peers beyond the one that is asked.
    Row = 9,
}

/// The answer is the bare value, and empty when the peer does not have it.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Request {
    #[prost(enumeration = "Kind", tag = "1")]
    pub(crate) kind: i32,
    #[prost(uint64, tag = "2")]
    pub(crate) height: u64,
    #[prost(uint64, tag = "3")]
    pub(crate) last_height: u64,
    /// `row << 16 | col`.
    #[prost(uint32, repeated, tag = "4")]
    pub(crate) cells: Vec<u32>,
    #[prost(bytes = "vec", tag = "5")]
    pub(crate) shares: Vec<u8>,
    /// Absent in version 1.
    #[prost(uint32, tag = "6")]
    pub(crate) version: u32,
    #[prost(uint64, tag = "7")]
    pub(crate) first_height: u64,
    /// A header's hash, or the data root of the square that is meant.
    #[prost(bytes = "vec", tag = "8")]
    pub(crate) hash: Vec<u8>,
    #[prost(uint32, repeated, tag = "9")]
    pub(crate) rows: Vec<u32>,
    #[prost(uint32, tag = "10")]
    pub(crate) hops: u32,
}

impl Request {
    pub(crate) fn new(kind: Kind, height: u64) -> Self {
        Self { kind: kind.into(), height, version: VERSION, ..Self::default() }
    }

    pub(super) fn about(kind: Kind, block: &Block) -> Self {
        Self { hash: block.square().data_root.0.into(), ..Self::new(kind, block.height()) }
    }
}

/// One message on each side of a stream, ended by closing that side.
#[derive(Clone, Default)]
pub(super) struct WholeStream;

async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while read_piece(stream, &mut bytes).await? && bytes.len() <= MAX_BYTES {}
    if bytes.len() > MAX_BYTES { Err(io::Error::other("the message is too large")) } else { Ok(bytes) }
}

impl libp2p::request_response::Codec for WholeStream {
    type Protocol = StreamProtocol;
    type Request = Vec<u8>;
    type Response = Vec<u8>;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Vec<u8>> {
        read(stream).await
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Vec<u8>> {
        read(stream).await
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        bytes: Vec<u8>,
    ) -> io::Result<()> {
        stream.write_all(&bytes).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        bytes: Vec<u8>,
    ) -> io::Result<()> {
        stream.write_all(&bytes).await
    }
}
