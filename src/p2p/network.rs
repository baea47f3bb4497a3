//! The handle on a running swarm.

use std::path::Path;

use libp2p::{Multiaddr, PeerId, identity::Keypair};
use prost::Message;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot, watch};

use super::{
    messages::{Request, Topic},
    orders::{Arrival, Command, Neighbours, PeerOptions, Waiter},
    query_stream::{Question, Response},
    swarm::Worker,
};
use crate::{
    client::{ClientError, files},
    da::Hash,
};

const KEY_FORMAT: u32 = 1;
/// Messages that wait for a handler, and commands that wait for the swarm.
const QUEUE: usize = 256;

#[derive(Debug, thiserror::Error)]
pub(crate) enum PeerError {
    #[error("cannot listen for peers on {0}: {1}")]
    Listen(Multiaddr, String),
    #[error("cannot start the peer network: {0}")]
    Setup(String),
    #[error(transparent)]
    Key(#[from] ClientError),
}

fn identity(path: &Path) -> Result<Keypair, PeerError> {
    #[derive(serde::Deserialize)]
    struct File {
        secret: Hash,
    }
    files::create(path, &files::pretty(&json!({ "format": KEY_FORMAT, "secret": Hash(rand::random()) })))?;
    Keypair::ed25519_from_bytes(files::read_versioned::<File>(path, KEY_FORMAT)?.secret.0)
        .map_err(|error| PeerError::Setup(error.to_string()))
}

/// The swarm stops when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Network {
    commands: mpsc::Sender<Command>,
    pub(super) neighbours: watch::Receiver<Neighbours>,
    /// Where others can dial this peer, if it listens.
    pub(crate) address: Option<Multiaddr>,
}

impl Network {
    pub(crate) async fn start(
        chain_id: &str,
        options: &PeerOptions,
    ) -> Result<(Self, mpsc::Receiver<Arrival>), PeerError> {
        let ((commands, orders), (arrivals, incoming)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        let (peers, neighbours) = watch::channel(Neighbours::default());
        let mut worker = Worker::new(chain_id, identity(&options.key)?, options, arrivals, peers)
            .map_err(|error| PeerError::Setup(error.to_string()))?;
        let address = match &options.listen {
            Some(address) => {
                let listening = worker.listen(address, options.external.as_ref()).await;
                Some(listening.map_err(|cause| PeerError::Listen(address.clone(), cause))?)
            }
            None => None,
        };
        tokio::spawn(worker.run(orders));
        Ok((Self { commands, neighbours, address }, incoming))
    }

    /// The connected peers, in random order.
    pub(crate) fn peers(&self) -> Vec<PeerId> {
        let mut peers = self.neighbours.borrow().connected.clone();
        rand::seq::SliceRandom::shuffle(&mut peers[..], &mut rand::thread_rng());
        peers
    }

    /// `None` if the peer does not answer, or has nothing.
    pub(super) async fn ask(&self, peer: PeerId, request: &Request) -> Option<Vec<u8>> {
        let (reply, answer) = oneshot::channel();
        self.commands.send(Command::Ask(peer, request.encode_to_vec(), reply)).await.ok()?;
        answer.await.ok().filter(|bytes| !bytes.is_empty())
    }

    pub(super) async fn query(
        &self,
        peer: PeerId,
        question: Question,
        place: OwnedSemaphorePermit,
    ) -> Result<Response, String> {
        let (reply, answer) = oneshot::channel();
        _ = self.commands.send(Command::Query(peer, question, Waiter { reply, _place: place })).await;
        answer.await.unwrap_or_else(|_| Err("the peer network has stopped".into()))
    }

    /// Sends, and does not wait for the answer: a silent peer must hold nothing up.
    pub(super) async fn tell(&self, peer: PeerId, request: &Request) {
        _ = self.commands.send(Command::Ask(peer, request.encode_to_vec(), oneshot::channel().0)).await;
    }

    pub(crate) async fn publish(&self, topic: Topic, bytes: Vec<u8>) {
        // The swarm outlives every handle.
        _ = self.commands.send(Command::Publish(topic, bytes)).await;
    }

    pub(super) async fn ban(&self, peer: PeerId) {
        _ = self.commands.send(Command::Ban(peer)).await;
    }
}
