//! What a storage node learns without its CometBFT: signed blocks above its ABCI height, repaired
//! squares, and fraud proofs. None of it touches the consensus state.

use std::sync::Arc;

use rocksdb::{Direction, WriteBatch};

use super::{BlockRecord, LedgerStore, Tip, history, put_record};
use crate::{
    chain::{Block, CommitmentProof},
    da::Square,
    store::db::{Result, key},
};

pub(super) const AHEAD: &[u8] = b"ahead";
pub(super) const FRAUD: u8 = b'F';
pub(super) const SIGNED_HEADER: u8 = b'G';
pub(super) const MISSING: u8 = b'M';

impl LedgerStore {
    /// The tip that queries see: the furthest block that the node has, by either road.
    pub(crate) fn view(&self) -> Option<Arc<Tip>> {
        let tip = self.tip()?;
        let ahead = self.ahead.read().clone().filter(|ahead| ahead.height > tip.height);
        Some(ahead.map_or(tip.clone(), |ahead| Arc::new(Tip { earliest: tip.earliest, ..ahead })))
    }

    /// Adds the verified block after [`Self::view`]. Returns false if it does not follow from that.
    pub(crate) fn go_ahead(&self, record: &BlockRecord, proof: &CommitmentProof, signed_header: &[u8]) -> Result<bool> {
        let follows =
            |view: &Arc<Tip>| view.height + 1 == record.block.height() && view.history.is_under(&record.state);
        let Some(mut ahead) = self.view().filter(follows).map(Arc::unwrap_or_clone) else { return Ok(false) };
        let mut batch = WriteBatch::default();
        ahead.height += 1;
        put_record(&mut batch, record, Some(proof));
        history::append(&mut batch, &mut ahead.history, &record.block);
        batch.put(key(SIGNED_HEADER, ahead.height), signed_header);
        if !record.block.is_empty() {
            batch.put(key(MISSING, ahead.height), []);
        }
        batch.put(AHEAD, ahead.to_bytes());
        self.db.write(batch)?;
        *self.ahead.write() = Some(ahead);
        Ok(true)
    }

    pub(crate) fn signed_header(&self, height: u64) -> Result<Option<Vec<u8>>> {
        Ok(self.db.get(key(SIGNED_HEADER, height))?.map(|bytes| bytes.to_vec()))
    }

    /// The heights whose squares were missing when their blocks came, lowest first or highest first.
    pub(crate) fn missing(&self, direction: Direction) -> impl Iterator<Item = Result<u64>> {
        let from = if matches!(direction, Direction::Forward) { 0 } else { u64::MAX };
        self.db.scan(MISSING, from, direction).map(|entry| Ok(entry?.0))
    }

    /// Ends the search for a block's square, with that square if it was found here and not by consensus.
    pub(crate) fn found(&self, block: &Block, square: Option<&Square>) -> Result<()> {
        let mut batch = WriteBatch::default();
        if let Some(square) = square.filter(|square| square.id() == block.square()) {
            self.put_found_square(&mut batch, block.height(), square)?;
        }
        batch.delete(key(MISSING, block.height()));
        self.db.write(batch)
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
