//! What passes between the swarm and its handles.

use std::path::PathBuf;

use libp2p::{Multiaddr, PeerId};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::{
    messages::Topic,
    query_stream::{Question, Response},
};
use crate::port::Port;

#[derive(Clone, Default)]
pub(crate) struct PeerOptions {
    /// `None`: only dial out.
    pub(crate) listen: Option<Multiaddr>,
    /// Where others reach `listen`, if that is not an address of this machine.
    pub(crate) external: Option<Multiaddr>,
    /// Dialled at the start, and again whenever they are lost.
    pub(crate) peers: Vec<Multiaddr>,
    /// Also dial the peers that those know of.
    pub(crate) discovery: bool,
    /// The file of this peer's identity.
    pub(crate) key: PathBuf,
    /// What a storage node answers queries from.
    pub(crate) port: Option<Port>,
}

#[derive(Default)]
pub(super) struct Neighbours {
    pub(super) connected: Vec<PeerId>,
    /// Those of them that answer queries: the ones that the user named, and then the others as they came.
    pub(super) serving: Vec<PeerId>,
}

/// Who waits for the answer to a query. Its place is taken until the stream ends, even if it stops waiting.
pub(super) struct Waiter {
    pub(super) reply: oneshot::Sender<Result<Response, String>>,
    pub(super) _place: OwnedSemaphorePermit,
}

impl Waiter {
    pub(super) fn tell(self, outcome: Result<Response, String>) {
        _ = self.reply.send(outcome);
    }
}

pub(super) enum Command {
    Ask(PeerId, Vec<u8>, oneshot::Sender<Vec<u8>>),
    Query(PeerId, Question, Waiter),
    Publish(Topic, Vec<u8>),
    Ban(PeerId),
}

/// Something from a peer. Dropping the sender answers nothing, and relays nothing.
pub(crate) enum Incoming {
    Connected(PeerId),
    /// The answer says whether to relay it.
    Gossip(PeerId, Topic, Vec<u8>, oneshot::Sender<bool>),
    Request(PeerId, Vec<u8>, oneshot::Sender<Vec<u8>>),
}

/// A message, holding one of its sender's few places among the handlers.
pub(crate) type Arrival = (Incoming, OwnedSemaphorePermit);
