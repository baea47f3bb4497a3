//! What this validator charges. It is used in CheckTx and PrepareProposal, and nowhere else.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::{
    books::Books,
    mempool::{Refusal, refuse},
};
use crate::{
    apps::{
        currency,
        descriptor::module_in,
        engine::Engine,
        fee::Fee,
        message::Scope,
        namespace_of,
        overlay::{Base, InstanceView, seen_key},
        trial::{Act, Deed, NOBODY},
    },
    chain::{Account, CheckCode, Transaction, signature::Verifier},
    da::{Blob, Hash},
    store::{app::AppStore, ledger::Tip},
};

/// The `[fees]` table of a node's settings.
#[derive(Debug, Clone, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FeePolicy {
    pub(crate) account: Option<Account>,
    pub(crate) accept_free: bool,
    /// If there are any, nobody else may post.
    pub(crate) allowed_payers: Vec<Account>,
    pub(crate) currencies: Vec<Price>,
}

#[derive(Debug, Clone, Copy, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Price {
    pub(crate) id: Hash,
    pub(crate) min_price_per_share: std::num::NonZeroU64,
}

impl Default for FeePolicy {
    fn default() -> Self {
        Self { account: None, accept_free: true, allowed_payers: Vec::new(), currencies: Vec::new() }
    }
}

/// A fee that is signed, names its transaction's blobs, and meets this node's price.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub(super) currency: Hash,
    payer: Account,
    amount: u64,
    id: Hash,
    /// The hash of the transaction that carries it.
    carrier: Hash,
    last_height: u64,
    /// The fee for each share, as a multiple of the least price. That makes currencies comparable.
    pub(super) rate: f64,
}

/// What some set of transactions has promised.
#[derive(Default)]
pub(super) struct Promises {
    owed: HashMap<(Hash, Account), u64>,
    /// Each with its carrier, which may wait both inline and detached.
    fees: HashMap<Hash, Hash>,
}

#[derive(Default)]
pub(crate) struct Fees {
    pub(crate) policy: FeePolicy,
    pub(crate) books: Books,
    /// By transaction hash, since this block and the one before: checking a fee hashes all of its children.
    offers: Mutex<[HashMap<Hash, Option<Offer>>; 2]>,
}

impl Fees {
    pub(crate) fn new(policy: FeePolicy) -> Self {
        let books = Books::new(policy.currencies.iter().map(|price| price.id));
        Self { policy, books, offers: Mutex::default() }
    }

    pub(super) fn next_block(&self) {
        let mut offers = self.offers.lock();
        offers[1] = std::mem::take(&mut offers[0]);
    }

    /// The transaction's offer, or `None` if it goes free. A fee has its transaction's last height, which `admit` has checked.
    pub(super) fn offer(&self, tip: &Tip, transaction: &Transaction, hash: &Hash) -> Result<Option<Offer>, Refusal> {
        // It would be collected like any other, unforeseen, and could leave its payer unable to pay the declared one.
        if transaction.blobs.iter().any(|blob| self.price_in(blob).is_some() && Fee::parse(blob.data()).is_some()) {
            return refuse(CheckCode::Fee, "a fee goes in the transaction's fee field, not among its blobs");
        }
        let kept = || self.offers.lock().iter().find_map(|generation| generation.get(hash).copied());
        let offer = match transaction.fee.as_ref().map(|fee| (fee, kept())) {
            None => None,
            Some((_, Some(offer))) => offer,
            Some((fee, None)) => self.appraise(tip, transaction, *hash, fee)?,
        };
        let may_go_free =
            self.policy.accept_free && self.policy.allowed_payers.is_empty() || transaction.is_validator_change();
        if offer.is_none() && !may_go_free {
            let price = |price: &Price| format!("{} a share in currency {}", price.min_price_per_share, price.id);
            let prices: Vec<_> = self.policy.currencies.iter().map(price).collect();
            return refuse(CheckCode::Fee, format!("this node wants a fee of at least {}", prices.join(", or ")));
        }
        Ok(offer)
    }

    /// Call for each transaction that waits.
    pub(super) fn remember(&self, transaction: &Transaction, hash: Hash, offer: Option<Offer>) {
        if transaction.fee.is_some() {
            self.offers.lock()[0].insert(hash, offer);
        }
    }

