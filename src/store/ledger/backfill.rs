//! Filling in the blocks from before a state sync, oldest first, since that is how the history grows.

use std::ops::Range;

use rocksdb::WriteBatch;

use super::{
    BlockRecord, LedgerStore, Tip,
    ahead::{MISSING, SIGNED_HEADER},
    history, put_record,
};
use crate::{
    chain::CommitmentProof,
    da::Square,
    light::Testimony,
    store::db::{Result, damaged, key},
};

pub(super) const FILLED: &[u8] = b"filled";

impl LedgerStore {
    /// How far the filling has come, as a tip of its own. `None` when there is nothing to fill.
    pub(crate) fn filled(&self) -> Result<Option<Tip>> {
        let Some(tip) = self.tip() else { return Ok(None) };
        let kept = self
            .db
            .get(FILLED)?
            .map(|bytes| Tip::from_bytes(&bytes).ok_or_else(|| damaged("the state of the backfill")))
            .transpose()?;
        let filled = kept
            .unwrap_or_else(|| Tip::genesis(tip.chain_id.clone(), tip.initial_height, tip.limits, Default::default()));
        Ok((filled.height + 1 < tip.earliest).then_some(filled))
    }

    /// The heights that were pruned or never fetched.
    pub(super) fn unfilled(&self) -> Result<Range<u64>> {
        Ok(self.filled()?.zip(self.tip()).map_or(0..0, |(filled, tip)| filled.height + 1..tip.earliest))
    }

    /// Starts to serve the older blocks, if all of them are filled in.
    pub(crate) fn end_backfill(&self) -> Result<()> {
        match self.tip() {
            Some(tip) if tip.earliest > tip.initial_height && self.filled()?.is_none() => {
                self.lower_earliest(tip.initial_height)
            }
            _ => Ok(()),
        }
    }

    /// Adds the verified block after `filled`, marked as missing if it has no square.
    /// Returns false if it does not follow from that.
    pub(crate) fn fill(
        &self,
        mut filled: Tip,
        record: &BlockRecord,
        proof: &CommitmentProof,
        signed_header: &[u8],
        square: Option<&Square>,
    ) -> Result<bool> {
        if filled.height + 1 != record.block.height()
            || !filled.history.is_under(&record.state)
            || square.is_some_and(|square| square.id() != record.block.square())
        {
            return Ok(false);
        }
        let mut batch = WriteBatch::default();
        filled.height += 1;
        put_record(&mut batch, record, Some(proof));
        history::append(&mut batch, &mut filled.history, &record.block);
        batch.put(key(SIGNED_HEADER, filled.height), signed_header);
        match square {
            _ if record.block.is_empty() => {}
            Some(square) => self.put_found_square(&mut batch, filled.height, square)?,
            None if self.is_convicted(filled.height) => {}
            None => batch.put(key(MISSING, filled.height), []),
        }
        batch.put(FILLED, filled.to_bytes());
        self.db.write(batch).map(|()| true)
    }

    /// The same for a block that only a later header's history names. Its square is marked as missing.
    pub(crate) fn fill_from_history(&self, mut filled: Tip, testimony: &Testimony) -> Result<bool> {
        filled.height += 1;
        let follows = testimony.cut(filled.height).is_some_and(|cut| cut.root == Some(filled.history.root()));
        let Some(block) = testimony.block(filled.height).filter(|_| follows) else { return Ok(false) };
        let mut batch = WriteBatch::default();
        self.put_heard(&mut batch, testimony, block)?;
        history::append(&mut batch, &mut filled.history, &block);
        batch.put(FILLED, filled.to_bytes());
        self.db.write(batch).map(|()| true)
    }
}
