//! The RocksDB stores, as records.

use std::sync::Weak;

use super::records::{NodeStore, Store};
use crate::{
    client::error::Result,
    da::Hash,
    light::{Checkpoint, Conviction, Testimony},
    store::{StoreError, ledger::LedgerStore, sampler::SamplerStore},
};

/// Weak, so that a client which outlives its sampler does not keep the store open.
impl Store for Weak<SamplerStore> {
    fn testimony_from(&self, height: u64) -> Result<Option<Testimony>> {
        Ok(self.upgrade().map(|store| store.testimony_from(height)).transpose()?.flatten())
    }
}

impl Store for LedgerStore {
    fn testimony_from(&self, height: u64) -> Result<Option<Testimony>> {
        Ok(self.testimony(height)?)
    }
}

impl NodeStore for LedgerStore {
    fn committed(&self, height: u64) -> Result<Option<Hash>> {
        Ok(self.committed_hash(height)?)
    }

    fn checkpoint(&self, known_height: u64) -> Result<Option<Checkpoint>> {
        let Some(tip) = self.tip().filter(|tip| tip.has_blocks() && tip.height != known_height) else {
            return Ok(None);
        };
        Ok(Checkpoint::committed(tip.height, None, &self.next_signers(&tip)?))
    }

    fn give_up(&self, height: u64) -> Result<()> {
        Ok(self.forget_ahead(height)?)
    }

    fn convictions(&self) -> Result<Vec<Conviction>> {
        let damaged = |cause| StoreError::Damaged(format!("a fraud proof: {cause}")).into();
        self.fraud_proofs()?.iter().map(|proof| Conviction::kept(proof).map_err(damaged)).collect()
    }
}
