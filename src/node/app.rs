//! The ABCI application: CometBFT's calls, turned into those of the mempool, consensus and query parts.

use std::{
    fmt::Display,
    path::Path,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use bytes::Bytes;
use parking_lot::Mutex;
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::{
    CheckTxType, RequestApplySnapshotChunk, RequestCheckTx, RequestFinalizeBlock, RequestInfo, RequestInitChain,
    RequestLoadSnapshotChunk, RequestOfferSnapshot, RequestPrepareProposal, RequestProcessProposal, RequestQuery,
    ResponseApplySnapshotChunk, ResponseCheckTx, ResponseCommit, ResponseFinalizeBlock, ResponseInfo,
    ResponseInitChain, ResponseListSnapshots, ResponseLoadSnapshotChunk, ResponseOfferSnapshot,
    ResponsePrepareProposal, ResponseProcessProposal, ResponseQuery, response_process_proposal::ProposalStatus,
};

use super::{
    consensus::Consensus,
    depot::{Depot, Linkage},
    fees::Fees,
    genesis::{GenesisError, GenesisFile},
    hashes::Hashes,
    holds::Holds,
    mempool::{Arrival, Mempool, admit, may_be_detached},
    query::Queries,
    snapshots::Snapshots,
};
use crate::{
    chain::{CheckCode, Reference, rules},
    da::Hash,
    store::{StoreError, ledger::LedgerStore},
};

const CODESPACE: &str = "lazyledger";

/// The LazyLedger ABCI application over one store. Clones share it.
#[derive(Clone)]
pub struct Ledger(Arc<Parts>);

/// Each part has its own lock, so that queries and consensus never wait for each other.
struct Parts {
    store: Arc<LedgerStore>,
    consensus: Mutex<Consensus>,
    mempool: Mutex<Mempool>,
    fees: Arc<Fees>,
    depot: Arc<Depot>,
    squares_computed: Arc<AtomicU64>,
    queries: Queries,
    snapshots: Snapshots,
    /// Locked through a commit, so that no snapshot is offered while it is being pruned.
    holds: Mutex<Holds>,
    genesis: Option<GenesisFile>,
    fault: OnceLock<String>,
}

#[derive(Default)]
pub(crate) struct LedgerOptions {
    pub(crate) fees: Arc<Fees>,
    pub(crate) retain_blocks: Option<std::num::NonZeroU64>,
    /// The chain that the store must be of, and that a snapshot is taken to be of.
    pub(crate) genesis: Option<GenesisFile>,
    pub(crate) ration_queries: bool,
}

/// How a transaction that was posted to this node goes to CometBFT.
pub(crate) enum Route {
    Inline,
    Detached(Reference),
}

impl Ledger {
    /// Opens or makes the store in the folder `path`. It charges no fees, prunes nothing, and answers every query.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        Self::over(LedgerStore::open(path)?, LedgerOptions::default())
    }

    pub(crate) fn open_with(path: &Path, options: LedgerOptions) -> Result<Self, GenesisError> {
        let store = LedgerStore::open(path)?;
        if let Some(genesis) = &options.genesis {
            genesis.check_store(&store)?;
        }
        Ok(Self::over(store, options)?)
    }

    fn over(store: LedgerStore, options: LedgerOptions) -> Result<Self, StoreError> {
        let LedgerOptions { fees, retain_blocks, genesis, ration_queries } = options;
        let (store, hashes, depot) = (Arc::new(store), Arc::new(Hashes::default()), Arc::new(Depot::default()));
        let consensus = Consensus::new(store.clone(), hashes.clone(), fees.clone(), depot.clone(), retain_blocks)?;
        Ok(Self(Arc::new(Parts {
            squares_computed: consensus.squares_computed(),
            consensus: Mutex::new(consensus),
            mempool: Mutex::new(Mempool::new(store.clone(), hashes, fees.clone(), depot.clone())),
            fees,
            depot,
            queries: Queries::new(store.clone(), ration_queries),
            snapshots: Snapshots::new(store.clone(), genesis.clone()),
            holds: Mutex::default(),
            fault: OnceLock::new(),
            genesis,
            store,
        })))
    }

    /// Why the node cannot go on, if a call has failed. ABCI has no way to say so: whoever drives
    /// the application must look here after each call, and drop the response if there is a fault.
    pub fn fault(&self) -> Option<&str> {
        self.0.fault.get().map(String::as_str)
    }

    /// How many squares it has computed since it was opened.
    pub fn squares_computed(&self) -> u64 {
        self.0.squares_computed.load(Ordering::Relaxed)
    }

    pub(crate) fn pending_shares(&self) -> usize {
        self.0.mempool.lock().pending_shares()
    }

    /// How these bytes should travel, or what CheckTx is sure to refuse them for.
    pub(crate) fn route(&self, bytes: &Bytes, hash: Hash) -> Result<Route, (CheckCode, String)> {
        let Some(tip) = self.0.store.tip() else { return Ok(Route::Inline) };
        let admitted = admit(&self.0.store, &tip, &Arrival { bytes: bytes.clone(), hash, reference: None });
        let paid = admitted.and_then(|transaction| self.0.fees.offer(&tip, &transaction, &hash).map(|_| transaction));
        let transaction = paid.map_err(|refusal| (refusal.code, refusal.message))?;
        let Linkage { connected, only_listens } = self.0.depot.linkage();
        let can_spread = connected > 0 || only_listens && tip.validators.powers.len() == 1;
        let reference = Reference::new(hash, bytes.len()).filter(|_| {
            tip.rules.version >= rules::DETACHING
                && can_spread
                && may_be_detached(&transaction, bytes.len())
                && !self.0.mempool.lock().holds(&hash)
        });
        Ok(reference.map_or(Route::Inline, Route::Detached))
    }

    pub(crate) fn depot(&self) -> &Arc<Depot> {
        &self.0.depot
    }

    pub(crate) fn store(&self) -> &Arc<LedgerStore> {
        &self.0.store
    }

    fn or_fault<T: Default>(&self, call: &str, result: Result<T, impl Display>) -> T {
        result.unwrap_or_else(|error| {
            self.0.fault.get_or_init(|| format!("{call} failed: {error}"));
            T::default()
        })
    }
}

