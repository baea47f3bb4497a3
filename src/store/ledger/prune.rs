//! Forgetting old blocks. The history stays: it is a few hundred bytes for each block with messages.

use rocksdb::{Direction, WriteBatch};

use super::{BLOCK, COMMITMENT, LedgerStore, SQUARES, Staged, ahead, hash_key, squares};
use crate::{
    chain::ONCE_WINDOW,
    store::db::{Result, failed, key},
};

/// With one block, so that turning pruning on does not hold up consensus.
const MAX_HEIGHTS: u64 = 256;

impl LedgerStore {
    /// Adds to a staged block the removal of all but the newest `retain` blocks.
    pub(crate) fn prune(&self, Staged { batch, tip, pruned, forgets, .. }: &mut Staged, retain: u64) -> Result<()> {
        let end = |from: u64, keep: u64| (tip.height + 1).saturating_sub(keep).clamp(from, from + MAX_HEIGHTS);
        // Transactions are remembered for the whole window in which one could be sent again.
        let (blocks, transactions) = (end(tip.earliest, retain), end(tip.remembers_from, retain.max(ONCE_WINDOW + 1)));
        if blocks > tip.earliest {
            batch.delete(super::backfill::FILLED);
            self.forget_backfilled(batch, tip.earliest)?;
        }
        (tip.earliest..blocks).try_for_each(|height| self.forget_block(batch, height))?;
        (tip.remembers_from..transactions).try_for_each(|height| self.forget_transactions(batch, height))?;
        (*pruned, *forgets) = (blocks > tip.earliest, transactions > tip.remembers_from);
        (tip.earliest, tip.remembers_from) = (blocks, transactions);
        Ok(())
    }

    /// Forgets some of the blocks that a backfill left below `earliest` without reaching it.
    fn forget_backfilled(&self, batch: &mut WriteBatch, earliest: u64) -> Result<()> {
        let mut unswept = self.unswept.lock();
        let Some(from) = unswept.take() else { return Ok(()) };
        for (entry, count) in self.db.scan(BLOCK, from, Direction::Forward).zip(0..) {
            let (height, _) = entry?;
            if height >= earliest {
                break;
            }
            if count == MAX_HEIGHTS {
                *unswept = Some(height);
                break;
            }
            self.forget_block(batch, height)?;
        }
        Ok(())
    }

    /// Key by key: reads slow down with every range deletion that is still in memory.
    pub(super) fn forget_block(&self, batch: &mut WriteBatch, height: u64) -> Result<()> {
        let Some(record) = self.block(height)? else { return Ok(()) };
        batch.delete(hash_key(&record.hash));
        [BLOCK, COMMITMENT, ahead::SIGNED_HEADER].into_iter().for_each(|letter| batch.delete(key(letter, height)));
        if self.db.get(key(ahead::TESTIMONY, height))?.is_some() {
            batch.delete(key(ahead::TESTIMONY, height));
        }
        if self.db.get(key(ahead::MISSING, height))?.is_some() {
            batch.delete(key(ahead::MISSING, height));
        }
        if !record.block.is_empty() {
            self.forget_body(batch, height)?;
            let family = self.db.family(SQUARES)?;
            squares::parts(record.block.square().width)
                .for_each(|part| batch.delete_cf(family, squares::key(height, part)));
        }
        Ok(())
    }

    /// Drops the table files that hold only pruned squares, without waiting for a compaction to get to them.
    pub(super) fn reclaim(&self, earliest: u64) -> Result<()> {
        self.db
            .rocks
            .delete_file_in_range_cf(self.db.family(SQUARES)?, squares::key(0, 0), squares::key(earliest - 1, u16::MAX))
            .map_err(failed)
    }
}
