//! The store's record of its genesis file. It is written with the next block, which shows that consensus accepts it.

use std::collections::BTreeMap;

use rocksdb::WriteBatch;

use super::LedgerStore;
use crate::{
    da::Hash,
    store::db::{Result, StoreError, damaged},
};

const FINGERPRINT: &[u8] = b"genesis";
const FIELDS: &[u8] = b"genesis fields";

/// Values by name, both as text.
pub(crate) type GenesisFields = BTreeMap<String, String>;

/// The keys and values that wait for a block.
#[derive(Default)]
pub(super) struct Unwritten(BTreeMap<&'static [u8], Vec<u8>>);

impl Unwritten {
    pub(super) fn move_to(&mut self, batch: &mut WriteBatch) {
        std::mem::take(&mut self.0).into_iter().for_each(|(key, value)| batch.put(key, value));
    }
}

impl LedgerStore {
    pub(crate) fn expect_chain(&self, chain_id: &str) -> Result<()> {
        match self.tip().filter(|tip| tip.has_blocks() && tip.chain_id != chain_id) {
            Some(tip) => Err(StoreError::OtherChain {
                path: self.db.path.clone(),
                stored: tip.chain_id.clone(),
                wanted: chain_id.into(),
            }),
            None => Ok(()),
        }
    }

    /// A store that has no fingerprint takes this one.
    pub(crate) fn expect_genesis(&self, fingerprint: Hash) -> Result<()> {
        match self.db.get(FINGERPRINT)? {
            Some(stored) if *stored == fingerprint.0 => {}
            Some(_) => return Err(StoreError::OtherGenesis(self.db.path.clone())),
            None => _ = self.genesis.lock().0.insert(FINGERPRINT, fingerprint.0.into()),
        }
        Ok(())
    }

    pub(crate) fn genesis_fields(&self) -> Result<Option<GenesisFields>> {
        let Some(bytes) = self.db.get(FIELDS)? else { return Ok(None) };
        serde_json::from_slice(&bytes).map(Some).map_err(|_| damaged("the record of the genesis"))
    }

    pub(crate) fn record_genesis_fields(&self, fields: &GenesisFields) {
        self.genesis.lock().0.insert(FIELDS, serde_json::json!(fields).to_string().into());
    }
}
