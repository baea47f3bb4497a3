//! What a storage node learns without its CometBFT: blocks above its ABCI height, and repaired squares. None of it
//! touches the consensus state, and all of it goes if consensus decides otherwise.

use std::{ops::Range, sync::Arc};

use rocksdb::{Direction, WriteBatch};

use super::{BLOCK, BlockRecord, LedgerStore, Tip, history, put_record, read_tip};
use crate::{
    chain::Block,
    da::{Hash, Square},
    light::{Testimony, TestimonyWire},
    store::db::{Db, Result, damaged, key},
};

const SERVED: &[u8] = b"ahead";
const REACHED: &[u8] = b"reached";
pub(super) const SIGNED_HEADER: u8 = b'G';
pub(super) const MISSING: u8 = b'M';
pub(super) const TESTIMONY: u8 = b'T';

#[derive(Default, Clone)]
pub(super) struct Ahead {
    /// The history is whole up to here, and this block has a header.
    served: Option<Tip>,
    /// The history is whole up to here.
    reached: Option<Tip>,
    /// No block is recorded above this height. Those beyond a gap are served, and are not in the history yet.
    pub(super) top: u64,
}

impl Ahead {
    pub(super) fn read(db: &Db) -> Result<Self> {
        let served = read_tip(db, SERVED)?;
        let reached = read_tip(db, REACHED)?.or(served.clone());
        let last = db.scan(BLOCK, u64::MAX, Direction::Reverse).next().transpose()?.map_or(0, |(height, _)| height);
        Ok(Self { top: last.max(reached.as_ref().map_or(0, |tip| tip.height)), served, reached })
    }
}

impl LedgerStore {
    fn furthest(&self, ahead: impl FnOnce(&Ahead) -> Option<Tip>) -> Option<Arc<Tip>> {
        let tip = self.tip()?;
        let ahead = ahead(&self.ahead.read()).filter(|ahead| ahead.height > tip.height);
        Some(ahead.map_or(tip.clone(), |ahead| Arc::new(Tip { earliest: tip.earliest, ..ahead })))
    }

    /// The tip that queries see: the furthest block that the node has with its header, by either road.
    pub(crate) fn view(&self) -> Option<Arc<Tip>> {
        self.furthest(|ahead| ahead.served.clone())
    }

    /// How far the history is whole.
    pub(crate) fn reached(&self) -> Option<Arc<Tip>> {
        self.furthest(|ahead| ahead.reached.clone())
    }

    /// The first of these heights for which the store has another block than the testimony.
    pub(crate) fn contradicted(&self, testimony: &Testimony, heights: &Range<u64>) -> Result<Option<u64>> {
        for entry in self.db.scan(BLOCK, heights.start, Direction::Forward) {
            let (height, _) = entry?;
            if height >= heights.end {
                break;
            }
            if self.block(height)?.map(|record| record.block) != testimony.block(height) {
                return Ok(Some(height));
            }
        }
        Ok(None)
    }

    /// Adds what a verified testimony says of these heights. Blocks that are known already stay as they are.
    pub(crate) fn go_ahead(&self, testimony: &Testimony, heights: &Range<u64>) -> Result<()> {
        let _writing = self.writing_tip.lock();
        let Some((committed, reached)) = self.tip().zip(self.reached()) else { return Ok(()) };
        let from = heights.start.max(committed.height + 1);
        let Some((blocks, last)) = testimony.blocks(from, heights.end - 1) else { return Ok(()) };
        let (mut batch, mut ahead) = (WriteBatch::default(), self.ahead.read().clone());
        let own = testimony.own().map(|(block, _)| *block).filter(|own| (from..=last).contains(&own.height()));
        let agrees = self.contradicted(testimony, &(from..last + 1))?.is_none();
        for block in blocks.iter().copied().chain(own.filter(Block::is_empty)) {
            match self.block(block.height())? {
                Some(known) if known.block != block || known.has_header() || Some(block) != own => {}
                _ => self.put_heard(&mut batch, testimony, block)?,
            }
        }

        let next = reached.height + 1;
        let follows = testimony.cut(next).is_some_and(|cut| cut.root == Some(reached.history.root()));
        if agrees && follows && (from..=last).contains(&next) {
            let mut tip = Arc::unwrap_or_clone(reached);
            for block in blocks.iter().filter(|block| block.height() >= next) {
                history::append(&mut batch, &mut tip.history, block);
            }
            tip.height = last;
            if own.is_some() {
                batch.put(SERVED, tip.to_bytes());
                ahead.served = Some(tip.clone());
            }
            batch.put(REACHED, tip.to_bytes());
            ahead.reached = Some(tip);
        }
        if !batch.is_empty() {
            ahead.top = ahead.top.max(last);
            self.db.write(batch)?;
            *self.ahead.write() = ahead;
            self.changes.send_replace(());
        }
        Ok(())
    }

