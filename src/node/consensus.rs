//! The life of a block: proposed, voted on, decided, written.

use std::{
    collections::HashSet,
    num::NonZeroU64,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use tendermint_proto::v0_38::{
    abci::{
        Event, EventAttribute, ExecTxResult, RequestFinalizeBlock, RequestInitChain, ResponseCommit,
        ResponseFinalizeBlock, ResponseInitChain, ValidatorUpdate,
    },
    crypto::{PublicKey, public_key::Sum},
    types::{ConsensusParams, VersionParams},
};

use super::{
    built::{self, Built},
    choosing::{Candidate, choose},
    depot::{Depot, Whole},
    fees::Fees,
    genesis::{GenesisError, GenesisFile},
    governance,
    hashes::Hashes,
    mempool::{Arrival, admit},
    packing::Packer,
    waitlist::Departure,
};
use crate::{
    chain::{
        BlobLocation, Block, BlockCommitment, Body, CommitmentProof, InvalidBlock, Limits, Reference, rules,
        tx_proof::data_tree, validators::Validators,
    },
    da::{Buffers, Hash, Square, SquareId},
    store::{
        StoreError,
        ledger::{BlockRecord, Decided, LedgerStore, Listing, Staged, Tip},
    },
};

/// The squares kept for one height: the latest proposal, and one from an earlier round that may still win.
const KEPT_SQUARES: usize = 2;
/// A vote waits this long for detached transactions, and as long again for each round that has named some in vain,
/// plus the time that they take at the rate below. CometBFT's own time-outs cannot fire meanwhile.
const ROUND_PATIENCE: Duration = Duration::from_secs(2);
const BYTES_PER_SECOND: f64 = (8 << 20) as f64;
const LONGEST_PATIENCE: Duration = Duration::from_secs(60);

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
    #[error("{0}")]
    UnknownRules(String),
    #[error(transparent)]
    Genesis(#[from] GenesisError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("this node's own proposal is invalid: {0}")]
    OwnProposal(#[from] InvalidBlock),
}

/// From the last FinalizeBlock. If CometBFT restarts before Commit, the next one replaces it.
struct Finalized {
    staged: Staged,
    departure: Departure,
    /// The block's square, if it is valid and has messages.
    square: Option<SquareId>,
    references: Vec<Reference>,
    is_finished: bool,
}

pub(super) struct Consensus {
    store: Arc<LedgerStore>,
    hashes: Arc<Hashes>,
    fees: Arc<Fees>,
    depot: Arc<Depot>,
    retain_blocks: Option<NonZeroU64>,
    built: Vec<Built>,
    spare: Buffers,
    pub(super) squares_computed: Arc<AtomicU64>,
    /// How many proposals with references this height has had.
    naming_rounds: u32,
    finalized: Option<Finalized>,
}

impl Consensus {
    pub(super) fn new(
        store: Arc<LedgerStore>,
        hashes: Arc<Hashes>,
        fees: Arc<Fees>,
        depot: Arc<Depot>,
        retain_blocks: Option<NonZeroU64>,
    ) -> Result<Self, StoreError> {
        for (height, voted) in store.voted()? {
            depot.keep(height, &voted.into_iter().filter_map(|bytes| Some((Reference::of(&bytes)?, bytes))).collect());
        }
        Ok(Self {
            store,
            hashes,
            fees,
            depot,
            retain_blocks,
            built: Vec::new(),
            spare: Buffers::default(),
            squares_computed: Arc::default(),
            naming_rounds: 0,
            finalized: None,
        })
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
        )
        .starting_under(request.consensus_params.as_ref().and_then(|all| all.version).map_or(0, |version| version.app));
        check_rules(&tip)?;
        if let Some(file) = file {
            file.check_init(request, &tip)?;
        }
        let app_hash = tip.state().app_hash().0.to_vec().into();
        let consensus_params = (tip.rules.version != rules::FIRST).then(|| naming_rules(&tip));
        self.store.begin(tip);
        self.finalized = None;
        Ok(ResponseInitChain { app_hash, consensus_params, ..Default::default() })
    }

    /// The tip that a block at `height` follows.
    fn tip_before(&self, height: u64) -> Result<Arc<Tip>, ConsensusError> {
        let tip = self.store.tip().ok_or(ConsensusError::OutOfOrder)?;
        if tip.height + 1 == height {
            check_rules(&tip).map(|()| tip)
        } else {
            Err(ConsensusError::Height { asked: height, expected: tip.height + 1 })
        }
    }

    /// Keeps the memory of the largest square that nobody else holds, for the next one.
    fn reuse(&mut self, squares: impl IntoIterator<Item = Arc<Square>>) {
        if let Some(square) = squares.into_iter().filter_map(Arc::into_inner).max_by_key(Square::memory) {
            self.spare = square.into_buffers();
        }
    }

    /// The square of these transactions, computed only if no earlier call at this height has seen them.
    fn build(
        &mut self,
        transactions: &[Bytes],
        whole: &Whole,
        body: impl FnOnce() -> Result<Body, InvalidBlock>,
    ) -> Result<&Built, InvalidBlock> {
        if let Some(at) = self.built.iter().position(|built| built.transactions == transactions) {
            return Ok(&self.built[at]);
        }
        let body = body()?;
        if self.built.len() == KEPT_SQUARES {
            let oldest = self.built.remove(0).square;
            self.reuse([oldest]);
        }
        self.squares_computed.fetch_add(1, Ordering::Relaxed);
        self.built.push(Built::new(transactions, whole.clone(), body, std::mem::take(&mut self.spare)));
        Ok(&self.built[self.built.len() - 1])
    }

    /// [`crate::chain::block_valid`], through the kept squares.
    fn block_valid(&mut self, tip: &Tip, transactions: &[Bytes], whole: &Whole) -> Result<&Built, InvalidBlock> {
        let (commitment, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let built = self.build(rest, whole, || built::body(rest, whole, &tip.limits))?;
        commitment.check(&built.square).map(|()| built)
    }

    /// Does `work` while the detached transactions go to disk. If it succeeds, they are held for this height.
    fn while_keeping<T>(
        &mut self,
        height: u64,
        whole: &Whole,
        work: impl FnOnce(&mut Self) -> Result<T, InvalidBlock>,
    ) -> Result<Result<T, InvalidBlock>, StoreError> {
        let (store, unkept) = (self.store.clone(), self.depot.unkept(height, whole));
        let (written, outcome) = std::thread::scope(|scope| {
            let writer = (!unkept.is_empty()).then(|| scope.spawn(|| store.keep_voted(height, &unkept)));
            let outcome = work(self);
            (writer.map(|writer| writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))), outcome)
        });
        written.transpose()?;
        Ok(outcome.inspect(|_| self.depot.keep(height, whole)))
    }

    pub(super) fn propose(
        &mut self,
        height: u64,
        mempool: &[Bytes],
        max_tx_bytes: usize,
    ) -> Result<Vec<Bytes>, ConsensusError> {
        let tip = self.tip_before(height)?;
        // After a round that references may have cost, the next must not depend on the links.
        let may_name =
            self.naming_rounds == 0 && (self.depot.linkage().connected > 0 || tip.validators.powers.len() == 1);
        let hashes = self.hashes.of_each(mempool);
        let (inline, mut seen): (HashSet<_>, _) = (hashes.iter().collect(), HashSet::new());
        let (mut candidates, mut whole) = (Vec::new(), Whole::new());
        for (bytes, hash) in mempool.iter().zip(&hashes).filter(|(_, hash)| seen.insert(*hash)) {
            let Ok(arrival) = Arrival::of(&self.depot, &tip, bytes, *hash) else { continue };
            if arrival.reference.is_some_and(|reference| !may_name || inline.contains(&reference.hash)) {
                continue;
            }
            let Ok(transaction) = admit(&self.store, &tip, &arrival) else { continue };
            let Ok(offer) = self.fees.offer(&tip, &transaction, &arrival.hash) else { continue };
            whole.extend(arrival.reference.map(|reference| (reference, arrival.bytes)));
            candidates.push(Candidate { bytes, transaction, offer });
        }
        let due = governance::due(&tip).map(|transaction| (transaction.to_bytes(), transaction));
        if let Some((bytes, transaction)) = &due {
            candidates.insert(0, Candidate { bytes, transaction: transaction.clone(), offer: None });
        }
        let mut packer = Packer::new(&tip.limits, max_tx_bytes);
        choose(candidates, &self.fees, &self.store, &tip, &mut packer);
        let (mut chosen, parsed) = packer.finish();
        let named = Reference::all_in(&chosen, tip.rules.version, &tip.limits)?;
        let whole = named.iter().filter_map(|reference| whole.remove_entry(reference)).collect();
        let body = || Ok(Body::new(&parsed, &tip.limits)?);
        let square =
            self.while_keeping(height, &whole, |this| Ok(this.build(&chosen, &whole, body)?.square.id()))??;
        chosen.insert(0, BlockCommitment::new(height, square, self.fees.policy.account).to_bytes());
        Ok(chosen)
    }

    /// The detached transactions of a proposal, fetched if need be.
    fn gather(&mut self, tip: &Tip, transactions: &[Bytes]) -> Result<Whole, InvalidBlock> {
        let (_, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let references = Reference::all_in(rest, tip.rules.version, &tip.limits)?;
        self.naming_rounds += u32::from(!references.is_empty());
        let patience = |lacking: usize| {
            let transfer = Duration::from_secs_f64(lacking as f64 / BYTES_PER_SECOND);
            LONGEST_PATIENCE.min(ROUND_PATIENCE * self.naming_rounds + transfer)
        };
        self.depot.gather(tip.height + 1, &references, patience).map_err(InvalidBlock::NotHad)
    }

    pub(super) fn vote(&mut self, height: u64, transactions: &[Bytes]) -> Result<bool, ConsensusError> {
        let tip = self.tip_before(height)?;
        let verdict = match self.gather(&tip, transactions) {
            Ok(whole) => {
                self.while_keeping(height, &whole, |this| this.block_valid(&tip, transactions, &whole).map(drop))?
            }
            Err(cause) => Err(cause),
        };
        Ok(verdict.inspect_err(|cause| tracing::warn!(height, %cause, "voting against a proposal")).is_ok())
    }

    /// [`Self::block_valid`] with the bytes that are here already.
    fn block_valid_now(&mut self, tip: &Tip, transactions: &[Bytes]) -> Result<&Built, InvalidBlock> {
        let (_, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let references = Reference::all_in(rest, tip.rules.version, &tip.limits)?;
        let whole = self.depot.whole(&references).map_err(|lacking| InvalidBlock::NotHad(lacking.len()))?;
        self.block_valid(tip, transactions, &whole)
    }

    /// Once decided, a block is the square that its transaction 0 names, whatever its body holds.
    pub(super) fn finalize(&mut self, request: &RequestFinalizeBlock) -> Result<ResponseFinalizeBlock, ConsensusError> {
        let (height, transactions, store) = (request.height as u64, &request.txs, self.store.clone());
        let tip = self.tip_before(height)?;
        let block = Block::decided(height, transactions.first(), &tip.limits);
        let hash = request.hash[..].try_into().map_err(|_| ConsensusError::OutOfOrder)?;
        let record = BlockRecord { hash, block, state: tip.state() };
        let (hashes, references) =
            (self.hashes.of_each(transactions), built::references(transactions, tip.rules.version));
        let proof = commitment_proof(&record, transactions.first(), &hashes);

        // Here, and not in Commit, through which CometBFT holds its mempool.
        self.reuse(store.await_writer()?);
        let built = self.block_valid_now(&tip, transactions);
        let is_finished = block.is_empty() || !matches!(built, Err(InvalidBlock::NotHad(_)));
        if let (Err(cause), true) = (&built, is_finished) {
            let outcome = if block.is_empty() { "the height counts as empty" } else { "SQUARE MISSING" };
            tracing::error!(height, %cause, "more than two thirds of the validators committed an invalid block: {outcome}");
        }
        let built = built.ok();
        let next = governance::after(&tip, transactions, built.map(|built| &built.body));
        governance::log_news(&tip, &next);
        let validator_updates = tip.validators.updates_to(&next.validators).into_iter().map(validator_update).collect();
        let consensus_param_updates = (next.rules != tip.rules).then(|| naming_rules(&next));
        let contents = built.map(|built| built.contents(&tip.limits));
        let decided = Decided {
            record,
            proof,
            listing: Listing { hashes: &hashes, references: &references },
            contents: contents.as_ref(),
            transactions: if contents.is_some() || !is_finished { transactions } else { &[] },
        };
        let staged = store.stage(next, &decided)?;

        // Code, data and gas enter the next header, so they are the same for every transaction. Events do not.
        let blobs = contents.as_ref().map_or(&[][..], |contents| &contents.blobs);
        let mut tx_results = vec![ExecTxResult::default(); transactions.len()];
        for (result, blobs) in tx_results.iter_mut().skip(1).zip(blobs) {
            result.events = blobs.iter().map(blob_event).collect();
        }
        let app_hash = staged.tip.state().app_hash().0.to_vec().into();
        if !block.is_empty() {
            let (transactions, detached) = (transactions.len() - 1, references.len());
            tracing::debug!(height, transactions, detached, width = %block.square().width, "decided a block");
        }
        let ends = blobs.iter().flatten().map(|blob| blob.place.range().end);
        let used = if is_finished { ends.max().unwrap_or(0) } else { block.square().width.shares() };
        let room = tip.limits.max_square_width.shares().saturating_sub(used);
        self.finalized = Some(Finalized {
            square: contents.filter(|_| !block.is_empty()).map(|contents| contents.square.id()),
            staged,
            departure: Departure { landed: hashes, room },
            references: references.into_iter().map(|(_, reference)| reference).collect(),
            is_finished,
        });
        Ok(ResponseFinalizeBlock {
            tx_results,
            app_hash,
            validator_updates,
            consensus_param_updates,
            ..Default::default()
        })
    }

    /// Prunes nothing from the height `held` on, and nothing that an accepted currency has yet to run.
    pub(super) fn commit(&mut self, held: Option<u64>) -> Result<(ResponseCommit, Departure), ConsensusError> {
        let Finalized { mut staged, departure, square, references, is_finished } =
            self.finalized.take().ok_or(ConsensusError::OutOfOrder)?;
        let (height, mut retain_height) = (staged.tip.height, 0);
        if let Some(retain) = self.retain_blocks {
            let held = held.into_iter().chain(self.fees.books.needs_from()).min();
            let held_blocks = held.map_or(0, |from| (height + 1).saturating_sub(from));
            self.store.prune(&mut staged, retain.get().max(held_blocks))?;
            retain_height = staged.tip.earliest.min(height) as i64;
        }
        let mut squares: Vec<_> = self.built.drain(..).map(|built| built.square).collect();
        if let Some(at) = squares.iter().position(|built| Some(built.id()) == square) {
            let unheld = self.store.hold_square(height, squares.remove(at));
            squares.extend(unheld);
        }
        self.store.commit(staged)?;
        self.depot.next_block(height, &references, is_finished, departure.room, Instant::now());
        self.naming_rounds = 0;
        self.reuse(squares);
        Ok((ResponseCommit { retain_height }, departure))
    }
}

fn check_rules(tip: &Tip) -> Result<(), ConsensusError> {
    let stop = governance::unknown_rules_ahead(tip).filter(|_| tip.rules.version > rules::KNOWN);
    stop.map_or(Ok(()), |why| Err(ConsensusError::UnknownRules(why)))
}

/// CometBFT puts this version in the headers from the next block on.
fn naming_rules(tip: &Tip) -> ConsensusParams {
    ConsensusParams { version: Some(VersionParams { app: tip.rules.version }), ..Default::default() }
}

/// `None` if transaction 0 is larger than any answer may be, which takes a dishonest majority.
fn commitment_proof(record: &BlockRecord, first: Option<&Bytes>, hashes: &[Hash]) -> Option<CommitmentProof> {
    let aunts = if hashes.is_empty() { Vec::new() } else { Hash::join(&data_tree(hashes).prove(0..1)) };
    let servable = first.is_none_or(|tx| tx.len() <= Limits::default().max_transaction_bytes());
    servable.then(|| CommitmentProof { tx: first.cloned(), aunts, state: record.state.to_bytes(), brief: None })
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
