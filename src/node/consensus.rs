//! The life of a block: proposed, voted on, decided, written.

use std::{collections::HashSet, num::NonZeroU64, sync::Arc};

use bytes::Bytes;
use tendermint_proto::v0_38::{
    abci::{
        Event, EventAttribute, ExecTxResult, RequestFinalizeBlock, RequestInitChain, ResponseCommit,
        ResponseFinalizeBlock, ResponseInitChain, ValidatorUpdate,
    },
    crypto::{PublicKey, public_key::Sum},
};

use super::{
    choosing::{Candidate, choose},
    fees::Fees,
    genesis::{GenesisError, GenesisFile},
    hashes::Hashes,
    mempool::admit,
    packing::Packer,
    waitlist::Departure,
};
use crate::{
    chain::{
        BlobLocation, Block, BlockCommitment, Body, CommitmentProof, InvalidBlock, Limits,
        tx_proof::data_tree,
        validators::{Change, Validators},
    },
    da::{Buffers, Hash, Namespace, Square, SquareId},
    store::{
        StoreError,
        ledger::{BlockRecord, Decided, LedgerStore, Staged, Tip},
    },
};

/// The squares kept for one height: the latest proposal, and one from an earlier round that may still win.
const KEPT_SQUARES: usize = 2;

#[derive(Debug, thiserror::Error)]
pub(super) enum ConsensusError {
    #[error("genesis app_state is refused: {0}; it should look like {{\"max_square_width\": 128}}")]
    AppState(serde_json::Error),
    #[error("every genesis validator needs an ed25519 key and a power above zero")]
    Validator,
    #[error("CometBFT is at height {asked}, and this store is ready for {expected}; they are not one node's data")]
    Height { asked: u64, expected: u64 },
    #[error("CometBFT sent its calls out of order")]
    OutOfOrder,
    #[error(transparent)]
    Genesis(#[from] GenesisError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("this node's own proposal is invalid: {0}")]
    OwnProposal(#[from] InvalidBlock),
}

/// A square, with the transactions after the commitment that give it.
struct Built {
    transactions: Vec<Bytes>,
    body: Body,
    square: Square,
}

pub(super) struct Consensus {
    store: Arc<LedgerStore>,
    hashes: Arc<Hashes>,
    fees: Arc<Fees>,
    retain_blocks: Option<NonZeroU64>,
    built: Vec<Built>,
    spare: Buffers,
    squares_computed: u64,
    /// From the last FinalizeBlock. If CometBFT restarts before Commit, the next one replaces it.
    staged: Option<(Staged, Departure)>,
    /// The square of the staged block, if that is valid and has messages.
    decided: Option<SquareId>,
}

impl Consensus {
    pub(super) fn new(
        store: Arc<LedgerStore>,
        hashes: Arc<Hashes>,
        fees: Arc<Fees>,
        retain_blocks: Option<NonZeroU64>,
    ) -> Self {
        Self {
            store,
            hashes,
            fees,
            retain_blocks,
            built: Vec::new(),
            spare: Buffers::default(),
            squares_computed: 0,
            staged: None,
            decided: None,
        }
    }

    pub(super) fn squares_computed(&self) -> u64 {
        self.squares_computed
    }

    pub(super) fn init(
        &mut self,
        request: &RequestInitChain,
        file: Option<&GenesisFile>,
    ) -> Result<ResponseInitChain, ConsensusError> {
        if self.store.tip().is_some_and(|tip| tip.has_blocks()) {
            return Err(ConsensusError::OutOfOrder);
        }
        let limits = match request.app_state_bytes.trim_ascii() {
            b"" | b"null" => Limits::default(),
            json => serde_json::from_slice(json).map_err(ConsensusError::AppState)?,
        };
        let member = |update: &ValidatorUpdate| match update.pub_key.as_ref()?.sum.as_ref()? {
            Sum::Ed25519(key) => {
                Some((key[..].try_into().ok()?, u64::try_from(update.power).ok().filter(|&power| power > 0)?))
            }
            _ => None,
        };
        let powers = request.validators.iter().map(member).collect::<Option<_>>().ok_or(ConsensusError::Validator)?;
        let tip = Tip::genesis(
            request.chain_id.clone(),
            request.initial_height.max(0) as u64,
            limits,
            Validators { changes: 0, powers },
        );
        if let Some(file) = file {
            file.check_init(request, &tip)?;
        }
        let app_hash = tip.state().app_hash().0.to_vec().into();
        self.store.begin(tip);
        self.staged = None;
        Ok(ResponseInitChain { app_hash, ..Default::default() })
    }

    /// The tip that a block at `height` follows.
    fn tip_before(&self, height: u64) -> Result<Arc<Tip>, ConsensusError> {
        let tip = self.store.tip().ok_or(ConsensusError::OutOfOrder)?;
        if tip.height + 1 == height {
            Ok(tip)
        } else {
            Err(ConsensusError::Height { asked: height, expected: tip.height + 1 })
        }
    }

    /// The square of these transactions, computed only if no earlier call at this height has seen them.
    fn build(
        &mut self,
        transactions: &[Bytes],
        body: impl FnOnce() -> Result<Body, InvalidBlock>,
    ) -> Result<&Built, InvalidBlock> {
        if let Some(at) = self.built.iter().position(|built| built.transactions == transactions) {
            return Ok(&self.built[at]);
        }
        let body = body()?;
        if self.built.len() == KEPT_SQUARES {
            self.spare = self.built.remove(0).square.into_buffers();
        }
        let square = body.square(std::mem::take(&mut self.spare));
        self.squares_computed += 1;
        self.built.push(Built { transactions: transactions.to_vec(), body, square });
        Ok(&self.built[self.built.len() - 1])
    }

    /// [`crate::chain::block_valid`], through the kept squares.
    fn block_valid(&mut self, tip: &Tip, transactions: &[Bytes]) -> Result<&Built, InvalidBlock> {
        let (commitment, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let built = self.build(rest, || Body::parse(rest, &tip.limits))?;
        commitment.check(&built.square).map(|()| built)
    }

    pub(super) fn propose(
        &mut self,
        height: u64,
        mempool: &[Bytes],
        max_tx_bytes: usize,
    ) -> Result<Vec<Bytes>, ConsensusError> {
        let tip = self.tip_before(height)?;
        let (mut seen, mut candidates) = (HashSet::new(), Vec::new());
        for (bytes, hash) in mempool.iter().zip(self.hashes.of_each(mempool)).filter(|(_, hash)| seen.insert(*hash)) {
            let Ok(transaction) = admit(&self.store, &tip, bytes, &hash) else { continue };
            let Ok(offer) = self.fees.offer(&tip, &transaction, &hash) else { continue };
            candidates.push(Candidate { bytes, transaction, offer });
        }
        let mut packer = Packer::new(&tip.limits, max_tx_bytes);
        choose(candidates, &self.fees, &self.store, &tip, &mut packer);
        let (mut chosen, parsed) = packer.finish();
        let square = self.build(&chosen, || Ok(Body::new(&parsed, &tip.limits)?))?.square.id();
        chosen.insert(0, BlockCommitment::new(height, square, self.fees.policy.account).to_bytes());
        Ok(chosen)
    }

    pub(super) fn vote(&mut self, height: u64, transactions: &[Bytes]) -> Result<bool, ConsensusError> {
        let tip = self.tip_before(height)?;
        Ok(self
            .block_valid(&tip, transactions)
            .inspect_err(|cause| tracing::warn!(height, %cause, "voting against a proposal"))
            .is_ok())
    }

    /// Once decided, a block is the square that its transaction 0 names, whatever its body holds.
    pub(super) fn finalize(&mut self, request: &RequestFinalizeBlock) -> Result<ResponseFinalizeBlock, ConsensusError> {
        let (height, transactions, store) = (request.height as u64, &request.txs, self.store.clone());
        let tip = self.tip_before(height)?;
        let block = Block::decided(height, transactions.first(), &tip.limits);
        let hash = request.hash[..].try_into().map_err(|_| ConsensusError::OutOfOrder)?;
        let record = BlockRecord { hash, block, state: tip.state() };
        let hashes = self.hashes.of_each(transactions);
        let proof = commitment_proof(&record, transactions.first(), &hashes);

        let built = self.block_valid(&tip, transactions).inspect_err(|cause| {
            let outcome = if block.is_empty() { "the height counts as empty" } else { "SQUARE MISSING" };
            tracing::error!(height, %cause, "more than two thirds of the validators committed an invalid block: {outcome}");
        });
        let validators = built
            .as_ref()
            .ok()
            .and_then(|built| changed_validators(&tip, &built.body))
            .unwrap_or_else(|| tip.validators.clone());
        let validator_updates = tip.validators.updates_to(&validators).into_iter().map(validator_update).collect();
        let square = built.ok().map(|built| (&built.square, built.body.locations(&built.square)));
        let decided = Decided {
            record,
            proof,
            hashes: &hashes,
            square: square.as_ref().map(|(square, blobs)| (*square, &blobs[..])),
        };
        let staged = store.stage(Tip { validators, ..(*tip).clone() }, &decided)?;

        // Code, data and gas enter the next header, so they are the same for every transaction.
        let mut tx_results = vec![ExecTxResult::default(); transactions.len()];
        for (result, blobs) in tx_results.iter_mut().skip(1).zip(square.iter().flat_map(|(_, blobs)| blobs)) {
            result.events = blobs.iter().map(blob_event).collect();
        }
        let app_hash = staged.tip.state().app_hash().0.to_vec().into();
        if !block.is_empty() {
            tracing::debug!(height, transactions = transactions.len() - 1, width = %block.square().width, "decided a block");
        }
        let places = square.iter().flat_map(|(_, blobs)| blobs).flatten().map(|blob| blob.place);
        let used = places.map(|place| place.index as usize + place.shares as usize).max().unwrap_or(0);
        let room = tip.limits.max_square_width.shares().saturating_sub(used);
        self.decided = square.filter(|_| !block.is_empty()).map(|(square, _)| square.id());
        self.staged = Some((staged, Departure { landed: hashes, room }));
        Ok(ResponseFinalizeBlock { tx_results, app_hash, validator_updates, ..Default::default() })
    }

    /// Prunes nothing from the height `held` on, and nothing that an accepted currency has yet to run.
    pub(super) fn commit(&mut self, held: Option<u64>) -> Result<(ResponseCommit, Departure), ConsensusError> {
        let (mut staged, departure) = self.staged.take().ok_or(ConsensusError::OutOfOrder)?;
        let mut retain_height = 0;
        if let Some(retain) = self.retain_blocks {
            let held = held.into_iter().chain(self.fees.books.needs_from()).min();
            let held_blocks = held.map_or(0, |from| (staged.tip.height + 1).saturating_sub(from));
            self.store.prune(&mut staged, retain.get().max(held_blocks))?;
            retain_height = staged.tip.earliest.min(staged.tip.height) as i64;
        }
        let mut squares: Vec<_> = self.built.drain(..).map(|built| built.square).collect();
        if let Some(at) = squares.iter().position(|square| Some(square.id()) == self.decided) {
            let unheld = self.store.hold_square(staged.tip.height, squares.remove(at));
            squares.extend(unheld);
        }
        self.store.commit(staged)?;
        if let Some(square) = squares.into_iter().max_by_key(Square::memory) {
            self.spare = square.into_buffers();
        }
        Ok((ResponseCommit { retain_height }, departure))
    }
}

/// `None` if transaction 0 is larger than any answer may be, which takes a dishonest majority.
fn commitment_proof(record: &BlockRecord, first: Option<&Bytes>, hashes: &[Hash]) -> Option<CommitmentProof> {
    let aunts = if hashes.is_empty() { Vec::new() } else { Hash::join(&data_tree(hashes).prove(0..1)) };
    let servable = first.is_none_or(|tx| tx.len() <= Limits::default().max_transaction_bytes());
    servable.then(|| CommitmentProof { tx: first.cloned(), aunts, state: record.state.to_bytes(), brief: None })
}

/// The set that the block's first good change makes. A bad one has no effect.
fn changed_validators(tip: &Tip, body: &Body) -> Option<Validators> {
    body.blobs_in(Namespace::VALIDATORS).find_map(|blob| {
        Change::parse(blob.data()).and_then(|change| change.apply(&tip.validators, &tip.chain_id)).ok()
    })
}

fn validator_update((key, power): ([u8; 32], u64)) -> ValidatorUpdate {
    ValidatorUpdate { pub_key: Some(PublicKey { sum: Some(Sum::Ed25519(key.to_vec())) }), power: power as i64 }
}

fn blob_event(blob: &BlobLocation) -> Event {
    let attribute = |key: &str, value: String| EventAttribute { key: key.into(), value, index: true };
    let attributes = vec![
        attribute("namespace", blob.namespace.to_string()),
        attribute("commitment", blob.commitment.to_string()),
        attribute("index", blob.place.index.to_string()),
    ];
    Event { r#type: "blob".into(), attributes }
}
