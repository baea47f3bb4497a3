//! Who may be paid. A currency takes any 32 bytes, and coins that no key can spend are lost.

use std::path::Path;

use anyhow::{Result, ensure};
use curve25519_dalek::edwards::CompressedEdwardsY;

use super::{home::Home, names::Reference};
use crate::{
    chain::Account,
    da::Hash,
    store::{StoreError, app::AppStore},
};

/// Every key that is made from a secret has the base point's order. Of other 32 bytes, one in 16 has.
pub(in crate::cli) fn is_key(bytes: [u8; 32]) -> bool {
    CompressedEdwardsY(bytes).decompress().is_some_and(|point| point.is_torsion_free() && !point.is_small_order())
}

/// Looking for an instance under any 32 bytes leaves a store, which names a chain only if the instance was found.
fn has_been_run(store: &Path) -> bool {
    store.exists()
        && matches!(AppStore::open(store).and_then(|store| store.meta("")), Err(StoreError::OtherChain { .. }))
}

impl Home {
    fn knows_instance(&self, id: Hash) -> bool {
        self.name_of(id).is_some() || has_been_run(&self.store_of("apps", id))
    }

    /// The account, unless nobody could spend from it. `currency` is what it is paid in, if that exists yet.
    pub(in crate::cli) fn payee(&self, who: &Reference, currency: Option<Hash>) -> Result<Account> {
        let account = self.account(who)?;
        let id = Hash(account.0);
        ensure!(
            currency != Some(id) && !self.knows_instance(id),
            "{account} is the id of an instance, not an address: coins sent there would be lost"
        );
        ensure!(
            is_key(account.0),
            "{account} is no ed25519 key, so it may be mistyped: coins sent there would be lost"
        );
        Ok(account)
    }
}
