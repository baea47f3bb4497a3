//! FinalizeBlock and Commit: what a decided block changes, and writing it.

use std::time::Instant;

use bytes::Bytes;
use tendermint_proto::v0_38::{
    abci::{
        Event, EventAttribute, ExecTxResult, RequestFinalizeBlock, ResponseCommit, ResponseFinalizeBlock,
        ValidatorUpdate,
    },
    crypto::{PublicKey, public_key::Sum},
};

use super::{Consensus, ConsensusError, naming_rules};
use crate::{
    chain::{
        BlobLocation, Block, BlockCommitment, CommitmentProof, InvalidBlock, Limits, Reference, tx_proof::data_tree,
    },
    da::{Hash, SquareId},
    node::{
        built::{self, Built},
        governance,
        waitlist::Departure,
    },
    store::ledger::{BlockRecord, Decided, Listing, Staged, Tip},
};

/// From the last FinalizeBlock. If CometBFT restarts before Commit, the next one replaces it.
pub(super) struct Finalized {
    staged: Staged,
    departure: Departure,
    /// The block's square, if it is valid and has messages.
    square: Option<SquareId>,
    references: Vec<Reference>,
    is_finished: bool,
}

impl Consensus {
    /// Once decided, a block is the square that its transaction 0 names, whatever its body holds.
    pub(in crate::node) fn finalize(
        &mut self,
        request: &RequestFinalizeBlock,
    ) -> Result<ResponseFinalizeBlock, ConsensusError> {
        let (height, transactions, store) = (request.height as u64, &request.txs, self.store.clone());
        let tip = self.tip_before(height)?;
        let block = Block::decided(height, transactions.first(), &tip.limits);
        let hash = request.hash[..].try_into().map_err(|_| ConsensusError::OutOfOrder)?;
        let record = BlockRecord { hash, block, state: tip.state() };
        let (hashes, references) =
            (self.hashes.of_each(transactions), built::references(transactions, tip.rules.version));
        let proof = commitment_proof(&record, transactions.first(), &hashes);

        // Here, and not in Commit, through which CometBFT holds its mempool.
        self.squares.reuse(store.await_writer()?);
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

    /// `blockValid` with the bytes that are here already.
    fn block_valid_now(&mut self, tip: &Tip, transactions: &[Bytes]) -> Result<&Built, InvalidBlock> {
        let (_, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let references = Reference::all_in(rest, tip.rules.version, &tip.limits)?;
        let whole = self.depot.whole(&references).map_err(|lacking| InvalidBlock::NotHad(lacking.len()))?;
        self.squares.block_valid(tip, transactions, &whole)
    }

    /// Prunes nothing from the height `held` on, and nothing that an accepted currency has yet to run.
    pub(in crate::node) fn commit(&mut self, held: Option<u64>) -> Result<(ResponseCommit, Departure), ConsensusError> {
        let Finalized { mut staged, departure, square, references, is_finished } =
            self.finalized.take().ok_or(ConsensusError::OutOfOrder)?;
        let (height, mut retain_height) = (staged.tip.height, 0);
        if let Some(retain) = self.retain_blocks {
            let held = held.into_iter().chain(self.fees.books.needs_from()).min();
            let held_blocks = held.map_or(0, |from| (height + 1).saturating_sub(from));
            self.store.prune(&mut staged, retain.get().max(held_blocks))?;
            retain_height = staged.tip.earliest.min(height) as i64;
        }
        let mut squares = self.squares.take_all();
        if let Some(at) = squares.iter().position(|built| Some(built.id()) == square) {
            let unheld = self.store.hold_square(height, squares.remove(at));
            squares.extend(unheld);
        }
        self.store.commit(staged)?;
        self.depot.next_block(height, &references, is_finished, departure.room, Instant::now());
        self.naming_rounds = 0;
        self.squares.reuse(squares);
        Ok((ResponseCommit { retain_height }, departure))
    }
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
