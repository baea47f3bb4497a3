//! The links' libp2p swarm: it keeps connections up, and passes requests both ways.

use std::{
    collections::HashMap,
    error::Error,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, StreamProtocol, Swarm,
    allow_block_list::{self, BlockedPeers},
    connection_limits::{self, ConnectionLimits},
    identity::Keypair,
    multiaddr::Protocol,
    request_response::{self, Message, OutboundRequestId, ProtocolSupport, ResponseChannel},
    swarm::{ConnectionId, NetworkBehaviour, SwarmEvent},
};
use tokio::sync::{mpsc, oneshot};

use super::wire::{Answer, Request, Wire};
use crate::{
    da::Hash,
    p2p::{
        connections::{Bans, dial, listen_on, new_swarm},
        transport::why_not_dialled,
    },
    store::open_files::Shares,
};

/// How many links a node may name.
pub(crate) const MAX_LINKS: usize = 128;
/// Connections from nodes that it has not named, and handshakes with anyone.
const STRANGERS: u64 = 32;
const STREAMS: usize = 256;
/// From a request's first byte to its answer's last.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const REDIAL: Duration = Duration::from_millis(500);
/// A link is reported as down once it has been for this long, since nodes do not all start at once.
const REPORT_AFTER: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub(crate) struct LinkOptions {
    pub(crate) listen: Option<Multiaddr>,
    pub(crate) links: Vec<Multiaddr>,
}

impl LinkOptions {
    pub(crate) fn is_empty(&self) -> bool {
        self.listen.is_none() && self.links.is_empty()
    }
}

fn identity(secret: Hash) -> Result<Keypair, String> {
    Keypair::ed25519_from_bytes(secret.0).map_err(|error| error.to_string())
}

/// What others know the node with this secret by.
pub(crate) fn link_id(secret: Hash) -> Result<PeerId, String> {
    Ok(identity(secret)?.public().to_peer_id())
}

pub(super) enum Order {
    Ask(PeerId, Request, oneshot::Sender<Option<Bytes>>),
    Answer(ResponseChannel<Answer>, Answer),
    Disconnect(PeerId),
    Ban(PeerId),
}

pub(super) enum News {
    /// Told for each connection.
    Linked {
        peer: PeerId,
        is_named: bool,
    },
    Unlinked(PeerId),
    Request(PeerId, Request, ResponseChannel<Answer>),
}

#[derive(NetworkBehaviour)]
struct Behaviour {
    banned: allow_block_list::Behaviour<BlockedPeers>,
    limits: connection_limits::Behaviour,
    requests: request_response::Behaviour<Wire>,
}

/// A link that the settings name.
struct Named {
    address: Multiaddr,
    /// From the address, or else from the last connection.
    peer: Option<PeerId>,
    /// The one that it has or is getting.
    connection: Option<ConnectionId>,
    /// `None` once that has been reported.
    down_since: Option<Instant>,
}

pub(super) struct Worker {
    swarm: Swarm<Behaviour>,
    named: Vec<Named>,
    asked: HashMap<OutboundRequestId, oneshot::Sender<Option<Bytes>>>,
    bans: Bans,
    /// Each connection's streams bound what waits here.
    news: mpsc::UnboundedSender<News>,
}

impl Worker {
    pub(super) fn new(
        chain_id: &str,
        secret: Hash,
        links: &[Multiaddr],
        news: mpsc::UnboundedSender<News>,
    ) -> Result<Self, Box<dyn Error>> {
        let key = identity(secret)?;
        let named = |address: &Multiaddr| {
            let peer = address.iter().find_map(|part| if let Protocol::P2p(peer) = part { Some(peer) } else { None });
            Named { address: address.clone(), peer, connection: None, down_since: Some(Instant::now()) }
        };
        let own = Some(key.public().to_peer_id());
        let named: Vec<_> = links.iter().map(named).filter(|named| named.peer != own).collect();
        let strangers = Some(STRANGERS.min(Shares::now().peers / 4).max(4) as u32);
        let limits = ConnectionLimits::default()
            .with_max_established_incoming(strangers)
            .with_max_pending_incoming(strangers)
            .with_max_established_per_peer(Some(2));
        let mut limits = connection_limits::Behaviour::new(limits);
        named.iter().flat_map(|named| &named.peer).for_each(|peer| limits.bypass_peer_id(peer));
        let protocol = StreamProtocol::try_from_owned(format!("/lazyledger/{chain_id}/link/1"))?;
        let config = request_response::Config::default()
            .with_request_timeout(REQUEST_TIMEOUT)
            .with_max_concurrent_streams(STREAMS);
        let requests = request_response::Behaviour::new([(protocol, ProtocolSupport::Full)], config);
        let swarm = new_swarm(key, Behaviour { banned: Default::default(), limits, requests }, REQUEST_TIMEOUT)?;
        Ok(Self { swarm, named, asked: HashMap::new(), bans: Bans::new(), news })
    }

