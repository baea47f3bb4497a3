//! The fraud proofs that a node serves.

use rocksdb::{Direction, WriteBatch};

use super::{LedgerStore, ahead::MISSING};
use crate::store::db::{Result, key};

pub(super) const FRAUD: u8 = b'F';

impl LedgerStore {
    pub(crate) fn fraud_proofs(&self) -> Result<Vec<Box<[u8]>>> {
        self.db.scan(FRAUD, 0, Direction::Forward).map(|entry| Ok(entry?.1)).collect()
    }

    pub(crate) fn convicted_heights(&self) -> Vec<u64> {
        self.convicted.read().iter().copied().collect()
    }

    /// Drops a proof whose header has turned out not to be the chain's.
    pub(crate) fn acquit(&self, height: u64) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.delete(key(FRAUD, height));
        if let Some(record) = self.block(height)?
            && !self.square(record.block).is_stored()?
        {
            batch.put(key(MISSING, height), []);
        }
        self.db.write(batch)?;
        self.convicted.write().remove(&height);
        Ok(())
    }

    /// Keeps a verified fraud proof.
    pub(crate) fn convict(&self, height: u64, proof: &[u8]) -> Result<()> {
        if self.is_convicted(height) {
            return Ok(());
        }
        let mut batch = WriteBatch::default();
        batch.put(key(FRAUD, height), proof);
        batch.delete(key(MISSING, height));
        self.db.write(batch)?;
        self.convicted.write().insert(height);
        self.changes.send_replace(());
        Ok(())
    }

    pub(crate) fn first_convicted(&self) -> Option<u64> {
        self.convicted.read().first().copied()
    }

    pub(crate) fn is_convicted(&self, height: u64) -> bool {
        self.convicted.read().contains(&height)
    }

    /// The first fraud proof for a height in `from..=to`.
    pub(crate) fn fraud(&self, from: u64, to: u64) -> Result<Option<(u64, Vec<u8>)>> {
        let Some(height) = self.convicted.read().range(from..).next().copied().filter(|&height| height <= to) else {
            return Ok(None);
        };
        Ok(self.db.get(key(FRAUD, height))?.map(|proof| (height, proof.to_vec())))
    }
}
