//! libp2p's TCP, with two changes: a name is looked up at each dial, and a port in use is refused.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
};

use futures::{
    FutureExt,
    future::{BoxFuture, select_ok},
};
use libp2p::{
    Multiaddr, Transport, TransportError,
    core::transport::{DialOpts, ListenerId, TransportEvent},
    multiaddr::Protocol,
    swarm::DialError,
    tcp::tokio::{TcpStream, Transport as Inner},
};
use socket2::{Domain, Socket, Type};

use super::addresses::endpoint;

/// How many of a name's addresses are tried, side by side.
const MAX_ADDRESSES: usize = 4;

#[derive(Default)]
pub(super) struct Tcp(Inner);

/// libp2p's own text for a failed dial buries the cause.
pub(super) fn why_not_dialled(error: &DialError) -> String {
    if let DialError::Transport(attempts) = error
        && let Some((_, TransportError::Other(cause))) = attempts.first()
    {
        return cause.to_string();
    }
    error.to_string()
}

async fn connect(socket: SocketAddr) -> io::Result<TcpStream> {
    let stream = tokio::net::TcpStream::connect(socket).await?;
    stream.set_nodelay(true)?;
    Ok(TcpStream(stream))
}

async fn look_up_and_connect(host_and_port: String, is_wanted: fn(&SocketAddr) -> bool) -> io::Result<TcpStream> {
    let sockets = tokio::net::lookup_host(host_and_port).await?.filter(is_wanted).take(MAX_ADDRESSES);
    let attempts: Vec<_> = sockets.map(|socket| connect(socket).boxed()).collect();
    if attempts.is_empty() {
        return Err(io::Error::other("the name has no address of that kind"));
    }
    Ok(select_ok(attempts).await?.0)
}

/// libp2p listens with SO_REUSEPORT, so a second process would silently take half of the callers. A bind without
/// it fails if the port is taken. Hold the result until listening, against a process that starts at the same moment.
fn claim(socket: SocketAddr) -> io::Result<Option<Socket>> {
    if socket.port() == 0 {
        return Ok(None);
    }
    let mut turn = None;
    if cfg!(target_os = "linux") {
        // An abstract name has no file, and belongs to the network namespace as a port does.
        let name = socket2::SockAddr::unix(format!("\0lazyledger/{socket}"))?;
        if let Ok(holder) = Socket::new(Domain::UNIX, Type::STREAM, None) {
            turn.insert(holder).bind(&name)?;
        }
    }
    let probe = Socket::new(Domain::for_address(socket), Type::STREAM, None)?;
    probe.set_reuse_address(true)?;
    if socket.is_ipv6() {
        probe.set_only_v6(true)?;
    }
    probe.bind(&socket.into())?;
    Ok(turn)
}

impl Transport for Tcp {
    type Output = TcpStream;
    type Error = io::Error;
    type ListenerUpgrade = <Inner as Transport>::ListenerUpgrade;
    type Dial = BoxFuture<'static, io::Result<TcpStream>>;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        let Some(endpoint) = endpoint(&address) else { return Err(TransportError::MultiaddrNotSupported(address)) };
        let socket = endpoint.to_listen_on().map_err(TransportError::Other)?;
        let _turn = claim(socket).map_err(TransportError::Other)?;
        self.0.listen_on(id, Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port())))
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.0.remove_listener(id)
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        let Some(endpoint) = endpoint(&address).filter(|endpoint| endpoint.is_dialable()) else {
            return Err(TransportError::MultiaddrNotSupported(address));
        };
        let is_wanted: fn(&SocketAddr) -> bool = match address.iter().next() {
            Some(Protocol::Dns4(_)) => SocketAddr::is_ipv4,
            Some(Protocol::Dns6(_)) => SocketAddr::is_ipv6,
            _ => |_| true,
        };
        Ok(look_up_and_connect(endpoint.to_string(), is_wanted).boxed())
    }

    fn poll(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Pin::new(&mut self.0).poll(context)
    }
}
