//! Learning the transactions from before a state sync, newest first, so that what is remembered has no gap.

use std::{ops::Range, sync::Arc};

use prost::Message;
use rocksdb::WriteBatch;

use super::{LedgerStore, TIP, TXS, Tip};
use crate::{
    chain::{ONCE_WINDOW, TxProof},
    da::Hash,
    store::db::Result,
};

impl Tip {
    /// The heights that could hold a transaction that is sent now, and whose transactions are not remembered.
    pub(crate) fn unremembered(&self) -> Range<u64> {
        (self.height + 1).saturating_sub(ONCE_WINDOW).max(self.initial_height)..self.remembers_from
    }
}

impl LedgerStore {
    /// Adds the verified hashes of every block with messages from `from` up to those that are remembered.
    pub(crate) fn remember(&self, from: u64, blocks: &[(u64, Vec<Hash>)]) -> Result<()> {
        let _writing = self.writing_tip.lock();
        let Some(tip) = self.tip() else { return Ok(()) };
        // Blocks have come meanwhile, and pruning would never get to what lies below the window.
        let from = from.max(tip.unremembered().start);
        if from >= tip.remembers_from {
            return Ok(());
        }
        let (mut batch, family) = (WriteBatch::default(), self.db.family(TXS)?);
        let mut blocks: Vec<_> = blocks.iter().filter(|(height, _)| *height >= from).collect();
        // Of two blocks that hold one transaction, the later counts.
        blocks.sort_by_key(|(height, _)| *height);
        for (height, hashes) in blocks {
            batch.put_cf(family, height.to_be_bytes(), Hash::join(hashes));
            for (hash, index) in hashes.iter().zip(0..).skip(1) {
                if self.transaction(hash)?.is_none() {
                    batch.put_cf(
                        family,
                        hash.0,
                        TxProof { height: *height, index, ..TxProof::default() }.encode_to_vec(),
                    );
                }
            }
        }
        let tip = Tip { remembers_from: from, ..Arc::unwrap_or_clone(tip) };
        batch.put(TIP, tip.to_bytes());
        self.db.write(batch)?;
        *self.tip.write() = Some(Arc::new(tip));
        Ok(())
    }
}
