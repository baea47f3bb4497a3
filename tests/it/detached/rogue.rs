//! A link, written from docs/protocol.md, that offers whatever it is told to, and answers with whatever it is given.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use futures::StreamExt;
use libp2p::{
    Multiaddr, StreamProtocol, SwarmBuilder, noise,
    request_response::{Behaviour, Config, Event, Message, ProtocolSupport},
    swarm::SwarmEvent,
    tcp, yamux,
};
use parking_lot::Mutex;
use tokio::{sync::mpsc, task::JoinSet};

use crate::support::{cluster::Machine, raw::Raw};

pub struct Rogue {
    /// What it sends for each reference that is taken. It says that it lacks all others.
    pub answers: Arc<Mutex<HashMap<Bytes, Bytes>>>,
    pub times_asked: Arc<AtomicUsize>,
    offers: mpsc::UnboundedSender<Vec<u8>>,
    /// It ends when the connection does.
    pub task: JoinSet<()>,
}

impl Rogue {
    pub async fn linked_to(machine: &Machine) -> Self {
        let protocol = [(StreamProtocol::new("/lazyledger/test/link/1"), ProtocolSupport::Full)];
        let mut swarm = SwarmBuilder::with_new_identity()
            .with_tokio()
            .with_tcp(tcp::Config::default(), noise::Config::new, yamux::Config::default)
            .unwrap()
            .with_behaviour(|_| Behaviour::<Raw>::new(protocol, Config::default().with_max_concurrent_streams(256)))
            .unwrap()
            .with_swarm_config(|config| config.with_idle_connection_timeout(Duration::from_secs(120)))
            .build();
        swarm.dial(machine.link().parse::<Multiaddr>().unwrap()).unwrap();
        let peer = loop {
            match swarm.select_next_some().await {
                SwarmEvent::ConnectionEstablished { peer_id, .. } => break peer_id,
                SwarmEvent::OutgoingConnectionError { error, .. } => panic!("{error}"),
                _ => {}
            }
        };
        let (offers, mut to_offer) = mpsc::unbounded_channel();
        let mut rogue = Self { answers: Arc::default(), times_asked: Arc::default(), offers, task: JoinSet::new() };
        let (answers, times_asked) = (rogue.answers.clone(), rogue.times_asked.clone());
        rogue.task.spawn(async move {
            loop {
                let event = tokio::select! {
                    Some(offer) = to_offer.recv() => {
                        swarm.behaviour_mut().send_request(&peer, (offer, true));
                        continue;
                    }
                    event = swarm.select_next_some() => event,
                };
                match event {
                    SwarmEvent::ConnectionClosed { .. } => return,
                    SwarmEvent::Behaviour(Event::Message {
                        message: Message::Request { request, channel, .. },
                        ..
                    }) => {
                        let taken = request.0.strip_prefix(&[1]).inspect(|_| _ = times_asked.fetch_add(1, Relaxed));
                        let bytes = taken.and_then(|reference| answers.lock().get(reference).cloned());
                        let answer = bytes.map_or(vec![0], |bytes| [&[1], &bytes[..]].concat());
                        _ = swarm.behaviour_mut().send_response(channel, answer);
                    }
                    _ => {}
                }
            }
        });
        rogue
    }

    pub fn offer(&self, references: &[Bytes]) {
        for batch in references.chunks(256) {
            self.offers.send([&[0], &batch.concat()[..]].concat()).unwrap();
        }
    }
}
