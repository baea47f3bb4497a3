//! Which transactions this node takes and proposes. This is policy: `blockValid` knows none of it.

use std::{sync::Arc, time::Instant};

use bytes::Bytes;

use super::{
    depot::Depot,
    fees::{Fees, Offer, Promises},
    governance,
    hashes::Hashes,
    waitlist::{Claim, Departure, NoSeat, Pool, Rank, Waitlist, patience, pending_limit},
};
use crate::{
    chain::{CheckCode, Limits, ONCE_WINDOW, Reference, Transaction, TransactionError, rules},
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

/// The most inline transactions that can wait, and the most bytes: both pools full, and each overshot by the largest.
/// Those that are being displaced come on top, for two blocks.
pub(crate) fn most_pending(limits: &Limits) -> (usize, usize) {
    let shares = pending_limit(limits) * 3 / 2;
    (shares, shares * (SHARE_SIZE + 32) + 2 * limits.max_transaction_bytes())
}

/// A transaction's own bytes and hash, in whichever way it has come.
pub(super) struct Arrival {
    pub(super) bytes: Bytes,
    pub(super) hash: Hash,
    /// If it is detached.
    pub(super) reference: Option<Reference>,
}

impl Arrival {
    /// From what CometBFT has, and the hash of that. A reference alone takes no room: its bytes must have come first.
    pub(super) fn of(depot: &Depot, tip: &Tip, bytes: &Bytes, hash: Hash) -> Result<Self, Refusal> {
        let Some(reference) = Reference::parse(bytes) else {
            return Ok(Self { bytes: bytes.clone(), hash, reference: None });
        };
        if tip.rules.version < rules::DETACHING {
            return refuse(CheckCode::Malformed, "this is a reference, and the chain's rules have none yet");
        }
        match depot.delivered(&reference) {
            Some(bytes) => Ok(Self { bytes, hash: reference.hash, reference: Some(reference) }),
            None => {
                refuse(CheckCode::NotReady, "this node lacks the bytes of that reference; post them to a data port")
            }
        }
    }
}

/// Whether a reference may stand for it. No validator change counts unless it is inline.
pub(super) fn may_be_detached(transaction: &Transaction, length: usize) -> bool {
    // So that whatever fills a square stays within what a block may name.
    let is_dense = length <= 2 * transaction.share_count() * SHARE_SIZE;
    is_dense && transaction.footprint().all(|(namespace, _)| namespace != Namespace::VALIDATORS)
}

/// The transaction, if the block after `tip` may hold it. CheckTx and PrepareProposal both ask
/// this, so that a recheck evicts whatever would never be proposed.
pub(super) fn admit(store: &LedgerStore, tip: &Tip, arrival: &Arrival) -> Result<Transaction, Refusal> {
    let Arrival { bytes, hash, reference } = arrival;
    let transaction = Transaction::parse(bytes, &tip.limits).or_else(|error| match error {
        TransactionError::Commitment => refuse(CheckCode::ForgedCommitment, error),
        TransactionError::TooLarge { .. } | TransactionError::NeverFits(_) => refuse(CheckCode::TooLarge, error),
        _ => refuse(CheckCode::Malformed, error),
    })?;
    if reference.is_some() && !may_be_detached(&transaction, bytes.len()) {
        return refuse(CheckCode::Malformed, "this transaction cannot be detached");
    }
    for blob in
        transaction.blobs.iter().chain(&transaction.fee).filter(|blob| blob.namespace() == Namespace::VALIDATORS)
    {
        governance::check(tip, blob.data()).or_else(|why| {
            refuse(CheckCode::ValidatorChange, format!("the validator change would have no effect: {why}"))
        })?;
        if !transaction.is_validator_change() {
            return refuse(CheckCode::ValidatorChange, "a validator change goes in a transaction of its own");
        }
    }
    let next = tip.height + 1;
    let earlier = store.last_holder(hash, bytes.len()).or_else(|error| refuse(CheckCode::NotReady, error))?;
    if let Some(earlier) = earlier.filter(|earlier| earlier.saturating_add(ONCE_WINDOW) >= next) {
        let message =
            format!("this transaction is already in block {earlier}; add a salt to post the same bytes again");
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
    depot: Arc<Depot>,
    waitlist: Waitlist,
    promises: Promises,
}

impl Mempool {
    pub(super) fn new(store: Arc<LedgerStore>, hashes: Arc<Hashes>, fees: Arc<Fees>, depot: Arc<Depot>) -> Self {
        Self { store, hashes, fees, depot, waitlist: Waitlist::new(), promises: Promises::default() }
    }

    fn claim(&self, transaction: &Transaction, offer: Option<Offer>, is_detached: bool) -> Claim {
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
        let shares = transaction.share_count();
        match (pool, is_detached) {
            (Pool::Paid, true) => Claim { pool: Pool::Detached, rank: rank.max(Rank::Fee(0)), shares },
            (_, true) => Claim { pool: Pool::Detached, rank, shares },
            (_, false) => Claim { pool, rank, shares },
        }
    }

    pub(super) fn check(&mut self, bytes: &Bytes, is_recheck: bool) -> Result<(), Refusal> {
        let outcome = self.seat(bytes, is_recheck);
        match Reference::parse(bytes) {
            Some(reference) if outcome.is_ok() => self.depot.admit(&reference),
            Some(reference) if is_recheck => self.depot.evict(&reference),
            _ => {}
        }
        outcome
    }

    fn seat(&mut self, bytes: &Bytes, is_recheck: bool) -> Result<(), Refusal> {
        let Some(tip) = self.store.tip() else {
            return refuse(CheckCode::NotReady, "the node has no chain yet");
        };
        let hash = self.hashes.of(bytes);
        let arrival = Arrival::of(&self.depot, &tip, bytes, hash)?;
        let transaction = admit(&self.store, &tip, &arrival)?;
        let offer = self.fees.offer(&tip, &transaction, &arrival.hash)?;
        if self.waitlist.holds(&hash) {
            return Ok(());
        }
        // Whoever sent it inline waits for that hash.
        if arrival.reference.is_some() && self.waitlist.holds(&arrival.hash) {
            return refuse(CheckCode::AlreadyCommitted, "this transaction is waiting inline already");
        }
        let claim = self.claim(&transaction, offer, arrival.reference.is_some());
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
        self.fees.remember(&transaction, arrival.hash, offer);
        self.hashes.remember(bytes, hash);
        Ok(())
    }

    pub(super) fn holds(&self, hash: &Hash) -> bool {
        self.waitlist.holds(hash)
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
