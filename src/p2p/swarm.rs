//! The libp2p swarm: connections, discovery, and each peer's allowance. It looks into no message.

use std::{
    collections::HashMap,
    error::Error,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{
    Multiaddr, PeerId, StreamProtocol, Swarm, SwarmBuilder, Transport, TransportError,
    allow_block_list::{self, BlockedPeers},
    connection_limits,
    core::upgrade::Version,
    gossipsub::{self, IdentTopic, MessageAcceptance, MessageAuthenticity, MessageId, ValidationMode},
    identify,
    identity::Keypair,
    kad::{self, store::MemoryStore},
    noise,
    request_response::{self, OutboundRequestId, ProtocolSupport, ResponseChannel},
    swarm::{ConnectionId, DialError, NetworkBehaviour, SwarmEvent, behaviour::toggle::Toggle, dial_opts::DialOpts},
    yamux,
};
use lru::LruCache;
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

use super::{
    addresses::worth_dialling,
    connections,
    messages::{MAX_BYTES, Topic, WholeStream},
    orders::{Arrival, Command, Incoming, PeerOptions},
    transport::Tcp,
};
use crate::{chain::allowance::Allowance, da::Hash};

/// A listener names the machine's addresses one by one, with no mark after the last.
const NEXT_ADDRESS: Duration = Duration::from_millis(100);
const FIRST_ADDRESS: Duration = Duration::from_secs(5);
/// Discovery dials while there are fewer peers than this.
const WANTED_PEERS: usize = 16;
const STREAMS_PER_PEER: usize = 16;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const BAN: Duration = Duration::from_secs(600);
/// A peer's allowance. A message costs one unit, and one more for each 16 KiB.
const UNITS_PER_SECOND: f64 = 200.0;
const BURST: f64 = 1000.0;
const UNIT_BYTES: usize = 16 << 10;
/// How many peers' bans and allowances are remembered.
const REMEMBERED: std::num::NonZeroUsize = std::num::NonZeroUsize::new(4096).unwrap();

#[derive(NetworkBehaviour)]
struct Behaviour {
    banned: allow_block_list::Behaviour<BlockedPeers>,
    limits: connection_limits::Behaviour,
    gossip: gossipsub::Behaviour,
    requests: request_response::Behaviour<WholeStream>,
    identify: identify::Behaviour,
    discovery: Toggle<kad::Behaviour<MemoryStore>>,
}

/// What a handler has made of a message.
enum Handled {
    Gossip(MessageId, PeerId, bool),
    Request(ResponseChannel<Vec<u8>>, Vec<u8>),
}

/// An address from `--peer`, with the connection that it has or is getting.
struct Seed {
    address: Multiaddr,
    connection: Option<ConnectionId>,
    /// Whether the log has said that it cannot be reached.
    reported: bool,
}

pub(super) struct Worker {
    swarm: Swarm<Behaviour>,
    prefix: String,
    seeds: Vec<Seed>,
    arrivals: mpsc::Sender<Arrival>,
    connected: watch::Sender<Vec<PeerId>>,
    asked: HashMap<OutboundRequestId, oneshot::Sender<Vec<u8>>>,
    handling: FuturesUnordered<BoxFuture<'static, Handled>>,
    allowances: LruCache<PeerId, (Allowance, Arc<Semaphore>)>,
    bans: LruCache<PeerId, Instant>,
    started: Instant,
}

fn topic(prefix: &str, topic: Topic) -> IdentTopic {
    IdentTopic::new(match topic {
        Topic::Calls(version) => format!("{prefix}/calls/{version}"),
        Topic::Fraud(version) => format!("{prefix}/fraud/{version}"),
    })
}

/// libp2p's own text for a failed dial buries the cause.
fn cause(error: &DialError) -> String {
    if let DialError::Transport(attempts) = error
        && let Some((_, TransportError::Other(cause))) = attempts.first()
    {
        return cause.to_string();
    }
    error.to_string()
}

fn behaviour(prefix: &str, key: &Keypair, options: &PeerOptions) -> Result<Behaviour, Box<dyn Error + Send + Sync>> {
    let (id, protocol) =
        (key.public().to_peer_id(), |name| StreamProtocol::try_from_owned(format!("{prefix}/{name}/1")));
    // Every message proves itself, so none is signed, and a message is its content.
    let gossip = gossipsub::ConfigBuilder::default()
        .protocol_id_prefix(format!("{prefix}/gossip"))
        .validation_mode(ValidationMode::Anonymous)
        .validate_messages()
        .message_id_fn(|message| Hash::of_parts(&[message.topic.as_str().as_bytes(), &message.data]).0.into())
        .max_transmit_size(MAX_BYTES)
        .build()?;
    let mut gossip = gossipsub::Behaviour::new(MessageAuthenticity::Anonymous, gossip)?;
    for name in Topic::ALL {
        gossip.subscribe(&topic(prefix, name))?;
    }
    let mut table = kad::Config::new(protocol("kad")?);
    table
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_periodic_bootstrap_interval(Some(Duration::from_secs(30)));
    let mut discovery = kad::Behaviour::with_config(id, MemoryStore::new(id), table);
    discovery.set_mode(Some(if options.listen.is_some() { kad::Mode::Server } else { kad::Mode::Client }));
    let identify = identify::Config::new(prefix.into(), key.public());
    let requests = request_response::Config::default()
        .with_request_timeout(REQUEST_TIMEOUT)
        .with_max_concurrent_streams(STREAMS_PER_PEER);
    Ok(Behaviour {
        banned: Default::default(),
        limits: connection_limits::Behaviour::new(connections::limits(options.peers.len())),
        gossip,
        requests: request_response::Behaviour::new([(protocol("ask")?, ProtocolSupport::Full)], requests),
        identify: identify::Behaviour::new(identify.with_hide_listen_addrs(options.external.is_some())),
        discovery: options.discovery.then_some(discovery).into(),
    })
}

impl Worker {
    pub(super) fn new(
        chain_id: &str,
        key: Keypair,
        options: &PeerOptions,
        arrivals: mpsc::Sender<Arrival>,
        connected: watch::Sender<Vec<PeerId>>,
    ) -> Result<Self, Box<dyn Error>> {
        let prefix = format!("/lazyledger/{chain_id}");
        let transport = Tcp::default()
            .upgrade(Version::V1Lazy)
            .authenticate(noise::Config::new(&key)?)
            .multiplex(yamux::Config::default());
        let swarm = SwarmBuilder::with_existing_identity(key)
            .with_tokio()
            .with_other_transport(|_| transport)?
            .with_behaviour(|key| behaviour(&prefix, key, options))?
            .with_swarm_config(|config| config.with_idle_connection_timeout(Duration::from_secs(120)))
            .build();
        let seeds = options
            .peers
            .iter()
            .map(|address| Seed { address: address.clone(), connection: None, reported: false })
            .collect();
        let (allowances, bans) = (LruCache::new(REMEMBERED), LruCache::new(REMEMBERED));
        Ok(Self {
            swarm,
            prefix,
            seeds,
            arrivals,
            connected,
            asked: HashMap::new(),
            handling: FuturesUnordered::new(),
            allowances,
            bans,
            started: Instant::now(),
        })
    }

    /// Returns the address for others to dial, with this peer's id.
    pub(super) async fn listen(
        &mut self,
        address: &Multiaddr,
        external: Option<&Multiaddr>,
    ) -> Result<Multiaddr, String> {
        self.swarm.listen_on(address.clone()).map_err(|error| match error {
            TransportError::Other(cause) => cause.to_string(),
            unsupported => unsupported.to_string(),
        })?;
        let best = match external {
            Some(external) => {
                self.swarm.add_external_address(external.clone());
                external.clone()
            }
            None => worth_dialling(self.own_addresses().await)
                .into_iter()
                .next()
                .ok_or("this machine has no such address")?,
        };
        Ok(best.with_p2p(*self.swarm.local_peer_id()).unwrap_or_else(|address| address))
    }

    async fn own_addresses(&mut self) -> Vec<Multiaddr> {
        let (mut addresses, mut deadline) = (Vec::new(), Instant::now() + FIRST_ADDRESS);
        while let Ok(event) = tokio::time::timeout_at(deadline.into(), self.swarm.select_next_some()).await {
            match event {
                SwarmEvent::NewListenAddr { address, .. } => {
                    addresses.push(address);
                    deadline = Instant::now() + NEXT_ADDRESS;
                }
                other => self.observe(other),
            }
        }
        addresses
    }

    pub(super) async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        let mut tick = tokio::time::interval(Duration::from_secs(2));
        loop {
            tokio::select! {
                command = commands.recv() => match command {
                    Some(command) => self.obey(command),
                    None => return,
                },
                event = self.swarm.select_next_some() => self.observe(event),
                Some(handled) = self.handling.next() => self.finish(handled),
                _ = tick.tick() => self.tend(),
            }
        }
    }

    fn tend(&mut self) {
        for seed in self.seeds.iter_mut().filter(|seed| seed.connection.is_none()) {
            let dial = DialOpts::unknown_peer_id().address(seed.address.clone()).allocate_new_port().build();
            seed.connection = Some(dial.connection_id()).filter(|_| self.swarm.dial(dial).is_ok());
        }
        while self.bans.peek_lru().is_some_and(|(_, since)| since.elapsed() > BAN) {
            self.bans.pop_lru().map(|(peer, _)| self.swarm.behaviour_mut().banned.unblock_peer(peer));
        }
    }

    fn obey(&mut self, command: Command) {
        let behaviour = self.swarm.behaviour_mut();
        match command {
            Command::Ask(peer, bytes, reply) => {
                _ = self.asked.insert(behaviour.requests.send_request(&peer, bytes), reply)
            }
            // With no peer yet, or with a message already seen, there is nothing to do: both are repeated later.
            Command::Publish(name, bytes) => _ = behaviour.gossip.publish(topic(&self.prefix, name), bytes),
            Command::Ban(peer) => {
                self.bans.push(peer, Instant::now()).map(|(oldest, _)| behaviour.banned.unblock_peer(oldest));
                behaviour.banned.block_peer(peer);
            }
        }
    }

    fn finish(&mut self, handled: Handled) {
        let behaviour = self.swarm.behaviour_mut();
        match handled {
            Handled::Gossip(id, peer, relay) => {
                let verdict = if relay { MessageAcceptance::Accept } else { MessageAcceptance::Ignore };
                behaviour.gossip.report_message_validation_result(&id, &peer, verdict);
            }
            Handled::Request(channel, answer) => _ = behaviour.requests.send_response(channel, answer),
        }
    }

    /// Passes a message on to the handlers, unless its sender is over its allowance or they are all busy.
    fn deliver(&mut self, peer: PeerId, length: usize, message: Incoming) {
        let fresh = || (Allowance::new(UNITS_PER_SECOND, BURST), Arc::new(Semaphore::new(STREAMS_PER_PEER)));
        let (allowance, places) = self.allowances.get_or_insert_mut(peer, fresh);
        if allowance.try_spend((1 + length / UNIT_BYTES) as f64, self.started.elapsed()) {
            _ = places.clone().try_acquire_owned().map(|place| self.arrivals.try_send((message, place)).is_ok());
        }
    }

    fn lost(&mut self, connection: ConnectionId) {
        self.seeds
            .iter_mut()
            .filter(|seed| seed.connection == Some(connection))
            .for_each(|seed| seed.connection = None);
        self.connected.send_replace(self.swarm.connected_peers().copied().collect());
    }

    fn observe(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                self.connected.send_replace(self.swarm.connected_peers().copied().collect());
                self.deliver(peer_id, 0, Incoming::Connected(peer_id));
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => self.lost(connection_id),
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                for seed in self.seeds.iter_mut().filter(|seed| seed.connection == Some(connection_id)) {
                    if !std::mem::replace(&mut seed.reported, true) {
                        tracing::warn!(address = %seed.address, cause = cause(&error), "cannot reach a peer, and will keep trying; is p2p_listen set there?");
                    }
                }
                self.lost(connection_id);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gossip(gossipsub::Event::Message {
                propagation_source: peer,
                message_id,
                message,
            })) => {
                let Some(name) = Topic::ALL.into_iter().find(|&name| topic(&self.prefix, name).hash() == message.topic)
                else {
                    return;
                };
                let (reply, verdict) = oneshot::channel();
                self.deliver(peer, message.data.len(), Incoming::Gossip(peer, name, message.data, reply));
                self.handling
                    .push(verdict.map(move |relay| Handled::Gossip(message_id, peer, relay == Ok(true))).boxed());
            }
            SwarmEvent::Behaviour(BehaviourEvent::Requests(event)) => self.observe_request(event),
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received { peer_id, info, .. })) => {
                if info.protocol_version != self.prefix {
                    tracing::warn!(peer = %peer_id, "dropping a peer that is not of this chain");
                    self.obey(Command::Ban(peer_id));
                } else if let Some(discovery) = self.swarm.behaviour_mut().discovery.as_mut() {
                    worth_dialling(info.listen_addrs)
                        .into_iter()
                        .take(8)
                        .for_each(|address| _ = discovery.add_address(&peer_id, address));
                }
            }
            SwarmEvent::Behaviour(BehaviourEvent::Discovery(kad::Event::RoutingUpdated { peer, .. }))
                if self.connected.borrow().len() < WANTED_PEERS =>
            {
                // Refused if it is connected already.
                _ = self.swarm.dial(peer);
            }
            _ => {}
        }
    }

    fn observe_request(&mut self, event: request_response::Event<Vec<u8>, Vec<u8>>) {
        use request_response::{Event, Message};
        match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                let (reply, answer) = oneshot::channel();
                self.deliver(peer, request.len(), Incoming::Request(peer, request, reply));
                self.handling.push(answer.map(|answer| Handled::Request(channel, answer.unwrap_or_default())).boxed());
            }
            Event::Message { message: Message::Response { request_id, response }, .. } => {
                _ = self.asked.remove(&request_id).map(|reply| reply.send(response))
            }
            Event::OutboundFailure { request_id, .. } => _ = self.asked.remove(&request_id),
            _ => {}
        }
    }
}
