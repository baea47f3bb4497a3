//! How long a caller may keep the node waiting, while it sends a body or reads an answer.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, Sleep, sleep},
};

use super::gate::Gate;

const MIN_BYTES_PER_SECOND: f64 = 4096.0;

/// Waiting uses it up, and bytes earn it back. So a trickle runs out of it too, where a plain time-out would not.
pub(super) struct Patience {
    most: Duration,
    left: Duration,
}

impl Patience {
    pub(super) fn new(most: Duration) -> Self {
        Self { most, left: most }
    }

    pub(super) fn left(&self) -> Duration {
        self.left
    }

    pub(super) fn record(&mut self, waited: Duration, bytes: usize) {
        let earned = Duration::from_secs_f64(bytes as f64 / MIN_BYTES_PER_SECOND);
        self.left = self.most.min(self.left.saturating_sub(waited) + earned);
    }
}

/// A connection whose bytes are counted, and whose writes fail once its reader has been too slow.
pub(super) struct Watched<'a> {
    stream: &'a mut TcpStream,
    gate: &'a Gate,
    patience: Patience,
    /// Since when a write has waited, and its time-out.
    stall: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl<'a> Watched<'a> {
    pub(super) fn new(stream: &'a mut TcpStream, gate: &'a Gate) -> Self {
        Self { stream, gate, patience: Patience::new(gate.options.timeout), stall: None }
    }
}

impl AsyncRead for Watched<'_> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut *self.stream).poll_read(context, buffer))?;
        self.gate.counters.received_bytes.add(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write_vectored(self: Pin<&mut Self>, context: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if let Poll::Ready(written) = Pin::new(&mut *this.stream).poll_write_vectored(context, parts)? {
            let waited = this.stall.take().map_or(Duration::ZERO, |(since, _)| since.elapsed());
            this.patience.record(waited, written);
            this.gate.counters.sent_bytes.add(written);
            return Poll::Ready(Ok(written));
        }
        let (_, timeout) = this.stall.get_or_insert_with(|| (Instant::now(), Box::pin(sleep(this.patience.left))));
        ready!(timeout.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    /// Otherwise hyper would copy each answer, and the copy would not be counted as held.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}
