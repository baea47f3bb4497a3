//! What peers send each other.

use std::io;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::StreamProtocol;
use prost::Message;

use crate::client::{fraud::FraudWire, signed::SignedWire};

/// The largest message of any kind.
pub(super) const MAX_BYTES: usize = FraudWire::MAX_BYTES + 1024;
/// The most cells in one request, and in one gift of shares.
pub(super) const MAX_CELLS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Topic {
    /// A [`Call`].
    Calls,
    /// A fraud proof.
    Fraud,
}

/// A storage node lacks this block's square.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Call {
    #[prost(message, optional, tag = "1")]
    pub(crate) block: Option<SignedWire>,
    /// Random, so that gossip does not take a new call for an old one.
    #[prost(fixed64, tag = "2")]
    pub(crate) nonce: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, prost::Enumeration)]
pub(crate) enum Kind {
    /// Answered with a signed block.
    Block = 0,
    /// Answered with the value of `/roots`.
    Roots = 1,
    /// Answered with those of `cells` that the peer has, as the value of `/samples`.
    Shares = 2,
    /// Answered with the first fraud proof for `height..=last_height`.
    Fraud = 3,
    /// `shares` in answer to a call. Answered with nothing.
    Gift = 4,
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
}

impl Request {
    pub(crate) fn new(kind: Kind, height: u64) -> Self {
        Self { kind: kind.into(), height, ..Self::default() }
    }
}

/// One message on each side of a stream, ended by closing that side.
#[derive(Clone, Default)]
pub(super) struct WholeStream;

async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let length = stream.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).await?;
    if length > MAX_BYTES { Err(io::Error::other("the message is too large")) } else { Ok(bytes) }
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