    pub(super) fn put_heard(&self, batch: &mut WriteBatch, testimony: &Testimony, block: Block) -> Result<()> {
        let (height, is_own) = (block.height(), block.height() == testimony.height());
        let about = testimony.about(height).ok_or_else(|| damaged(format!("the proof of block {height}")))?.to_wire();
        let hash = if is_own { testimony.header.hash() } else { Hash::default() };
        // Clients of the first release would take any other proof of transaction 0 for a lie.
        let proof = about.commitment.as_ref().filter(|_| about.is_first_form());
        put_record(batch, &BlockRecord { hash, block, state: testimony.state }, proof);
        if is_own {
            batch.put(key(SIGNED_HEADER, height), &about.light_block);
        }
        if proof.is_none() {
            batch.put(key(TESTIMONY, height), prost::Message::encode_to_vec(&about));
        }
        if !self.square(block).is_stored()? && !self.is_convicted(height) {
            batch.put(key(MISSING, height), []);
        }
        Ok(())
    }

    /// Whether a block that consensus has decided is not the one that was heard of.
    pub(super) fn contradicts_ahead(&self, decided: &BlockRecord) -> Result<bool> {
        let (height, ahead) = (decided.block.height(), self.ahead.read().clone());
        if height > ahead.top {
            return Ok(false);
        }
        Ok(match self.block(height)? {
            Some(heard) => heard.block != decided.block || heard.has_header() && heard.hash != decided.hash,
            None => !decided.block.is_empty() && ahead.reached.is_some_and(|reached| reached.height >= height),
        })
    }

    /// Drops the blocks from this height on that consensus has not committed.
    pub(crate) fn forget_ahead(&self, from: u64) -> Result<()> {
        let _writing = self.writing_tip.lock();
        self.drop_ahead(from.max(self.tip().map_or(0, |tip| tip.height + 1)))
    }

    pub(super) fn drop_ahead(&self, from: u64) -> Result<()> {
        let mut batch = WriteBatch::default();
        for entry in self.db.scan(BLOCK, from, Direction::Forward) {
            let (height, _) = entry?;
            self.forget_block(&mut batch, height)?;
            batch.delete(key(history::LEAF, height));
        }
        [SERVED, REACHED].into_iter().for_each(|name| batch.delete(name));
        self.db.write(batch)?;
        *self.ahead.write() = Ahead::default();
        Ok(())
    }

    pub(crate) fn signed_header(&self, height: u64) -> Result<Option<Vec<u8>>> {
        Ok(self.db.get(key(SIGNED_HEADER, height))?.map(|bytes| bytes.to_vec()))
    }

    /// What a block that did not come through CometBFT was taken from.
    pub(crate) fn testimony(&self, height: u64) -> Result<Option<Testimony>> {
        let own = self.signed_header(height)?.zip(self.commitment_proof(height)?);
        let wire = match own {
            Some((light_block, proof)) => {
                Some(TestimonyWire { light_block, commitment: Some(proof), ..Default::default() })
            }
            None => self.db.message(key(TESTIMONY, height))?,
        };
        wire.map(|wire| Testimony::from_wire(&wire).map_err(|_| damaged(format!("the signed block {height}"))))
            .transpose()
    }

    /// The heights whose squares were missing when their blocks came, lowest first or highest first.
    pub(crate) fn missing(&self, direction: Direction) -> impl Iterator<Item = Result<u64>> {
        let from = if matches!(direction, Direction::Forward) { 0 } else { u64::MAX };
        self.db.scan(MISSING, from, direction).map(|entry| Ok(entry?.0))
    }

    pub(crate) fn first_missing_from(&self, height: u64) -> Result<Option<u64>> {
        Ok(self.db.scan(MISSING, height, Direction::Forward).next().transpose()?.map(|(height, _)| height))
    }

    /// Ends the search for a block's square, with that square if it was found here and not by consensus.
    pub(crate) fn found(&self, block: &Block, square: Option<&Square>) -> Result<()> {
        let mut batch = WriteBatch::default();
        // Consensus may have decided another block meanwhile.
        if self.block(block.height())?.is_none_or(|record| record.block != *block) {
            return Ok(());
        }
        if let Some(square) = square.filter(|square| square.id() == block.square()) {
            self.put_found_square(&mut batch, block.height(), square)?;
        }
        batch.delete(key(MISSING, block.height()));
        self.forget_body(&mut batch, block.height())?;
        self.db.write(batch)
    }
}
