//! A validator that cheats: an honest ledger, with tricks played around it.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use parking_lot::Mutex;
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::{
    RequestCheckTx, RequestFinalizeBlock, RequestInfo, RequestInitChain, RequestPrepareProposal, RequestQuery,
    ResponseCheckTx, ResponseCommit, ResponseFinalizeBlock, ResponseInfo, ResponseInitChain, ResponsePrepareProposal,
    ResponseQuery,
};
use tokio::sync::oneshot;

use crate::{
    chain::{BlockCommitment, BlockRef, CommitmentProof, Query, QueryCode},
    da::{Axis, Cell, NamespaceProof, RowProof, Square, forgery::Forgery},
    node::Ledger,
};

/// A block whose commitment names this square, and whose body is empty.
pub(super) struct Trick {
    pub(super) square: Forgery,
    /// Which cells a sampler is given.
    pub(super) shows: fn(Cell) -> bool,
    /// Later headers' history leaves the block out.
    pub(super) dropped_from_history: bool,
}

#[derive(Default)]
struct Plot {
    waiting: VecDeque<(Trick, oneshot::Sender<u64>)>,
    played: HashMap<u64, Trick>,
    silent: bool,
}

/// It votes for every proposal, as the trait's default does.
#[derive(Clone)]
pub(super) struct Cheat {
    pub(super) ledger: Ledger,
    plot: Arc<Mutex<Plot>>,
}

impl Cheat {
    pub(super) fn new(ledger: Ledger) -> Self {
        Self { ledger, plot: Arc::default() }
    }

    /// Plays the trick in the next free block. The receiver gets its height.
    pub(super) fn play(&self, trick: Trick) -> oneshot::Receiver<u64> {
        let (sender, height) = oneshot::channel();
        self.plot.lock().waiting.push_back((trick, sender));
        height
    }

    /// From now on it gives nobody any root or share of its tricks.
    pub(super) fn fall_silent(&self) {
        self.plot.lock().silent = true;
    }

    /// `None` where the honest answer serves. `Some(None)` is a refusal.
    fn answer(&self, query: Query) -> Option<Option<Vec<u8>>> {
        let plot = self.plot.lock();
        Some(match query {
            Query::Commitment(BlockRef::Height(height)) => {
                let tx = BlockCommitment::new(height, plot.played.get(&height)?.square.roots.id(), None).to_bytes();
                Some(CommitmentProof { tx: Some(tx), ..self.ledger.store().commitment_proof(height).ok()?? }.to_bytes())
            }
            Query::Roots(BlockRef::Height(height)) => {
                Some(plot.played.get(&height)?.square.roots.to_bytes()).filter(|_| !plot.silent)
            }
            Query::Samples(BlockRef::Height(height), cells) => {
                let Trick { square, shows, .. } = plot.played.get(&height)?;
                let shown = cells.into_iter().filter(|&cell| cell.is_within(square.roots.id().width) && shows(cell));
                Some(square.prove(Axis::Row, shown).to_bytes()).filter(|_| !plot.silent)
            }
            Query::Row(BlockRef::Height(height), index) => {
                let Trick { square, shows, .. } = plot.played.get(&height)?;
                let width = square.roots.id().width;
                let is_shown =
                    RowProof::cells(width, index).into_iter().all(|cell| cell.is_within(width) && shows(cell));
                (is_shown && !plot.silent).then(|| {
                    let Ok(row) = RowProof::prove(square, index);
                    row.to_bytes()
                })
            }
            Query::Namespace(BlockRef::Height(height), namespace, row) => {
                let square = &plot.played.get(&height)?.square;
                let Ok(page) =
                    NamespaceProof::prove(square, &square.roots, &namespace, row, NamespaceProof::PAGE_SHARES);
                Some(page.to_bytes()).filter(|_| !plot.silent)
            }
            _ => return None,
        })
    }
}

impl Application for Cheat {
    fn info(&self, request: RequestInfo) -> ResponseInfo {
        self.ledger.info(request)
    }

    fn init_chain(&self, request: RequestInitChain) -> ResponseInitChain {
        self.ledger.init_chain(request)
    }

    fn check_tx(&self, request: RequestCheckTx) -> ResponseCheckTx {
        self.ledger.check_tx(request)
    }

    fn query(&self, request: RequestQuery) -> ResponseQuery {
        match request.path.parse().ok().and_then(|query| self.answer(query)) {
            Some(Some(value)) => ResponseQuery { value: value.into(), ..Default::default() },
            Some(None) => ResponseQuery { code: QueryCode::Unavailable as u32, log: "no".into(), ..Default::default() },
            None => self.ledger.query(request),
        }
    }

    fn prepare_proposal(&self, request: RequestPrepareProposal) -> ResponsePrepareProposal {
        let (mut plot, height) = (self.plot.lock(), request.height as u64);
        if let Some((trick, sender)) = (!plot.played.contains_key(&height)).then(|| plot.waiting.pop_front()).flatten()
        {
            plot.played.insert(height, trick);
            _ = sender.send(height);
        }
        match plot.played.get(&height) {
            Some(trick) => ResponsePrepareProposal {
                txs: vec![BlockCommitment::new(height, trick.square.roots.id(), None).to_bytes()],
            },
            None => self.ledger.prepare_proposal(request),
        }
    }

    fn finalize_block(&self, mut request: RequestFinalizeBlock) -> ResponseFinalizeBlock {
        let height = request.height as u64;
        if self.plot.lock().played.get(&height).is_some_and(|trick| trick.dropped_from_history) {
            request.txs = vec![BlockCommitment::new(height, Square::empty_id(), None).to_bytes()];
        }
        self.ledger.finalize_block(request)
    }

    fn commit(&self) -> ResponseCommit {
        self.ledger.commit()
    }
}
