//! The ABCI socket server.
//!
//! tendermint-abci's own server copies its whole buffer after every read and leaves Nagle's
//! algorithm on, which costs 44 ms a call. Here tokio accepts, and each of CometBFT's four
//! connections gets a thread, since its calls are strictly in order and many of them block.

use std::{
    fmt,
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    net::Shutdown,
    os::{fd::OwnedFd, unix::fs::FileTypeExt},
    path::PathBuf,
    str::FromStr,
    sync::Arc,
};

use bytes::Bytes;
use prost::Message;
use socket2::Socket;
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::{Request, Response, ResponseException, request, response};
use tokio::{
    net::{TcpListener, UnixListener},
    task::JoinSet,
};

use super::Ledger;

/// CometBFT's largest block is 100 MiB.
const MAX_MESSAGE_BYTES: u64 = 128 << 20;
/// CometBFT needs four; the rest is for one that restarts before its old sockets close.
const MAX_CONNECTIONS: usize = 16;
const BUFFER_BYTES: usize = 64 << 10;

/// Where CometBFT reaches the application: `tcp://HOST:PORT` or `unix://PATH`, as in its `proxy_app`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AbciAddress {
    /// `HOST:PORT`.
    Tcp(String),
    /// A Unix socket.
    Unix(PathBuf),
}

/// Why a node cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// The text is not an address.
    #[error("an ABCI address is tcp://HOST:PORT or unix://PATH")]
    Address,
    /// The socket cannot be used.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// Where.
        address: AbciAddress,
        /// Why.
        cause: io::Error,
    },
    /// A call failed that consensus cannot do without.
    #[error("{0}")]
    Fault(String),
}

impl FromStr for AbciAddress {
    type Err = NodeError;

    fn from_str(text: &str) -> Result<Self, NodeError> {
        if let Some(path) = text.strip_prefix("unix://").filter(|path| !path.is_empty()) {
            return Ok(Self::Unix(path.into()));
        }
        let address = text.strip_prefix("tcp://").unwrap_or(text);
        let (host, port) = address.rsplit_once(':').ok_or(NodeError::Address)?;
        let valid = !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok();
        valid.then(|| Self::Tcp(address.into())).ok_or(NodeError::Address)
    }
}

impl fmt::Display for AbciAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
        }
    }
}

enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

/// The open connections. Dropping this closes them, which ends their threads.
struct Sockets(Vec<std::sync::Weak<Socket>>);

impl Drop for Sockets {
    fn drop(&mut self) {
        // It fails only if the other side has closed already.
        self.0.iter().filter_map(std::sync::Weak::upgrade).for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

/// A bound ABCI socket.
pub struct AbciServer {
    listener: Listener,
    address: AbciAddress,
}

impl AbciServer {
    /// Binds the socket. A Unix socket that a dead process left behind is replaced.
    pub async fn bind(address: &AbciAddress) -> Result<Self, NodeError> {
        Self::try_bind(address).await.map_err(|cause| NodeError::Listen { address: address.clone(), cause })
    }

    async fn try_bind(address: &AbciAddress) -> io::Result<Self> {
        match address {
            AbciAddress::Tcp(address) => {
                let listener = TcpListener::bind(address).await?;
                Ok(Self {
                    address: AbciAddress::Tcp(listener.local_addr()?.to_string()),
                    listener: Listener::Tcp(listener),
                })
            }
            AbciAddress::Unix(path) => {
                let is_socket = path.metadata().is_ok_and(|metadata| metadata.file_type().is_socket());
                if is_socket && tokio::net::UnixStream::connect(path).await.is_err() {
                    std::fs::remove_file(path)?;
                }
                Ok(Self { listener: Listener::Unix(UnixListener::bind(path)?), address: address.clone() })
            }
        }
    }

    /// Where it listens, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> &AbciAddress {
        &self.address
    }

    async fn accept(&self) -> io::Result<Socket> {
        let socket = Socket::from(match &self.listener {
            Listener::Tcp(listener) => {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                OwnedFd::from(stream.into_std()?)
            }
            Listener::Unix(listener) => OwnedFd::from(listener.accept().await?.0.into_std()?),
        });
        socket.set_nonblocking(false)?;
        Ok(socket)
    }

    /// Serves `ledger` until `stop` completes or the ledger has a fault. Calls under way are finished.
    pub async fn serve(self, ledger: Ledger, stop: impl Future<Output = ()>) -> Result<(), NodeError> {
        self.serve_any(ledger, |ledger| ledger.fault().map(String::from), stop).await
    }

    pub(crate) async fn serve_any<A: Application>(
        self,
        application: A,
        fault: fn(&A) -> Option<String>,
        stop: impl Future<Output = ()>,
    ) -> Result<(), NodeError> {
        let (mut connections, mut sockets) = (JoinSet::new(), Sockets(Vec::new()));
        tokio::pin!(stop);
        let outcome = loop {
            tokio::select! {
                () = &mut stop => break Ok(()),
                Some(ended) = connections.join_next() => match ended {
                    Ok(Ok(None)) => tracing::debug!("an ABCI connection closed"),
                    Ok(Ok(Some(fault))) => break Err(NodeError::Fault(fault)),
                    Ok(Err::<_, io::Error>(cause)) => tracing::warn!(%cause, "dropped an ABCI connection"),
                    Err(panic) => break Err(NodeError::Fault(panic.to_string())),
                },
                accepted = self.accept() => match accepted.map(Arc::new) {
                    Ok(socket) if connections.len() < MAX_CONNECTIONS => {
                        sockets.0.retain(|socket| socket.strong_count() > 0);
                        sockets.0.push(Arc::downgrade(&socket));
                        let application = application.clone();
                        connections.spawn_blocking(move || converse(&socket, &application, fault));
                    }
                    Ok(_) => tracing::warn!("refused an ABCI connection: {MAX_CONNECTIONS} are open"),
                    Err(cause) => break Err(NodeError::Listen { address: self.address.clone(), cause }),
                },
            }
        };
        drop(sockets);
        while connections.join_next().await.is_some() {}
        if let AbciAddress::Unix(path) = &self.address {
            _ = std::fs::remove_file(path);
        }
        outcome
    }
}

/// Answers one connection until it closes. Returns the application's fault, if that is what ended it.
fn converse<A: Application>(
    socket: &Socket,
    application: &A,
    fault: fn(&A) -> Option<String>,
) -> io::Result<Option<String>> {
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, socket);
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, socket);
    while let Some(frame) = read_frame(&mut reader)? {
        let request = Request::decode(frame).map_err(io::Error::other)?.value;
        let is_flush = matches!(request, Some(request::Value::Flush(_)));
        let (answer, fault) = (dispatch(application, request), fault(application));
        let value = fault.clone().map_or(answer, |error| response::Value::Exception(ResponseException { error }));
        let sent = writer.write_all(&Response { value: Some(value) }.encode_length_delimited_to_vec());
        if fault.is_some() {
            _ = writer.flush();
            return Ok(fault);
        }
        sent?;
        if is_flush || reader.buffer().is_empty() {
            writer.flush()?;
        }
    }
    Ok(None)
}

