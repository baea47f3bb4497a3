//! What every peer does: answer, verify, relay, and carry shares back to whoever called for them.

use std::{
    collections::{HashMap, HashSet},
    convert::Infallible,
    num::NonZeroUsize,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{
    FutureExt, StreamExt,
    future::{BoxFuture, join_all},
    stream,
};
use libp2p::PeerId;
use lru::LruCache;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::mpsc;

use super::{
    Network, Role,
    messages::{Call, Kind, MAX_CELLS, Request, Topic},
    network::{Arrival, Incoming},
};
use crate::{
    chain::Block,
    client::{
        ClientError, ShareSource,
        signed::{SignedBlock, SignedWire, unproved},
    },
    da::{Cell, Roots, Sample, SampleProofs},
};

pub(super) type Result<T> = std::result::Result<T, ClientError>;

const HANDLERS: usize = 256;
/// How many peers are asked for one thing.
const ASKED_PEERS: usize = 16;
/// Calls for one block are relayed no more often than this, and each peer's are answered no more often.
const CALL_GAP: Duration = Duration::from_millis(500);
/// How many blocks' calls are remembered, and how many ways back for each.
const CALLS: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const ROUTES: usize = 32;
const ROUTE_LIFE: Duration = Duration::from_secs(60);
/// Gossip reaches whoever is there. Asking finds what was missed.
const FRAUD_SYNC: Duration = Duration::from_secs(10);

/// A block that someone has called for.
struct Wanted {
    block: Block,
    roots: Option<Arc<Roots>>,
    /// The peers that its calls came through, and when; the latest last.
    routes: Vec<(PeerId, Instant)>,
    /// The cells sent back since the last call.
    passed_on: HashSet<Cell>,
    called: Option<Instant>,
}

impl Wanted {
    fn new(block: Block) -> Self {
        Self { block, roots: None, routes: Vec::new(), passed_on: HashSet::new(), called: None }
    }
}

pub(crate) struct Exchange {
    pub(super) role: Role,
    pub(super) network: Network,
    wanted: Mutex<LruCache<u64, Wanted>>,
    /// Where verified shares go, for the squares that this node is gathering.
    pub(super) inboxes: Mutex<HashMap<u64, (Block, mpsc::Sender<Shares>)>>,
}

pub(super) type Shares = (Arc<Roots>, Vec<Sample>);

impl Exchange {
    /// Takes part in the network until something makes that unsafe.
    pub(crate) async fn run(role: Role, network: Network, mut incoming: mpsc::Receiver<Arrival>) -> ClientError {
        let exchange =
            Arc::new(Self { role, network, wanted: Mutex::new(LruCache::new(CALLS)), inboxes: Mutex::default() });
        let handle = |message| exchange.handle(message).boxed();
        let mut handled = stream::poll_fn(|context| incoming.poll_recv(context)).map(handle).buffer_unordered(HANDLERS);
        let own_part = async {
            match &exchange.role {
                Role::Sampler(sampler) => {
                    let source: Arc<dyn ShareSource> = exchange.clone();
                    sampler.also_ask(Arc::downgrade(&source));
                    std::future::pending().await
                }
                Role::Storage(client, store) => tokio::try_join!(
                    exchange.look_ahead(store),
                    exchange.gather_missing(store),
                    client.watch_for_fraud()
                )
                .map(|(never, ..)| never),
            }
        };
        let Err(error) = tokio::select! {
            Some(error) = async { (&mut handled).filter_map(async |outcome| outcome.err()).boxed().next().await } => Err(error),
            stopped = exchange.spread_fraud() => stopped,
            stopped = own_part => stopped,
        };
        error
    }

    /// What a peer sent came to `outcome`. If it failed verification, the peer is banned.
    pub(super) async fn judge<T>(&self, peer: PeerId, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.stops_following() => Err(error),
            Err(error) if error.is_unproved() => {
                tracing::warn!(%peer, %error, "banning a peer");
                self.network.ban(peer).await;
                Ok(None)
            }
            outcome => Ok(outcome.ok()),
        }
    }

    async fn handle(&self, (message, _place): Arrival) -> Result<()> {
        // A reply that nobody waits for any more is simply dropped.
        match message {
            Incoming::Connected(peer) => self.sync_fraud(peer).await?,
            Incoming::Gossip(peer, Topic::Fraud, proof, relay) => {
                _ = relay.send(self.judge(peer, self.role.client().convict(&proof).await).await? == Some(true));
            }
            Incoming::Gossip(peer, Topic::Calls, call, relay) => {
                if let Some((height, is_due)) = self.judge(peer, self.hear_call(peer, &call).await).await?.flatten() {
                    _ = relay.send(is_due);
                    self.pass_back(height, self.role.shares(height, None)?, None).await;
                }
            }
            Incoming::Request(peer, request, reply) => {
                _ = reply.send(self.judge(peer, self.answer(peer, &request).await).await?.unwrap_or_default())
            }
        }
        Ok(())
    }

    async fn answer(&self, peer: PeerId, request: &[u8]) -> Result<Vec<u8>> {
        let request = Request::decode(request)
            .ok()
            .filter(|request| request.cells.len() <= MAX_CELLS)
            .ok_or_else(|| unproved("a malformed request"))?;
        let (height, role) = (request.height, self.role.clone());
        Ok(match Kind::try_from(request.kind) {
            Ok(Kind::Block) => role.signed_block(height).await?.map(|block| block.encode_to_vec()),
            Ok(Kind::Roots) => self.known_roots(height)?.map(|roots| roots.to_bytes()),
            Ok(Kind::Shares) => {
                let cells: Vec<_> = request.cells.into_iter().map(Cell::from).collect();
                let proofs = tokio::task::spawn_blocking(move || role.shares(height, Some(&cells))).await;
                proofs
                    .ok()
                    .and_then(|proofs| proofs.inspect_err(|error| tracing::error!(%error, "cannot serve a peer")).ok())
                    .map(|proofs| proofs.to_bytes())
            }
            Ok(Kind::Fraud) => {
                let first = role
                    .client()
                    .convictions()
                    .into_iter()
                    .find(|conviction| (height..=request.last_height).contains(&conviction.height()));
                first.map(|conviction| conviction.proof.clone())
            }
            Ok(Kind::Gift) => self.receive(peer, height, &request.shares).await.map(|()| None)?,
            // A later release may ask what this one does not know.
            Err(_) => None,
        }
        .unwrap_or_default())
    }

    /// Notes the way back. If the call is to be answered, returns its height and whether to relay it.
    async fn hear_call(&self, peer: PeerId, call: &[u8]) -> Result<Option<(u64, bool)>> {
        let block = self
            .role
            .client()
            .admit_signed(Call::decode(call).map_err(unproved)?.block.unwrap_or_default())
            .await?
            .block;
        if block.is_empty() {
            return Ok(None);
        }
        let (mut all, now) = (self.wanted.lock(), Instant::now());
        let wanted = all.get_or_insert_mut(block.height(), || Wanted::new(block));
        if wanted.routes.iter().any(|&(route, since)| route == peer && now - since < CALL_GAP) {
            return Ok(None);
        }
        wanted.routes.retain(|&(route, since)| route != peer && now - since < ROUTE_LIFE);
        wanted.routes.drain(..wanted.routes.len().saturating_sub(ROUTES - 1));
        wanted.routes.push((peer, now));
        wanted.passed_on.clear();
        let is_due = wanted.called.is_none_or(|called| now - called >= CALL_GAP);
        wanted.called = if is_due { Some(now) } else { wanted.called };
        Ok(Some((block.height(), is_due)))
    }

    fn known_roots(&self, height: u64) -> Result<Option<Arc<Roots>>> {
        let kept = self.wanted.lock().peek(&height).and_then(|wanted| wanted.roots.clone());
        Ok(if kept.is_some() { kept } else { self.role.roots(height)?.map(Arc::new) })
    }

    /// Takes shares that answer a call: this node's own, or one that it relayed.
    async fn receive(&self, peer: PeerId, height: u64, shares: &[u8]) -> Result<()> {
        let own = self.inboxes.lock().get(&height).cloned();
        let Some(block) =
            own.as_ref().map(|(block, _)| *block).or_else(|| Some(self.wanted.lock().peek(&height)?.block))
        else {
            return Ok(());
        };
        let roots = match self.known_roots(height)?.filter(|roots| roots.id() == block.square()) {
            Some(roots) => roots,
            None => Arc::new(self.roots_from(peer, block).await?),
        };
        self.wanted.lock().get_or_insert_mut(height, || Wanted::new(block)).roots = Some(roots.clone());
        let samples = SampleProofs::from_bytes(shares, block.square().width)
            .and_then(|proofs| proofs.verify_any(&roots))
            .map_err(unproved)?;
        if let Some((_, inbox)) = own {
            _ = inbox.send((roots, samples.clone())).await;
        }
        self.pass_back(height, samples.into_iter().collect(), Some(peer)).await;
        Ok(())
    }

    /// Sends verified shares toward whoever called, each cell once for each call.
    async fn pass_back(&self, height: u64, SampleProofs(mut proofs): SampleProofs, source: Option<PeerId>) {
        let routes = self.wanted.lock().peek_mut(&height).map(|wanted| {
            proofs.retain(|proof| wanted.passed_on.insert(proof.cell));
            wanted.routes.iter().map(|(route, _)| *route).filter(|&route| Some(route) != source).collect::<Vec<_>>()
        });
        for part in proofs.chunks(MAX_CELLS) {
            let gift = Request { shares: SampleProofs(part.to_vec()).to_bytes(), ..Request::new(Kind::Gift, height) };
            join_all(routes.iter().flatten().map(|&route| self.network.tell(route, &gift))).await;
        }
    }

    async fn roots_from(&self, peer: PeerId, block: Block) -> Result<Roots> {
        let bytes = self.network.ask(peer, &Request::new(Kind::Roots, block.height())).await;
        let roots = Roots::in_any_order(
            &bytes.ok_or_else(|| ClientError::Unavailable("the peer has no roots".into()))?,
            &block.square(),
        );
        self.role.client().in_order(&block, roots.map_err(unproved)?).await
    }

    /// The first verified answer from any peer.
    async fn first<T, F: Future<Output = Result<T>>>(&self, ask: impl Fn(PeerId) -> F) -> Option<T> {
        let ask = &ask;
        let answers = self
            .network
            .peers()
            .into_iter()
            .take(ASKED_PEERS)
            .map(|peer| async move { self.judge(peer, ask(peer).await).await.ok().flatten() });
        let mut answers = stream::iter(answers.collect::<Vec<_>>()).buffer_unordered(4);
        loop {
            if let Some(answer) = answers.next().await? {
                return Some(answer);
            }
        }
    }

    pub(super) async fn block_from_peers(&self, height: u64) -> Option<SignedBlock> {
        self.first(|peer| async move {
            let bytes = self
                .network
                .ask(peer, &Request::new(Kind::Block, height))
                .await
                .ok_or_else(|| ClientError::NotYetCommitted(String::new()))?;
            let signed = self.role.client().admit_signed(SignedWire::decode(&bytes[..]).map_err(unproved)?).await?;
            if signed.block.height() == height { Ok(signed) } else { Err(unproved("another height's block")) }
        })
        .await
    }

    async fn sync_fraud(&self, peer: PeerId) -> Result<()> {
        let fetch = |height, last_height| async move {
            Ok(self.network.ask(peer, &Request { last_height, ..Request::new(Kind::Fraud, height) }).await)
        };
        self.judge(peer, self.role.client().collect_fraud(fetch).await).await.map(drop)
    }

    /// Publishes each fraud proof as it is learnt, and asks peers for those that gossip did not bring.
    async fn spread_fraud(&self) -> Result<Infallible> {
        let (client, mut spread) = (self.role.client(), HashSet::new());
        let mut changes = client.fraud_changes();
        loop {
            for conviction in client
                .convictions()
                .into_iter()
                .filter(|conviction| spread.insert(conviction.height()))
                .collect::<Vec<_>>()
            {
                if let Role::Storage(_, store) = &self.role {
                    store.convict(conviction.height(), &conviction.proof)?;
                }
                self.network.publish(Topic::Fraud, conviction.proof.clone()).await;
            }
            if tokio::time::timeout(FRAUD_SYNC, changes.changed()).await.is_err() {
                join_all(self.network.peers().into_iter().take(ASKED_PEERS).map(|peer| self.sync_fraud(peer)))
                    .await
                    .into_iter()
                    .collect::<Result<()>>()?;
            }
        }
    }
}

