//! Which transactions this node takes and proposes. This is policy: `blockValid` knows none of it.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;

use super::{
    fees::{Fees, Offer, Promises},
    hashes::Hashes,
    waitlist::{Claim, Departure, NoSeat, Pool, Rank, Waitlist, patience, pending_limit},
};
use crate::{
    chain::{CheckCode, Limits, ONCE_WINDOW, Transaction, TransactionError, validators::Change},
    da::{Hash, Namespace, SHARE_SIZE},
    store::ledger::{LedgerStore, Tip},
};

#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) code: CheckCode,
    pub(super) message: String,
}

pub(super) fn refuse<T>(code: CheckCode, message: impl ToString) -> Result<T, Refusal> {
    Err(Refusal { code, message: message.to_string() })
}

/// The most transactions that can wait, and the most bytes: both pools full, and each overshot by the largest.
/// Those that are being displaced come on top, for two blocks.
pub(crate) fn most_pending(limits: &Limits) -> (usize, usize) {
    let shares = pending_limit(limits) * 3 / 2;
    (shares, shares * (SHARE_SIZE + 32) + 2 * limits.max_transaction_bytes())
}

/// The transaction, if the block after `tip` may hold it. CheckTx and PrepareProposal both ask
/// this, so that a recheck evicts whatever would never be proposed.
pub(super) fn admit(store: &LedgerStore, tip: &Tip, bytes: &Bytes, hash: &Hash) -> Result<Transaction, Refusal> {
    let transaction = Transaction::parse(bytes, &tip.limits).or_else(|error| match error {
        TransactionError::Commitment => refuse(CheckCode::ForgedCommitment, error),
        TransactionError::TooLarge { .. } | TransactionError::NeverFits(_) => refuse(CheckCode::TooLarge, error),
        _ => refuse(CheckCode::Malformed, error),
    })?;
    for blob in
        transaction.blobs.iter().chain(&transaction.fee).filter(|blob| blob.namespace() == Namespace::VALIDATORS)
    {
        let applied = Change::parse(blob.data()).and_then(|change| change.apply(&tip.validators, &tip.chain_id));
        applied.or_else(|why| {
            refuse(CheckCode::ValidatorChange, format!("the validator change would have no effect: {why}"))
        })?;
        if !transaction.is_validator_change() {
            return refuse(CheckCode::ValidatorChange, "a validator change goes in a transaction of its own");
        }
    }
    let next = tip.height + 1;
    let earlier = store.transaction(hash).or_else(|error| refuse(CheckCode::NotReady, error))?;
    if let Some(earlier) = earlier.filter(|earlier| earlier.height.saturating_add(ONCE_WINDOW) >= next) {
        let message =
            format!("this transaction is already in block {}; add a salt to post the same bytes again", earlier.height);
        return refuse(CheckCode::AlreadyCommitted, message);
    }
    let Some(last) = transaction.last_height else {
        return Ok(transaction);
    };
    let opens = last.saturating_sub(ONCE_WINDOW - 1).max(tip.initial_height);
    if last < next {
        refuse(CheckCode::Expired, format!("its last height, {last}, has passed: the next block is {next}"))
    } else if opens > next {
        refuse(
            CheckCode::OutsideWindow,
            format!("its last height, {last}, is {ONCE_WINDOW} or more blocks after the next, {next}"),
        )
    } else if opens < tip.remembers_from {
        let message = format!(
            "it could be in any block from {opens}, and this node knows the transactions only from {}; send it to another node",
            tip.remembers_from
        );
        refuse(CheckCode::OutsideWindow, message)
    } else {
        Ok(transaction)
    }
}

/// Answers CheckTx, and so decides what waits in CometBFT's mempool.
pub(super) struct Mempool {
    store: Arc<LedgerStore>,
    hashes: Arc<Hashes>,
    fees: Arc<Fees>,
    waitlist: Waitlist,
    promises: Promises,
}

impl Mempool {
    pub(super) fn new(store: Arc<LedgerStore>, hashes: Arc<Hashes>, fees: Arc<Fees>) -> Self {
        Self { store, hashes, fees, waitlist: Waitlist::new(), promises: Promises::default() }
    }

    fn claim(&self, transaction: &Transaction, offer: Option<Offer>) -> Claim {
        let (pool, rank) = if transaction.is_validator_change() {
            // Only one can take effect in a block, and anyone can copy one.
            (Pool::Paid, if self.waitlist.holds_a_validator_change() { Rank::Plain } else { Rank::ValidatorChange })
        } else if let Some(offer) = offer {
            (Pool::Paid, Rank::Fee((offer.rate * 1e6) as u64))
        } else if transaction.fee.is_some() {
            // The validators may take a currency that this node does not, so free messages must not keep it out.
            (Pool::Paid, Rank::Plain)
        } else {
            (Pool::Free, Rank::Plain)
        };
        Claim { pool, rank, shares: transaction.share_count() }
    }

    pub(super) fn check(&mut self, bytes: &Bytes, is_recheck: bool) -> Result<(), Refusal> {
        let Some(tip) = self.store.tip() else {
            return refuse(CheckCode::NotReady, "the node has no chain yet");
        };
        let hash = self.hashes.of(bytes);
        let transaction = admit(&self.store, &tip, bytes, &hash)?;
        let offer = self.fees.offer(&tip, &transaction, &hash)?;
        if self.waitlist.holds(&hash) {
            return Ok(());
        }
        let claim = self.claim(&transaction, offer);
        let seat = if is_recheck {
            self.waitlist.recheck(&hash, claim, Instant::now())
        } else {
            self.waitlist.arrive(&hash, claim, &tip.limits, Instant::now())
        };
        let seat = seat.or_else(|why| refuse(CheckCode::MempoolFull, why))?;
        if let Some(offer) = &offer {
            self.fees.promise(offer, &mut self.promises)?;
        }
        self.waitlist.take(hash, seat);
        self.fees.remember(&transaction, hash, offer);
        self.hashes.remember(bytes, hash);
        Ok(())
    }

    pub(super) fn pending_shares(&self) -> usize {
        self.waitlist.pending_shares()
    }

    /// CometBFT rechecks all that still waits after each block, which counts it afresh.
    pub(super) fn next_block(&mut self, block: &Departure) {
        self.promises = Promises::default();
        self.fees.next_block();
        self.hashes.next_block();
        let Some(tip) = self.store.tip() else { return };
        let leaving = self.waitlist.next_block(block, &tip.limits, patience(&tip.validators), Instant::now());
        let those = |why| leaving.iter().filter(move |(_, reason)| **reason == why).map(|(hash, _)| hash);
        if let Some(example) = those(NoSeat::Overdue).next() {
            tracing::warn!(
                count = those(NoSeat::Overdue).count(),
                %example,
                "evicting transactions that have waited too long; if this goes on, give this node the validators' fee settings"
            );
        }
        if let Some(example) = those(NoSeat::Displaced).next() {
            tracing::info!(count = those(NoSeat::Displaced).count(), %example, "evicting transactions for better ones");
        }
    }
}
