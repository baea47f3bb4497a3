//! A request and its answer, one on each side of a stream.
//!
//! A request is a byte for its kind, and references: up to 256 that are offered (0), or one to take (1). An answer is
//! the byte 1 and then the transaction, or the byte 0.

use std::io;

use bytes::Bytes;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::StreamProtocol;
use tokio::sync::OwnedSemaphorePermit;

use crate::chain::Reference;

pub(super) const MOST_OFFERED: usize = 256;
const OFFER: u8 = 0;
const TAKE: u8 = 1;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Request {
    Offer(Vec<Reference>),
    Take(Reference),
}

#[derive(Debug, Default)]
pub(super) struct Answer {
    pub(super) transaction: Option<Bytes>,
    /// Given back once the last byte is written.
    pub(super) room: Vec<OwnedSemaphorePermit>,
}

impl Request {
    fn to_bytes(&self) -> Vec<u8> {
        let (kind, references) = match self {
            Self::Offer(references) => (OFFER, &references[..]),
            Self::Take(reference) => (TAKE, std::slice::from_ref(reference)),
        };
        std::iter::once(kind).chain(references.iter().flat_map(|reference| reference.to_bytes())).collect()
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        match bytes.split_first()? {
            (&OFFER, rest) if rest.len() <= MOST_OFFERED * Reference::SIZE => {
                rest.chunks(Reference::SIZE).map(Reference::parse).collect::<Option<_>>().map(Self::Offer)
            }
            (&TAKE, rest) => Reference::parse(rest).map(Self::Take),
            _ => None,
        }
    }
}

/// libp2p makes a clone for each stream.
#[derive(Clone, Default)]
pub(super) struct Wire {
    /// What this clone has asked to take.
    taking: Option<Reference>,
}

impl libp2p::request_response::Codec for Wire {
    type Protocol = StreamProtocol;
    type Request = Request;
    type Response = Answer;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Request> {
        let mut bytes = Vec::new();
        stream.take((2 + MOST_OFFERED * Reference::SIZE) as u64).read_to_end(&mut bytes).await?;
        Request::parse(&bytes).ok_or_else(|| io::Error::other("not a request of a link"))
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Answer> {
        let mut has_it = [0];
        stream.read_exact(&mut has_it).await?;
        let Some(reference) = self.taking.filter(|_| has_it == [1]) else { return Ok(Answer::default()) };
        let mut transaction = vec![0; reference.length()];
        stream.read_exact(&mut transaction).await?;
        Ok(Answer { transaction: Some(transaction.into()), room: Vec::new() })
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        request: Request,
    ) -> io::Result<()> {
        if let Request::Take(reference) = request {
            self.taking = Some(reference);
        }
        stream.write_all(&request.to_bytes()).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        answer: Answer,
    ) -> io::Result<()> {
        stream.write_all(&[answer.transaction.is_some().into()]).await?;
        stream.write_all(&answer.transaction.unwrap_or_default()).await?;
        drop(answer.room);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::Hash;

    #[test]
    fn a_request_is_read_back_unless_it_is_cut_or_too_long() {
        let one = Reference::new(Hash([1; 32]), 20_000).unwrap();
        for request in [Request::Take(one), Request::Offer(vec![one; MOST_OFFERED])] {
            let bytes = request.to_bytes();
            assert_eq!(Request::parse(&bytes), Some(request));
            assert_eq!(Request::parse(&bytes[..bytes.len() - 1]), None);
            assert_eq!(Request::parse(&[&bytes[..], &one.to_bytes()].concat()), None);
        }
        assert_eq!([Request::parse(&[]), Request::parse(&[OFFER])], [None, Some(Request::Offer(Vec::new()))]);
    }
}
