//! From a block's transactions, some of them references, to its square.

use std::sync::Arc;

use bytes::Bytes;

use super::depot::Whole;
use crate::{
    chain::{BlockCommitment, Body, InvalidBlock, Limits, Reference, Transaction, rules, seams::Seams},
    da::{Buffers, Hash, Square},
    kernel::sha256::hash_each,
    store::{
        StoreError,
        ledger::{Contents, LedgerStore, Listing},
    },
};

/// A square, with the transactions after the commitment that give it.
pub(super) struct Built {
    /// As CometBFT has them.
    pub(super) transactions: Vec<Bytes>,
    pub(super) body: Body,
    pub(super) square: Arc<Square>,
    whole: Whole,
}

/// Each reference among a block's transactions, with its position.
pub(super) fn references(transactions: &[Bytes], rules: u64) -> Vec<(usize, Reference)> {
    let each = transactions.iter().enumerate().skip(1);
    each.filter_map(|(index, bytes)| Some((index, Reference::under(rules, bytes)?))).collect()
}

/// The body of these transactions, with each reference that `whole` has bytes for replaced by them.
pub(super) fn body(transactions: &[Bytes], whole: &Whole, limits: &Limits) -> Result<Body, InvalidBlock> {
    if whole.is_empty() {
        return Body::parse(transactions, limits);
    }
    let resolve = |bytes| Reference::parse(bytes).and_then(|reference| whole.get(&reference));
    Body::parse(&transactions.iter().map(|bytes| resolve(bytes).unwrap_or(bytes).clone()).collect::<Vec<_>>(), limits)
}

impl Built {
    pub(super) fn new(transactions: &[Bytes], whole: Whole, body: Body, buffers: Buffers) -> Self {
        Self { transactions: transactions.to_vec(), square: body.square(buffers).into(), body, whole }
    }

    pub(super) fn contents(&self, limits: &Limits) -> Contents {
        let seams = |(reference, bytes): (&Reference, &Bytes)| {
            Some((reference.hash, Seams::of(bytes, &Transaction::parse(bytes, limits).ok()?)?))
        };
        let seams = self.whole.iter().filter_map(seams).collect();
        Contents { square: self.square.clone(), blobs: self.body.locations(&self.square), seams }
    }
}

/// Stores the square of an unfinished block, now that the bytes of all its references are here.
pub(crate) fn finish(store: &LedgerStore, height: u64, transactions: &[Bytes], whole: Whole) -> Result<(), StoreError> {
    let Some(limits) = store.tip().map(|tip| tip.limits) else { return Ok(()) };
    let built = BlockCommitment::split(height, transactions).and_then(|(commitment, rest)| {
        let body = body(rest, &whole, &limits)?;
        let built = Built::new(rest, whole, body, Buffers::default());
        commitment.check(&built.square).map(|()| built)
    });
    if let Err(cause) = &built {
        tracing::error!(height, %cause, "more than two thirds of the validators committed an invalid block: SQUARE MISSING");
    }
    let hashes: Vec<_> = hash_each(&transactions.iter().collect::<Vec<_>>()).into_iter().map(Hash).collect();
    let listing = Listing { hashes: &hashes, references: &references(transactions, rules::DETACHING) };
    store.finish(height, listing, built.as_ref().ok().map(|built| built.contents(&limits)).as_ref())
}