    /// The price of the accepted currency in whose namespace the blob lies.
    fn price_in(&self, blob: &Blob) -> Option<&Price> {
        self.policy.currencies.iter().find(|price| namespace_of(&price.id) == blob.namespace())
    }

    fn appraise(
        &self,
        tip: &Tip,
        transaction: &Transaction,
        carrier: Hash,
        blob: &Blob,
    ) -> Result<Option<Offer>, Refusal> {
        let Some(fee) = Fee::parse(blob.data()).filter(|fee| fee.is_for(transaction)) else {
            return refuse(
                CheckCode::Fee,
                "the fee must be a fee message that names exactly the transaction's other blobs, its salt and its last height",
            );
        };
        let Some(price) = self.price_in(blob) else { return Ok(None) };
        let (payer, amount, shares) = (fee.signed.signer, fee.amount, transaction.share_count() as u64);
        let id = fee
            .signed
            .verify(Scope { chain_id: &tip.chain_id, instance: price.id }, &Verifier::new(&payer.0))
            .or_else(|why| refuse(CheckCode::Fee, format!("the fee is refused: {why}")))?;
        let least = price.min_price_per_share.get().saturating_mul(shares);
        if !self.policy.allowed_payers.is_empty() && !self.policy.allowed_payers.contains(&payer) {
            refuse(CheckCode::Fee, format!("this network is permissioned, and {payer} is not an allowed payer"))
        } else if amount < least {
            refuse(
                CheckCode::Fee,
                format!("the fee is {amount}, and this node wants at least {least} for {shares} shares"),
            )
        } else {
            Ok(Some(Offer {
                currency: price.id,
                payer,
                amount,
                id,
                carrier,
                last_height: fee.signed.last_height,
                rate: amount as f64 / least as f64,
            }))
        }
    }

    /// Why the payer cannot pay the offer on top of what it owes.
    fn objection(&self, store: &AppStore, engine: &Engine, offer: &Offer, owed: u64) -> Result<Option<String>, String> {
        let (Offer { currency, payer, amount, .. }, total) = (*offer, owed.checked_add(offer.amount));
        let is_module = engine.instances().any(|(_, descriptor)| module_in(&descriptor.logic).is_some());
        let Some(total) = total.filter(|_| is_module) else {
            let balance = store.read(|state| currency::balance(&InstanceView(state, currency), payer));
            let balance = balance.map_err(|error| error.to_string())?;
            let objection = || format!("the payer has {balance}, of which {owed} is promised, and cannot pay {amount}");
            return Ok(total.is_none_or(|total| total > balance).then(objection));
        };
        // Only a module knows where its balances are, so it is asked for the whole sum.
        let (fee, collector) = (Act { instance: currency, signer: payer, deed: Deed::Fee(total) }, self.policy.account);
        let height = store.progress().map_err(|error| error.to_string())?.height + 1;
        let tried = store.read(|state| engine.try_out(state, height, collector.unwrap_or(NOBODY), &[fee]));
        let mut tried = tried.map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
        let reason = tried.outcomes.remove(0).err();
        Ok(reason.map(|reason| format!("the payer has promised {owed}, and cannot pay {amount} more: {reason}")))
    }

    /// Adds the offer to `promises`, if its payer can pay it on top of them.
    pub(super) fn promise(&self, offer: &Offer, promises: &mut Promises) -> Result<(), Refusal> {
        if promises.fees.get(&offer.id) == Some(&offer.carrier) {
            return Ok(());
        }
        let (store, engine) = self.books.store(&offer.currency)?;
        let collected = store.read(|state| state.read(&seen_key(offer.last_height, &offer.id)).is_some());
        let collected = collected.or_else(|error| refuse(CheckCode::NotReady, error))?;
        let owed = promises.owed.get(&(offer.currency, offer.payer)).copied().unwrap_or(0);
        if collected || promises.fees.contains_key(&offer.id) {
            return refuse(
                CheckCode::Fee,
                "this fee has been collected already, or is waiting with another transaction",
            );
        }
        match self.objection(&store, &engine, offer, owed) {
            Ok(None) => {}
            Ok(Some(objection)) => return refuse(CheckCode::Fee, objection),
            Err(error) => return refuse(CheckCode::NotReady, error),
        }
        let owed = owed + offer.amount;
        promises.owed.insert((offer.currency, offer.payer), owed);
        promises.fees.insert(offer.id, offer.carrier);
        Ok(())
    }
}