impl Application for Ledger {
    /// Anyone can have CometBFT send this at any time, so it changes nothing.
    fn info(&self, _: RequestInfo) -> ResponseInfo {
        let tip = self.0.store.tip().filter(|tip| tip.has_blocks());
        ResponseInfo {
            data: CODESPACE.into(),
            version: env!("CARGO_PKG_VERSION").into(),
            app_version: tip.as_ref().map_or(rules::FIRST, |tip| tip.rules.version),
            last_block_height: tip.as_ref().map_or(0, |tip| tip.height as i64),
            last_block_app_hash: tip.map(|tip| tip.state().app_hash().0.to_vec().into()).unwrap_or_default(),
        }
    }

    fn init_chain(&self, request: RequestInitChain) -> ResponseInitChain {
        self.or_fault("InitChain", self.0.consensus.lock().init(&request, self.0.genesis.as_ref()))
    }

    fn query(&self, request: RequestQuery) -> ResponseQuery {
        match self.0.queries.answer(&request.path) {
            Ok(answer) => {
                ResponseQuery { value: answer.value.into(), height: answer.height as i64, ..Default::default() }
            }
            Err(refusal) => ResponseQuery {
                code: refusal.code as u32,
                log: refusal.message,
                value: refusal.value.into(),
                codespace: CODESPACE.into(),
                ..Default::default()
            },
        }
    }

    fn check_tx(&self, request: RequestCheckTx) -> ResponseCheckTx {
        match self.0.mempool.lock().check(&request.tx, request.r#type() == CheckTxType::Recheck) {
            Ok(()) => ResponseCheckTx::default(),
            Err(refusal) => ResponseCheckTx {
                code: refusal.code as u32,
                log: refusal.message,
                codespace: CODESPACE.into(),
                ..Default::default()
            },
        }
    }

    fn prepare_proposal(&self, request: RequestPrepareProposal) -> ResponsePrepareProposal {
        let txs =
            self.0.consensus.lock().propose(request.height as u64, &request.txs, request.max_tx_bytes.max(0) as usize);
        ResponsePrepareProposal { txs: self.or_fault("PrepareProposal", txs) }
    }

    fn process_proposal(&self, request: RequestProcessProposal) -> ResponseProcessProposal {
        let valid = self.0.consensus.lock().vote(request.height as u64, &request.txs);
        let status =
            if self.or_fault("ProcessProposal", valid) { ProposalStatus::Accept } else { ProposalStatus::Reject };
        ResponseProcessProposal { status: status.into() }
    }

    fn finalize_block(&self, request: RequestFinalizeBlock) -> ResponseFinalizeBlock {
        self.or_fault("FinalizeBlock", self.0.consensus.lock().finalize(&request))
    }

    fn list_snapshots(&self) -> ResponseListSnapshots {
        ResponseListSnapshots { snapshots: self.0.snapshots.list(&mut self.0.holds.lock()) }
    }

    fn load_snapshot_chunk(&self, request: RequestLoadSnapshotChunk) -> ResponseLoadSnapshotChunk {
        ResponseLoadSnapshotChunk { chunk: self.0.snapshots.load(request.height).unwrap_or_default().into() }
    }

    fn offer_snapshot(&self, request: RequestOfferSnapshot) -> ResponseOfferSnapshot {
        ResponseOfferSnapshot { result: self.0.snapshots.consider(&request).into() }
    }

    fn apply_snapshot_chunk(&self, request: RequestApplySnapshotChunk) -> ResponseApplySnapshotChunk {
        let result = self.or_fault("ApplySnapshotChunk", self.0.snapshots.apply(&request));
        let reject_senders = Vec::from_iter(
            (result != tendermint_proto::v0_38::abci::response_apply_snapshot_chunk::Result::Accept)
                .then_some(request.sender),
        );
        ResponseApplySnapshotChunk { result: result.into(), reject_senders, ..Default::default() }
    }

    fn commit(&self) -> ResponseCommit {
        let mut holds = self.0.holds.lock();
        let (response, departure) =
            self.or_fault("Commit", self.0.consensus.lock().commit(holds.lowest(Instant::now())));
        self.0.mempool.lock().next_block(&departure);
        response
    }
}
