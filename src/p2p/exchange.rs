//! What a peer remembers of the others, and how it treats what they send.

use std::{
    collections::{HashMap, HashSet},
    num::NonZeroUsize,
    sync::Arc,
    time::Instant,
};

use libp2p::PeerId;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::{network::Network, offers::Offers, role::Role};
use crate::{
    chain::Block,
    client::{View, error::Result},
    da::{Cell, Hash, Roots, Sample},
    light::Intake,
    port::calls::Calls,
};

/// How many peers are asked for one thing.
pub(super) const ASKED_PEERS: usize = 16;
/// How many blocks' calls are remembered.
const CALLS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// A block that someone has called for.
pub(super) struct Wanted {
    pub(super) block: Block,
    pub(super) roots: Option<Arc<Roots>>,
    /// The peers that its calls came through, and when; the latest last.
    pub(super) routes: Vec<(PeerId, Instant)>,
    /// The cells sent back since the last call.
    pub(super) passed_on: HashSet<Cell>,
    pub(super) called: Option<Instant>,
    pub(super) offers: Offers,
}

impl Wanted {
    pub(super) fn new(block: Block) -> Self {
        Self {
            block,
            roots: None,
            routes: Vec::new(),
            passed_on: HashSet::new(),
            called: None,
            offers: Offers::default(),
        }
    }
}

/// A head that a neighbour says it has.
#[derive(Clone, Copy)]
pub(super) struct Announced {
    pub(super) height: u64,
    pub(super) hash: Hash,
    pub(super) at: Instant,
}

pub(super) type Shares = (Arc<Roots>, Vec<Sample>);

pub(super) struct Exchange {
    pub(super) role: Role,
    pub(super) network: Network,
    /// The way to the samplers on a storage node's data port.
    pub(super) port: Option<Arc<Calls>>,
    pub(super) wanted: Mutex<LruCache<u64, Wanted>>,
    /// Where verified shares go, for the squares that this node is gathering.
    pub(super) inboxes: Mutex<HashMap<u64, (Block, mpsc::Sender<Shares>)>>,
    /// Each neighbour's oldest head that has not been looked into.
    pub(super) announced: Mutex<HashMap<PeerId, Announced>>,
    /// For a storage node: the height that its CometBFT is at, since when, and what it has taken above that.
    pub(super) intake: Mutex<(u64, Instant, Intake)>,
}

impl Exchange {
    pub(super) fn new(role: Role, network: Network, port: Option<Arc<Calls>>) -> Self {
        Self {
            role,
            network,
            port,
            wanted: Mutex::new(LruCache::new(CALLS)),
            inboxes: Mutex::default(),
            announced: Mutex::default(),
            intake: Mutex::new((0, Instant::now(), Intake::after(0))),
        }
    }

    pub(super) fn view(&self) -> &View {
        self.role.client().view()
    }

    pub(super) fn end_search(&self, height: u64) {
        self.inboxes.lock().remove(&height);
        if let Some(port) = &self.port {
            port.end(height);
        }
    }

    /// Passes on only a failure that ends this peer's part in the network.
    pub(super) fn tolerate<T>(&self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if self.role.cannot_survive(&error) => Err(error),
            outcome => Ok(outcome.ok()),
        }
    }

    /// What a peer sent came to `outcome`. If it failed verification, the peer is banned.
    pub(super) async fn judge<T>(&self, peer: PeerId, outcome: Result<T>) -> Result<Option<T>> {
        if let Some(error) = outcome.as_ref().err().filter(|error| error.is_unproved()) {
            tracing::warn!(%peer, %error, "banning a peer");
            self.network.ban(peer).await;
        }
        self.tolerate(outcome)
    }
}