    /// Returns the address with its port and this node's id.
    pub(super) async fn listen(&mut self, address: &Multiaddr) -> Result<Multiaddr, String> {
        listen_on(&mut self.swarm, address)?;
        let first = async {
            loop {
                match self.swarm.select_next_some().await {
                    SwarmEvent::NewListenAddr { address, .. } => return address,
                    other => self.observe(other),
                }
            }
        };
        let first = tokio::time::timeout(REPORT_AFTER, first).await.map_err(|_| "this machine has no such address")?;
        let host_and_port = address.iter().take(1).chain(first.iter().skip(1).take(1));
        Ok(host_and_port.chain([Protocol::P2p(*self.swarm.local_peer_id())]).collect())
    }

    pub(super) async fn run(mut self, mut orders: mpsc::UnboundedReceiver<Order>) {
        let mut tick = tokio::time::interval(REDIAL);
        loop {
            tokio::select! {
                order = orders.recv() => match order {
                    Some(order) => self.obey(order),
                    None => return,
                },
                event = self.swarm.select_next_some() => self.observe(event),
                _ = tick.tick() => self.tend(),
            }
        }
    }

    fn tend(&mut self) {
        for named in self.named.iter_mut().filter(|named| named.connection.is_none()) {
            if named.peer.is_some_and(|peer| self.swarm.is_connected(&peer)) {
                named.down_since = Some(Instant::now());
                continue;
            }
            named.connection = dial(&mut self.swarm, &named.address);
        }
        self.bans.lift_expired(&mut self.swarm.behaviour_mut().banned);
    }

    fn obey(&mut self, order: Order) {
        let behaviour = self.swarm.behaviour_mut();
        match order {
            // libp2p would dial a peer that has left.
            Order::Ask(peer, ..) if !behaviour.requests.is_connected(&peer) => {}
            Order::Ask(peer, request, reply) => {
                _ = self.asked.insert(behaviour.requests.send_request(&peer, request), reply)
            }
            Order::Answer(channel, answer) => _ = behaviour.requests.send_response(channel, answer),
            Order::Disconnect(peer) => _ = self.swarm.disconnect_peer_id(peer),
            Order::Ban(peer) => self.bans.ban(peer, &mut behaviour.banned),
        }
    }

    fn named_by(&mut self, connection: ConnectionId) -> Option<&mut Named> {
        self.named.iter_mut().find(|named| named.connection == Some(connection))
    }

    fn observe(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id: peer, connection_id, .. } => {
                if let Some(named) = self.named_by(connection_id) {
                    named.peer = Some(peer);
                }
                let is_named = self.named.iter().any(|named| named.peer == Some(peer));
                _ = self.news.send(News::Linked { peer, is_named });
            }
            SwarmEvent::ConnectionClosed { peer_id, connection_id, num_established, .. } => {
                if let Some(named) = self.named_by(connection_id) {
                    (named.connection, named.down_since) = (None, Some(Instant::now()));
                }
                if num_established == 0 {
                    _ = self.news.send(News::Unlinked(peer_id));
                }
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                let Some(named) = self.named_by(connection_id) else { return };
                named.connection = None;
                if named.down_since.take_if(|since| since.elapsed() >= REPORT_AFTER).is_some() {
                    tracing::warn!("the link to {} is down: {}", named.address, why_not_dialled(&error));
                }
            }
            SwarmEvent::Behaviour(BehaviourEvent::Requests(event)) => match event {
                request_response::Event::Message {
                    peer, message: Message::Request { request, channel, .. }, ..
                } => {
                    _ = self.news.send(News::Request(peer, request, channel));
                }
                request_response::Event::Message { message: Message::Response { request_id, response }, .. } => {
                    _ = self.asked.remove(&request_id).map(|reply| reply.send(response.transaction));
                }
                request_response::Event::OutboundFailure { request_id, peer, error, .. } => {
                    tracing::debug!(%peer, %error, "a link did not answer");
                    self.asked.remove(&request_id);
                }
                _ => {}
            },
            _ => {}
        }
    }
}
