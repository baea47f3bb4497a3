//! The libp2p swarm: connections, discovery, and each peer's allowance. It looks into no message.

use std::{
    collections::HashMap,
    error::Error,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use libp2p::{
    Multiaddr, PeerId, Swarm,
    gossipsub::{self, MessageAcceptance, MessageId},
    identify,
    identity::Keypair,
    kad,
    request_response::{self, OutboundRequestId, ResponseChannel},
    swarm::{ConnectionId, SwarmEvent},
};
use lru::LruCache;
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

use super::{
    addresses::worth_dialling,
    behaviour::{Behaviour, BehaviourEvent, STREAMS_PER_PEER, answers_queries, behaviour, topic},
    connections::{Bans, dial, listen_on, new_swarm},
    messages::Topic,
    orders::{Arrival, Command, Incoming, Neighbours, PeerOptions, Waiter},
    query_stream::{Question, Response},
    serving::Counter,
    transport::why_not_dialled,
};
use crate::chain::allowance::Allowance;

/// A listener names the machine's addresses one by one, with no mark after the last.
const NEXT_ADDRESS: Duration = Duration::from_millis(100);
const FIRST_ADDRESS: Duration = Duration::from_secs(5);
/// Discovery dials while there are fewer peers than this.
const WANTED_PEERS: usize = 16;
const IDLE: Duration = Duration::from_secs(120);
/// A peer's allowance. A message costs one unit, and one more for each 16 KiB.
const UNITS_PER_SECOND: f64 = 200.0;
const BURST: f64 = 1000.0;
const UNIT_BYTES: usize = 16 << 10;
const GONE: &str = "the peer has left";
/// How many peers' allowances are remembered.
const REMEMBERED: std::num::NonZeroUsize = std::num::NonZeroUsize::new(4096).unwrap();

/// What a handler has made of a message.
enum Handled {
    Gossip(MessageId, PeerId, bool),
    Request(ResponseChannel<Vec<u8>>, Vec<u8>),
    Query(ResponseChannel<Response>, Response),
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
    neighbours: watch::Sender<Neighbours>,
    asked: HashMap<OutboundRequestId, oneshot::Sender<Vec<u8>>>,
    queried: HashMap<OutboundRequestId, Waiter>,
    counter: Option<Counter>,
    handling: FuturesUnordered<BoxFuture<'static, Handled>>,
    allowances: LruCache<PeerId, (Allowance, Arc<Semaphore>)>,
    bans: Bans,
    started: Instant,
}

impl Worker {
    pub(super) fn new(
        chain_id: &str,
        key: Keypair,
        options: &PeerOptions,
        arrivals: mpsc::Sender<Arrival>,
        neighbours: watch::Sender<Neighbours>,
    ) -> Result<Self, Box<dyn Error>> {
        let prefix = format!("/lazyledger/{chain_id}");
        let behaviour = behaviour(&prefix, &key, options).map_err(|error| error as Box<dyn Error>)?;
        let swarm = new_swarm(key, behaviour, IDLE)?;
        let seeds = options
            .peers
            .iter()
            .map(|address| Seed { address: address.clone(), connection: None, reported: false })
            .collect();
        Ok(Self {
            swarm,
            prefix,
            seeds,
            arrivals,
            neighbours,
            asked: HashMap::new(),
            queried: HashMap::new(),
            counter: options.port.clone().map(Counter::new),
            handling: FuturesUnordered::new(),
            allowances: LruCache::new(REMEMBERED),
            bans: Bans::new(),
            started: Instant::now(),
        })
    }

    /// Returns the address for others to dial, with this peer's id.
    pub(super) async fn listen(
        &mut self,
        address: &Multiaddr,
        external: Option<&Multiaddr>,
    ) -> Result<Multiaddr, String> {
        listen_on(&mut self.swarm, address)?;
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
            seed.connection = dial(&mut self.swarm, &seed.address);
        }
        self.bans.lift_expired(&mut self.swarm.behaviour_mut().banned);
    }

    fn obey(&mut self, command: Command) {
        let behaviour = self.swarm.behaviour_mut();
        match command {
            Command::Ask(peer, bytes, reply) => {
                _ = self.asked.insert(behaviour.requests.send_request(&peer, bytes), reply)
            }
            // libp2p would dial a peer that has left.
            Command::Query(peer, _, waiter) if !behaviour.queries.is_connected(&peer) => waiter.tell(Err(GONE.into())),
            Command::Query(peer, question, waiter) => {
                self.queried.insert(behaviour.queries.send_request(&peer, question), waiter);
            }
            // With no peer yet, or with a message already seen, there is nothing to do: both are repeated later.
            Command::Publish(name, bytes) => _ = behaviour.gossip.publish(topic(&self.prefix, name), bytes),
            Command::Ban(peer) => self.bans.ban(peer, &mut behaviour.banned),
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
            Handled::Query(channel, response) => _ = behaviour.queries.send_response(channel, response),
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

    fn count_neighbours(&mut self) {
        self.neighbours.send_modify(|neighbours| {
            neighbours.connected = self.swarm.connected_peers().copied().collect();
            neighbours.serving.retain(|peer| self.swarm.is_connected(peer));
        });
    }

    fn note_serving(&mut self, peer: PeerId, connection: ConnectionId) {
        let is_named = self.seeds.iter().any(|seed| seed.connection == Some(connection));
        if self.swarm.is_connected(&peer) && !self.neighbours.borrow().serving.contains(&peer) {
            self.neighbours.send_modify(|Neighbours { serving, .. }| {
                serving.insert(if is_named { 0 } else { serving.len() }, peer);
            });
        }
    }

    fn lost(&mut self, connection: ConnectionId) {
        self.seeds
            .iter_mut()
            .filter(|seed| seed.connection == Some(connection))
            .for_each(|seed| seed.connection = None);
        self.count_neighbours();
    }

    fn observe(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, .. } => {
                self.count_neighbours();
                self.deliver(peer_id, 0, Incoming::Connected(peer_id));
            }
            SwarmEvent::ConnectionClosed { connection_id, .. } => self.lost(connection_id),
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                for seed in self.seeds.iter_mut().filter(|seed| seed.connection == Some(connection_id)) {
                    if !std::mem::replace(&mut seed.reported, true) {
                        tracing::warn!(address = %seed.address, cause = why_not_dialled(&error), "cannot reach a peer, and will keep trying; is p2p_listen set there?");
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
            SwarmEvent::Behaviour(BehaviourEvent::Queries(event)) => self.observe_query(event),
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                connection_id,
                info,
            })) => {
                self.identified(peer_id, connection_id, info);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Discovery(kad::Event::RoutingUpdated { peer, .. }))
                if self.neighbours.borrow().connected.len() < WANTED_PEERS =>
            {
                // Refused if it is connected already.
                _ = self.swarm.dial(peer);
            }
            _ => {}
        }
    }

    fn identified(&mut self, peer: PeerId, connection: ConnectionId, info: identify::Info) {
        if info.protocol_version != self.prefix {
            tracing::warn!(%peer, "dropping a peer that is not of this chain");
            return self.obey(Command::Ban(peer));
        }
        if answers_queries(&self.prefix, &info) {
            self.note_serving(peer, connection);
        }
        if let Some(discovery) = self.swarm.behaviour_mut().discovery.as_mut() {
            for address in worth_dialling(info.listen_addrs).into_iter().take(8) {
                discovery.add_address(&peer, address);
            }
        }
    }

    fn observe_query(&mut self, event: request_response::Event<Question, Response>) {
        use request_response::{Event, Message};
        let (id, outcome) = match event {
            Event::Message { peer, message: Message::Request { request, channel, .. }, .. } => {
                if let Some(counter) = &mut self.counter {
                    let response = counter.serve(peer, request);
                    self.handling.push(response.map(|response| Handled::Query(channel, response)).boxed());
                }
                return;
            }
            Event::Message { message: Message::Response { request_id, response }, .. } => (request_id, Ok(response)),
            Event::OutboundFailure { request_id, error, .. } => (request_id, Err(error.to_string())),
            _ => return,
        };
        if let Some(waiter) = self.queried.remove(&id) {
            waiter.tell(outcome);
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
