//! A query and its answer, one on each side of a stream, each ended by closing that side.
//!
//! A query is its path, a line feed, and for `transactions` the transaction. An answer is a byte for the query code,
//! which is 0 unless it is refused, and then the body.

use std::{io, sync::Arc};

use bytes::Bytes;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::StreamProtocol;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::pieces::{PIECE, read_piece};

/// The longest query, and the longest body of an answer.
pub(super) const MAX_BYTES: usize = 12 << 20;
/// For the long queries of all peers, until they are answered. A query's first piece takes none of it, so any path
/// can always be read.
const ROOM: usize = 48 << 20;

#[derive(Debug)]
pub(super) struct Question {
    pub(super) path: String,
    pub(super) body: Bytes,
    /// The longest answer that its sender reads. This is not sent.
    cap: usize,
    _room: Vec<OwnedSemaphorePermit>,
}

impl Question {
    pub(super) fn new(path: &str, body: Bytes, cap: usize) -> Self {
        Self { path: path.into(), body, cap, _room: Vec::new() }
    }
}

#[derive(Debug)]
pub(super) struct Response {
    pub(super) code: u8,
    pub(super) body: Bytes,
    /// Given back once the last byte is written.
    pub(super) places: Vec<OwnedSemaphorePermit>,
}

/// libp2p makes a clone for each stream.
#[derive(Clone)]
pub(super) struct QueryStream {
    room: Arc<Semaphore>,
    /// That of the question that this clone wrote.
    cap: usize,
}

impl Default for QueryStream {
    fn default() -> Self {
        Self { room: Arc::new(Semaphore::new(ROOM / PIECE)), cap: MAX_BYTES }
    }
}

impl libp2p::request_response::Codec for QueryStream {
    type Protocol = StreamProtocol;
    type Request = Question;
    type Response = Response;

    async fn read_request<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Question> {
        let (mut bytes, mut room) = (Vec::new(), Vec::new());
        while read_piece(stream, &mut bytes).await? && bytes.len() <= MAX_BYTES {
            room.push(self.room.clone().try_acquire_owned().map_err(io::Error::other)?);
        }
        if bytes.len() > MAX_BYTES {
            return Err(io::Error::other("the query is too long"));
        }
        let end = bytes.iter().take(PIECE).position(|&byte| byte == b'\n');
        let end = end.ok_or_else(|| io::Error::other("the query has no path"))?;
        let path = String::from_utf8_lossy(&bytes[..end]).into();
        Ok(Question { path, body: Bytes::from(bytes).slice(end + 1..), cap: MAX_BYTES, _room: room })
    }

    async fn read_response<T: AsyncRead + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
    ) -> io::Result<Response> {
        let (mut code, mut body) = ([0], Vec::new());
        stream.read_exact(&mut code).await?;
        while read_piece(stream, &mut body).await? && body.len() <= self.cap {}
        if body.len() > self.cap {
            return Err(io::Error::other(format!("the answer is longer than the limit of {} bytes", self.cap)));
        }
        Ok(Response { code: code[0], body: body.into(), places: Vec::new() })
    }

    async fn write_request<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        question: Question,
    ) -> io::Result<()> {
        self.cap = question.cap.min(MAX_BYTES);
        stream.write_all(format!("{}\n", question.path).as_bytes()).await?;
        stream.write_all(&question.body).await
    }

    async fn write_response<T: AsyncWrite + Unpin + Send>(
        &mut self,
        _: &StreamProtocol,
        stream: &mut T,
        response: Response,
    ) -> io::Result<()> {
        stream.write_all(&[response.code]).await?;
        stream.write_all(&response.body).await?;
        drop(response.places);
        Ok(())
    }
}
