//! A peer, written from `docs/protocol.md`, that asks one other peer whatever it is told to. It also answers queries,
//! by passing them on and spoiling every sample.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use futures::StreamExt;
use libp2p::{
    Multiaddr, PeerId, StreamProtocol, Swarm, SwarmBuilder, identify, noise,
    request_response::{self, Event, Message, ProtocolSupport, ResponseChannel},
    swarm::{NetworkBehaviour, SwarmEvent},
    tcp, yamux,
};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
};

use crate::support::{
    raw::{Question, Raw},
    wire::edit_bytes,
};

const PATIENCE: Duration = Duration::from_secs(120);

type Reply = oneshot::Sender<Result<Vec<u8>, String>>;

#[derive(NetworkBehaviour)]
struct Behaviour {
    identify: identify::Behaviour,
    queries: request_response::Behaviour<Raw>,
}

enum Asker {
    Test(Reply),
    /// With whether it asked for samples.
    Peer(ResponseChannel<Vec<u8>>, bool),
}

pub struct Stranger {
    pub address: String,
    asked: Arc<AtomicUsize>,
    orders: mpsc::UnboundedSender<(Question, Reply)>,
    _task: JoinSet<()>,
}

async fn run(
    mut swarm: Swarm<Behaviour>,
    other: PeerId,
    mut orders: mpsc::UnboundedReceiver<(Question, Reply)>,
    asked: Arc<AtomicUsize>,
) {
    let mut askers = HashMap::new();
    loop {
        let event = tokio::select! {
            Some((question, reply)) = orders.recv() => {
                askers.insert(swarm.behaviour_mut().queries.send_request(&other, question), Asker::Test(reply));
                continue;
            }
            event = swarm.select_next_some() => event,
        };
        let (SwarmEvent::Behaviour(BehaviourEvent::Queries(event)), queries) =
            (event, &mut swarm.behaviour_mut().queries)
        else {
            continue;
        };
        let (id, outcome) = match event {
            Event::Message { message: Message::Request { request, channel, .. }, .. } => {
                asked.fetch_add(1, Ordering::Relaxed);
                let asker = Asker::Peer(channel, request.0.starts_with(b"query/samples/"));
                askers.insert(queries.send_request(&other, request), asker);
                continue;
            }
            Event::Message { message: Message::Response { request_id, response }, .. } => (request_id, Ok(response)),
            Event::OutboundFailure { request_id, error, .. } => (request_id, Err(error.to_string())),
            _ => continue,
        };
        match (askers.remove(&id).unwrap(), outcome) {
            (Asker::Test(reply), outcome) => _ = reply.send(outcome),
            (Asker::Peer(channel, is_samples), Ok(mut answer)) => {
                if is_samples && answer.first() == Some(&0) {
                    let mut value = answer.split_off(1);
                    edit_bytes("SampleProofs", &mut value, "shares.bodies", |bodies| bodies[0] ^= 1);
                    answer.extend(value);
                }
                _ = queries.send_response(channel, answer);
            }
            (Asker::Peer(..), Err(_)) => {}
        }
    }
}

impl Stranger {
    pub async fn beside(other: &str) -> Self {
        let prefix = "/lazyledger/test";
        let protocol = (StreamProtocol::new("/lazyledger/test/query/1"), ProtocolSupport::Full);
        let config = request_response::Config::default().with_request_timeout(PATIENCE);
        let mut swarm = SwarmBuilder::with_new_identity()
            .with_tokio()
            .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)
            .unwrap()
            .with_behaviour(|key| Behaviour {
                identify: identify::Behaviour::new(
                    identify::Config::new(prefix.into(), key.public()).with_hide_listen_addrs(true),
                ),
                queries: request_response::Behaviour::new([protocol], config),
            })
            .unwrap()
            .with_swarm_config(|config| config.with_idle_connection_timeout(PATIENCE))
            .build();
        swarm.dial(other.parse::<Multiaddr>().unwrap()).unwrap();
        swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse().unwrap()).unwrap();
        let (mut own, mut peer) = (None, None);
        while own.is_none() || peer.is_none() {
            match swarm.select_next_some().await {
                SwarmEvent::NewListenAddr { address, .. } => own = Some(address.to_string()),
                SwarmEvent::ConnectionEstablished { peer_id, .. } => peer = Some(peer_id),
                SwarmEvent::OutgoingConnectionError { error, .. } => panic!("cannot reach {other}: {error}"),
                _ => {}
            }
        }
        let ((orders, inbox), asked, mut task) = (mpsc::unbounded_channel(), Arc::default(), JoinSet::new());
        task.spawn(run(swarm, peer.unwrap(), inbox, Arc::clone(&asked)));
        Self { address: own.unwrap(), asked, orders, _task: task }
    }

    /// The code and the body, if an answer comes.
    pub async fn send(&self, bytes: impl Into<Vec<u8>>) -> Result<(u8, Vec<u8>), String> {
        let (reply, answer) = oneshot::channel();
        self.orders.send(((bytes.into(), true), reply)).unwrap();
        let answer = answer.await.unwrap()?;
        answer.split_first().map(|(code, body)| (*code, body.to_vec())).ok_or("no answer".into())
    }

    pub async fn code(&self, path: &str) -> u8 {
        self.send(format!("{path}\n")).await.unwrap().0
    }

    pub fn ask_and_never_read(&self, path: &str) {
        self.orders.send(((format!("{path}\n").into(), false), oneshot::channel().0)).unwrap();
    }

    /// How many queries it has been sent.
    pub fn asked(&self) -> usize {
        self.asked.load(Ordering::Relaxed)
    }
}