/// One message behind its varint length. `None` when the connection closes between messages.
fn read_frame(reader: &mut impl BufRead) -> io::Result<Option<Bytes>> {
    if reader.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut length = 0;
    for (shift, byte) in (0..35).step_by(7).zip(reader.by_ref().bytes()) {
        let byte = byte?;
        length |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 && length <= MAX_MESSAGE_BYTES {
            // Reserving touches no memory: only what arrives is paid for.
            let mut frame = Vec::with_capacity(length as usize);
            let whole = reader.take(length).read_to_end(&mut frame)? as u64 == length;
            return if whole { Ok(Some(frame.into())) } else { Err(io::ErrorKind::UnexpectedEof.into()) };
        }
        if byte < 0x80 {
            break;
        }
    }
    Err(io::Error::other(format!("not an ABCI message of at most {MAX_MESSAGE_BYTES} bytes")))
}

fn dispatch(application: &impl Application, request: Option<request::Value>) -> response::Value {
    use {request::Value as In, response::Value as Out};
    match request {
        Some(In::Echo(request)) => Out::Echo(application.echo(request)),
        Some(In::Flush(_)) => Out::Flush(application.flush()),
        Some(In::Info(request)) => Out::Info(application.info(request)),
        Some(In::InitChain(request)) => Out::InitChain(application.init_chain(request)),
        Some(In::Query(request)) => Out::Query(application.query(request)),
        Some(In::CheckTx(request)) => Out::CheckTx(application.check_tx(request)),
        Some(In::PrepareProposal(request)) => Out::PrepareProposal(application.prepare_proposal(request)),
        Some(In::ProcessProposal(request)) => Out::ProcessProposal(application.process_proposal(request)),
        Some(In::ExtendVote(request)) => Out::ExtendVote(application.extend_vote(request)),
        Some(In::VerifyVoteExtension(request)) => Out::VerifyVoteExtension(application.verify_vote_extension(request)),
        Some(In::FinalizeBlock(request)) => Out::FinalizeBlock(application.finalize_block(request)),
        Some(In::Commit(_)) => Out::Commit(application.commit()),
        Some(In::ListSnapshots(_)) => Out::ListSnapshots(application.list_snapshots()),
        Some(In::OfferSnapshot(request)) => Out::OfferSnapshot(application.offer_snapshot(request)),
        Some(In::LoadSnapshotChunk(request)) => Out::LoadSnapshotChunk(application.load_snapshot_chunk(request)),
        Some(In::ApplySnapshotChunk(request)) => Out::ApplySnapshotChunk(application.apply_snapshot_chunk(request)),
        None => Out::Exception(ResponseException {
            error: "unknown ABCI request; this node speaks CometBFT 0.38 to 0.40".into(),
        }),
    }
}
