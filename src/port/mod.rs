//! What a node serves by itself, beside CometBFT's RPC. HTTP and libp2p both carry these answers.

mod blocks;
pub(crate) mod calls;
mod lanes;
pub(crate) mod posting;
mod queries;
mod reply;
mod standing;
mod stream;

use std::{io, sync::Arc};

use bytes::Bytes;
use futures::Stream;

use crate::{
    chain::QueryCode,
    client::transport::rpc::Rpc,
    node::{Ledger, query::Queries},
    store::ledger::LedgerStore,
};
use blocks::Blocks;
use calls::Calls;
use lanes::{Lane, Lanes};
use queries::Request;
use standing::Standings;

pub(crate) use lanes::be_nice;
pub(crate) use reply::{Form, Reply};

/// Four full squares at the default width, or one at twice that.
const SQUARES_IN_MEMORY: usize = 160 << 20;

/// Clones share everything.
#[derive(Clone)]
pub(crate) struct Port(Arc<Parts>);

struct Parts {
    ledger: Ledger,
    cometbft: Rpc,
    queries: Arc<Queries>,
    lanes: Lanes,
    blocks: Arc<Blocks>,
    standings: Standings,
    calls: Arc<Calls>,
}

impl Port {
    /// `cometbft` is the node's own, which has the signed headers and the mempool.
    pub(crate) fn new(ledger: &Ledger, cometbft: Rpc) -> io::Result<Self> {
        let store = ledger.store();
        store.keep_squares_in_memory(SQUARES_IN_MEMORY);
        Ok(Self(Arc::new(Parts {
            ledger: ledger.clone(),
            queries: Queries::new(store.clone(), false).into(),
            lanes: Lanes::start()?,
            blocks: Blocks::new(store.clone(), cometbft.clone()).into(),
            standings: Standings::default(),
            calls: Arc::default(),
            cometbft,
        })))
    }

    fn store(&self) -> &Arc<LedgerStore> {
        self.0.ledger.store()
    }

    /// `path` is `query/PATH`, `blocks/HEIGHT` or `standing`.
    pub(crate) async fn get(&self, path: &str) -> Reply {
        match path.trim_matches('/').split_once('/').unwrap_or((path.trim_matches('/'), "")) {
            ("query", path) => self.query(path).await,
            ("blocks", height) => self.0.blocks.reply(height).await,
            ("standing", "") => self.0.standings.reply(&self.0.cometbft).await,
            _ => Reply::refused(
                QueryCode::BadRequest,
                "unknown path; the paths are query/PATH, blocks/HEIGHT and standing",
            ),
        }
    }

    async fn query(&self, path: &str) -> Reply {
        let (store, queries, request) = (self.store().clone(), self.0.queries.clone(), Request::new(path));
        match request.lane(&store) {
            Some(lane) => {
                let answer = move || request.answer(&store, &queries);
                self.0.lanes.run(lane, answer).await.unwrap_or_else(Reply::busy)
            }
            None => request.answer(&store, &queries),
        }
    }

    /// Hands a transaction to the mempool, detached if it can be. The answer is CheckTx's.
    pub(crate) async fn post(&self, transaction: Bytes) -> Reply {
        let (ledger, bytes) = (self.0.ledger.clone(), transaction.clone());
        match self.0.lanes.run(Lane::Posts, move || posting::vet(&ledger, &bytes)).await {
            Some(Ok((hash, route))) => posting::post(&self.0.ledger, &self.0.cometbft, transaction, hash, route).await,
            Some(Err(rejection)) => rejection,
            None => Reply::busy(),
        }
    }

    pub(crate) fn calls(&self) -> Arc<Calls> {
        self.0.calls.clone()
    }

    /// Takes a sampler's shares of a square that the node lacks, or the header of a block that it has not heard of.
    pub(crate) async fn take_gift(&self, body: Bytes) -> Reply {
        let committed = self.store().tip().map_or(0, |tip| tip.height);
        match self.0.lanes.run(Lane::Posts, move || calls::unwrap(body, committed)).await {
            Some(Ok(given)) => self.0.calls.hand_in(given).await,
            Some(Err(refusal)) => refusal,
            None => Reply::busy(),
        }
    }

    /// The first fraud proof and the newest block, and then each new one, and each call for shares. It ends if a header cannot be had.
    pub(crate) fn frames(&self, with_roots: bool) -> impl Stream<Item = Bytes> + Send + use<> {
        stream::frames(self.store().clone(), self.0.blocks.clone(), self.0.calls.open.subscribe(), with_roots)
    }

    /// Whether the answer at this path is one that following and sampling need, and so must not wait behind large ones.
    pub(crate) fn is_small(path: &str) -> bool {
        path.trim_start_matches('/').strip_prefix("query/").is_none_or(|path| !Request::new(path).is_large())
    }

    pub(crate) fn max_transaction_bytes(&self) -> usize {
        self.store().tip().map(|tip| tip.limits).unwrap_or_default().max_transaction_bytes()
    }
}