impl ShareSource for Exchange {
    fn peer_count(&self) -> usize {
        self.network.peers().len()
    }

    fn roots(&self, block: Block) -> BoxFuture<'_, Option<Roots>> {
        self.first(move |peer| self.roots_from(peer, block)).boxed()
    }

    fn samples<'a>(&'a self, block: Block, roots: &'a Roots, mut cells: Vec<Cell>) -> BoxFuture<'a, Vec<Sample>> {
        async move {
            let mut found = Vec::new();
            cells.truncate(MAX_CELLS);
            for peer in self.network.peers().into_iter().take(ASKED_PEERS) {
                if cells.is_empty() {
                    break;
                }
                let request = Request {
                    cells: cells.iter().copied().map(u32::from).collect(),
                    ..Request::new(Kind::Shares, block.height())
                };
                let Some(bytes) = self.network.ask(peer, &request).await else { continue };
                let samples = SampleProofs::from_bytes(&bytes, block.square().width)
                    .and_then(|proofs| proofs.verify(roots, &cells));
                found.extend(self.judge(peer, samples.map_err(unproved)).await.into_iter().flatten().flatten());
                cells.retain(|cell| !found.iter().any(|sample: &Sample| sample.cell() == *cell));
            }
            found
        }
        .boxed()
    }
}
