//! The libp2p swarm: its connections, and the discovery of peers. It looks into no message.

mod passing;

use std::{
    error::Error,
    time::{Duration, Instant},
};

use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, Swarm, gossipsub, identify,
    identity::Keypair,
    kad,
    swarm::{ConnectionId, SwarmEvent},
};
use tokio::sync::{mpsc, watch};

use super::{
    addresses::worth_dialling,
    behaviour::{Behaviour, BehaviourEvent, answers_queries, behaviour, topic},
    connections::{Bans, dial, listen_on, new_swarm},
    orders::{Arrival, Command, Incoming, Neighbours, PeerOptions},
    serving::Counter,
    transport::why_not_dialled,
};
use passing::Passing;

/// A listener names the machine's addresses one by one, with no mark after the last.
const NEXT_ADDRESS: Duration = Duration::from_millis(100);
const FIRST_ADDRESS: Duration = Duration::from_secs(5);
/// Discovery dials while there are fewer peers than this.
const WANTED_PEERS: usize = 16;
const IDLE: Duration = Duration::from_secs(120);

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
    neighbours: watch::Sender<Neighbours>,
    passing: Passing,
    bans: Bans,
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
        let passing = Passing::new(prefix.clone(), arrivals, options.port.clone().map(Counter::new));
        Ok(Self { swarm, prefix, seeds, neighbours, passing, bans: Bans::new() })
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
                Some(handled) = self.passing.handling.next() => handled.finish(self.swarm.behaviour_mut()),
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
            Command::Ask(peer, bytes, reply) => self.passing.ask(behaviour, peer, bytes, reply),
            Command::Query(peer, question, waiter) => self.passing.query(behaviour, peer, question, waiter),
            // With no peer yet, or with a message already seen, there is nothing to do: both are repeated later.
            Command::Publish(name, bytes) => _ = behaviour.gossip.publish(topic(&self.prefix, name), bytes),
            Command::Ban(peer) => self.bans.ban(peer, &mut behaviour.banned),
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
                self.passing.deliver(peer_id, 0, Incoming::Connected(peer_id));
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
            })) => self.passing.observe_gossip(peer, message_id, message),
            SwarmEvent::Behaviour(BehaviourEvent::Requests(event)) => self.passing.observe_request(event),
            SwarmEvent::Behaviour(BehaviourEvent::Queries(event)) => self.passing.observe_query(event),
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
}
