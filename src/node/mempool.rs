//! Which transactions this node takes and proposes. This is policy: `blockValid` knows none of it.

use std::sync::Arc;

use bytes::Bytes;

use super::{
    fees::{Fees, Promises},
    hashes::Hashes,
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

/// The most shares that may wait for free: four squares, between 2 and 48 MiB. Half as many again may wait with a fee.
///
/// CometBFT shows a proposer only `block.max_bytes` of its mempool, and refuses transactions unseen
/// once it is full. Staying well below both lets every proposal choose among all that waits.
fn pending_limit(limits: &Limits) -> usize {
    (4 * limits.max_square_width.shares()).clamp(1 << 12, 3 << 15)
}

/// The most transactions that can wait, and the most bytes: both pools full, and each overshot by the largest.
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

/// Counts what waits in CometBFT's mempool.
pub(super) struct Mempool {
    store: Arc<LedgerStore>,
    hashes: Arc<Hashes>,
    fees: Arc<Fees>,
    /// The shares that wait for free, and with a fee.
    pending_shares: [usize; 2],
    promises: Promises,
}

impl Mempool {
    pub(super) fn new(store: Arc<LedgerStore>, hashes: Arc<Hashes>, fees: Arc<Fees>) -> Self {
        Self { store, hashes, fees, pending_shares: [0; 2], promises: Promises::default() }
    }

    pub(super) fn check(&mut self, bytes: &Bytes, is_recheck: bool) -> Result<(), Refusal> {
        let Some(tip) = self.store.tip() else {
            return refuse(CheckCode::NotReady, "the node has no chain yet");
        };
        let hash = self.hashes.of(bytes);
        let transaction = admit(&self.store, &tip, bytes, &hash)?;
        let offer = self.fees.offer(&tip, &transaction, &hash)?;
        // The last one in may overshoot, or small transactions could keep a large one out for good.
        let pool = usize::from(offer.is_some() || transaction.is_validator_change());
        let limit = pending_limit(&tip.limits) >> pool;
        if self.pending_shares[pool] >= limit && !is_recheck {
            return refuse(
                CheckCode::MempoolFull,
                format!("{limit} shares are waiting, which is the limit; send it again shortly"),
            );
        }
        offer.map_or(Ok(()), |offer| self.fees.promise(&offer, &mut self.promises))?;
        self.pending_shares[pool] += transaction.share_count();
        self.fees.remember(&transaction, hash, offer);
        self.hashes.remember(bytes, hash);
        Ok(())
    }

    pub(super) fn pending_shares(&self) -> usize {
        self.pending_shares.iter().sum()
    }

    /// CometBFT rechecks all that still waits after each block, which counts it afresh.
    pub(super) fn next_block(&mut self) {
        (self.pending_shares, self.promises) = Default::default();
        self.fees.next_block();
        self.hashes.next_block();
    }
}
