//! Which of the waiting transactions a proposer prefers, and which it can be sure are paid for.

use std::{
    collections::{HashMap, HashSet},
    time::Instant,
};

use bytes::Bytes;

use super::{
    books::{CATCH_UP, Freshness},
    fees::{Fees, Offer, Promises},
    packing::Packer,
};
use crate::{
    chain::Transaction,
    da::Hash,
    store::ledger::{LedgerStore, Tip},
};

pub(super) struct Candidate<'a> {
    pub(super) bytes: &'a Bytes,
    pub(super) transaction: Transaction,
    pub(super) offer: Option<Offer>,
}

impl Candidate<'_> {
    /// A validator change goes first, then the better fee for each share.
    fn rank(&self) -> f64 {
        if self.transaction.is_validator_change() {
            return f64::INFINITY;
        }
        self.offer.map_or(0.0, |offer| offer.rate)
    }
}

/// Offers `packer` what may go in the block after `tip`, the best first. `candidates` come oldest first.
pub(super) fn choose(
    mut candidates: Vec<Candidate>,
    fees: &Fees,
    ledger: &LedgerStore,
    tip: &Tip,
    packer: &mut Packer,
) {
    candidates.sort_by(|a, b| b.rank().total_cmp(&a.rank()));
    // Only one validator change can take effect in a block, and anyone can copy one.
    let changes = candidates.iter().take_while(|candidate| candidate.transaction.is_validator_change()).count();
    candidates.drain(changes.min(1)..changes);

    let freshness = keep_payable(&mut candidates, fees, ledger, tip);
    // Nothing overtakes a fee that is only delayed. That keeps its place, and its currency's namespace stays
    // quiet, so that a stream of free messages there cannot keep the books behind for good.
    let mut reserved = HashSet::new();
    for Candidate { bytes, transaction, offer } in candidates {
        let namespaces = || transaction.footprint().map(|(namespace, _)| namespace);
        match offer.and_then(|offer| freshness.get(&offer.currency)) {
            Some(Freshness::Stale) => {}
            Some(Freshness::Delayed) => reserved.extend(namespaces()),
            Some(Freshness::Current(_)) | None => {
                if !namespaces().any(|namespace| reserved.contains(&namespace)) {
                    packer.offer(bytes, transaction);
                }
            }
        }
    }
}

/// Drops those whose payers cannot pay, and says for each currency how good the books were that told so.
fn keep_payable(
    candidates: &mut Vec<Candidate>,
    fees: &Fees,
    ledger: &LedgerStore,
    tip: &Tip,
) -> HashMap<Hash, Freshness> {
    let (mut freshness, deadline) = (HashMap::new(), Instant::now() + CATCH_UP);
    for Offer { currency, .. } in candidates.iter().filter_map(|candidate| candidate.offer) {
        freshness.entry(currency).or_insert_with(|| fees.books.freshness(&currency, ledger, tip, deadline));
    }
    let mut promises = Promises::default();
    candidates.retain(|candidate| candidate.offer.is_none_or(|offer| fees.promise(&offer, &mut promises).is_ok()));
    // A fraud proof may have taken the books back while they were being read.
    for (currency, freshness) in &mut freshness {
        if matches!(*freshness, Freshness::Current(needed) if fees.books.height(currency) < Some(needed)) {
            *freshness = Freshness::Stale;
        }
    }
    freshness
}
