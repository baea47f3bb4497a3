//! What the links' tasks share: who is linked, and the room that each link has.

use std::{
    collections::HashMap,
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Instant,
};

use bytes::Bytes;
use futures::future::{BoxFuture, WeakShared};
use libp2p::PeerId;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use super::{swarm::Order, wire::Request};
use crate::{
    chain::{Reference, allowance::Allowance},
    client::transport::rpc::Rpc,
    node::Ledger,
};

const MIB: usize = 1 << 20;
/// A transaction takes at least this much room, which bounds their number.
const LEAST_ROOM: usize = 256 << 10;
/// The bytes on their way from one link: so many for its offers, and as many for blocks. Twice that may go to it.
const WINDOW: usize = 12 * MIB;
/// The same over all links, for offers and for what is sent: among the named ones, and among the others.
const NAMED_ROOM: usize = 192 * MIB;
const STRANGERS_ROOM: usize = 32 * MIB;
const SENT_PER_SECOND: f64 = (256 * MIB) as f64;
const OFFERS_PER_SECOND: f64 = 2000.0;
/// How many of a link's offers are remembered, and how many refusals in all.
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

/// Room for so many bytes.
pub(super) struct Room(Arc<Semaphore>);

impl Room {
    fn new(bytes: usize) -> Self {
        Self(Semaphore::new(bytes).into())
    }

    pub(super) async fn take(&self, reference: Reference) -> Option<OwnedSemaphorePermit> {
        self.0.clone().acquire_many_owned(reference.length().max(LEAST_ROOM) as u32).await.ok()
    }
}

pub(super) struct Rooms {
    pub(super) for_offers: Room,
    pub(super) for_sending: Room,
}

pub(super) struct Link {
    pub(super) peer: PeerId,
    pub(super) since: Instant,
    pub(super) is_named: AtomicBool,
    pub(super) rooms: Rooms,
    pub(super) for_blocks: Room,
    /// Its offers that wait for room.
    pub(super) offers: mpsc::Sender<Reference>,
    pub(super) has_offered: Mutex<LruCache<Reference, ()>>,
    pub(super) last_gave: Mutex<Option<Instant>>,
    pub(super) may_offer: Mutex<Allowance>,
    pub(super) may_take: Mutex<Allowance>,
}

impl Link {
    pub(super) fn new(peer: PeerId, offers: mpsc::Sender<Reference>) -> Self {
        Self {
            peer,
            since: Instant::now(),
            is_named: false.into(),
            rooms: Rooms { for_offers: Room::new(WINDOW), for_sending: Room::new(2 * WINDOW) },
            for_blocks: Room::new(WINDOW),
            offers,
            has_offered: LruCache::new(REMEMBERED).into(),
            last_gave: None.into(),
            may_offer: Allowance::new(OFFERS_PER_SECOND, OFFERS_PER_SECOND).into(),
            may_take: Allowance::new(SENT_PER_SECOND, SENT_PER_SECOND).into(),
        }
    }

    pub(super) fn is_named(&self) -> bool {
        self.is_named.load(Ordering::Relaxed)
    }
}

/// Gives the hashed bytes, if the link does.
pub(super) type Transfer = BoxFuture<'static, Option<Bytes>>;

pub(super) struct Hub {
    pub(super) ledger: Ledger,
    /// With none, the node takes no offer, and fetches only what blocks name.
    pub(super) cometbft: Option<Rpc>,
    pub(super) links: Mutex<HashMap<PeerId, Arc<Link>>>,
    /// Each lasts until it has ended, and those who waited for it have put its bytes in the depot.
    pub(super) transfers: Mutex<Vec<(Reference, PeerId, WeakShared<Transfer>)>>,
    /// What the mempool would not have, and when.
    pub(super) refused: Mutex<LruCache<Reference, Instant>>,
    /// For the strangers, and for the named links.
    rooms: [Rooms; 2],
    orders: mpsc::UnboundedSender<Order>,
}

impl Hub {
    pub(super) fn new(ledger: Ledger, cometbft: Option<Rpc>, orders: mpsc::UnboundedSender<Order>) -> Self {
        let rooms = |bytes| Rooms { for_offers: Room::new(bytes), for_sending: Room::new(bytes) };
        Self {
            ledger,
            cometbft,
            links: Mutex::default(),
            transfers: Mutex::default(),
            refused: LruCache::new(REMEMBERED).into(),
            rooms: [STRANGERS_ROOM, NAMED_ROOM].map(rooms),
            orders,
        }
    }

    /// Room of one kind, both in the link's own and in what it shares with others.
    pub(super) async fn room(
        &self,
        link: &Link,
        kind: fn(&Rooms) -> &Room,
        reference: Reference,
    ) -> Option<Vec<OwnedSemaphorePermit>> {
        let own = kind(&link.rooms).take(reference).await?;
        Some(vec![own, kind(&self.rooms[usize::from(link.is_named())]).take(reference).await?])
    }

    pub(super) fn order(&self, order: Order) {
        // The swarm stops only with the node.
        _ = self.orders.send(order);
    }

    /// `None` if it does not answer.
    pub(super) async fn ask(&self, link: &Link, request: Request) -> Option<Option<Bytes>> {
        let (reply, answer) = oneshot::channel();
        self.order(Order::Ask(link.peer, request, reply));
        answer.await.ok()
    }
}
