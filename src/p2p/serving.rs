//! A storage node's answers to its peers' queries, within limits for each peer and for all.
//!
//! Small answers, large answers and transactions each have a lane, so a crowd in one holds up no other. Every answer
//! comes from this node alone, and no peer is asked for it.

use std::{
    num::NonZeroUsize,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use libp2p::PeerId;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::query_stream::{MAX_BYTES, Question, Response};
use crate::{
    chain::{QueryCode, allowance::Allowance},
    port::Port,
};

/// How long a query waits for a place.
const WAIT: Duration = Duration::from_secs(2);
/// A query costs one unit, and one more for each 64 KiB that it and its answer hold.
const UNIT_BYTES: usize = 64 << 10;
/// How many seconds' units may be spent at once.
const BURST: f64 = 2.0;
const REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lane {
    Small,
    Large,
    Posts,
}

impl Lane {
    pub(super) const ALL: [Self; 3] = [Self::Small, Self::Large, Self::Posts];

    pub(super) fn of(path: &str) -> Self {
        if path == "transactions" {
            Self::Posts
        } else if Port::is_small(path) {
            Self::Small
        } else {
            Self::Large
        }
    }

    /// Queries at once, and units a second.
    pub(super) fn for_each_peer(self) -> (usize, f64) {
        match self {
            Self::Small => (16, 500.0),
            Self::Large => (4, 512.0),
            Self::Posts => (2, 128.0),
        }
    }

    fn for_all_peers(self) -> (usize, f64) {
        match self {
            Self::Small => (64, 10_000.0),
            Self::Large => (16, 1024.0),
            Self::Posts => (8, 512.0),
        }
    }
}

/// What one peer, or all together, may use of a lane.
struct Ration {
    places: Arc<Semaphore>,
    allowance: Mutex<Allowance>,
    since: Instant,
}

impl Ration {
    fn new((places, per_second): (usize, f64)) -> Arc<Self> {
        let allowance = Allowance::new(per_second, BURST * per_second).into();
        Arc::new(Self { places: Arc::new(Semaphore::new(places)), allowance, since: Instant::now() })
    }

    async fn enter(&self) -> Option<OwnedSemaphorePermit> {
        let place = self.places.clone().acquire_owned().await.ok()?;
        self.allowance.lock().try_spend(1.0, self.since.elapsed()).then_some(place)
    }

    fn charge(&self, bytes: usize) {
        self.allowance.lock().spend(bytes as f64 / UNIT_BYTES as f64);
    }
}

pub(super) struct Counter {
    port: Port,
    all: [Arc<Ration>; 3],
    each: LruCache<PeerId, [Arc<Ration>; 3]>,
}

fn refusal(code: QueryCode, cause: &'static str) -> Response {
    Response { code: code as u8, body: Bytes::from_static(cause.as_bytes()), places: Vec::new() }
}

async fn answer(port: Port, question: Question, lane: Lane, own: Arc<Ration>, all: Arc<Ration>) -> Response {
    // Its own place first, so that a peer has only so many in the queue that all share.
    let enter = async { Some([own.enter().await?, all.enter().await?]) };
    let Ok(Some(places)) = timeout(WAIT, enter).await else {
        return refusal(QueryCode::Busy, "this node has too many queries from peers just now");
    };
    let reply = match lane {
        Lane::Posts => port.post(question.body.clone()).await,
        Lane::Small | Lane::Large => port.get(&question.path).await,
    };
    for ration in [own, all] {
        ration.charge(question.body.len() + reply.body.len());
    }
    if reply.body.len() > MAX_BYTES {
        return refusal(QueryCode::BadRequest, "the answer is longer than the 12 MiB that peers carry");
    }
    // A large answer keeps its places until it is sent, which bounds memory. A slow reader must not keep a small one's.
    let places = if lane == Lane::Large { places.into() } else { Vec::new() };
    Response { code: reply.refusal.map_or(0, |code| code as u8), body: reply.body, places }
}

impl Counter {
    pub(super) fn new(port: Port) -> Self {
        Self { port, all: Lane::ALL.map(|lane| Ration::new(lane.for_all_peers())), each: LruCache::new(REMEMBERED) }
    }

    /// The work is a task of its own, so the swarm never waits for it.
    pub(super) fn serve(&mut self, peer: PeerId, question: Question) -> impl Future<Output = Response> + use<> {
        let lane = Lane::of(&question.path);
        let own = self.each.get_or_insert(peer, || Lane::ALL.map(|lane| Ration::new(lane.for_each_peer())));
        let (own, all) = (own[lane as usize].clone(), self.all[lane as usize].clone());
        let task = tokio::spawn(answer(self.port.clone(), question, lane, own, all));
        async { task.await.unwrap_or_else(|_| refusal(QueryCode::Failed, "the node is stopping")) }
    }
}
