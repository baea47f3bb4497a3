//! Blocks that were committed before the bytes of all their detached transactions were here.

use std::collections::BTreeSet;

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use rocksdb::{Direction, WriteBatch};

use super::{Contents, LedgerStore, Listing, ahead::MISSING};
use crate::store::{
    db::{Result, key},
    table::Table,
};

pub(super) const BODY: u8 = b'D';
/// No more heights than this are marked overdue. The first of them is enough for an alarm.
const MOST_OVERDUE: usize = 1 << 16;

#[derive(Clone, PartialEq, Message)]
struct Body {
    #[prost(bytes = "bytes", repeated, tag = "1")]
    transactions: Vec<Bytes>,
}

/// The unfinished blocks whose bytes have been asked for in vain.
#[derive(Default)]
pub(super) struct Overdue(Mutex<BTreeSet<u64>>);

pub(super) fn put_body(batch: &mut WriteBatch, height: u64, transactions: &[Bytes]) {
    batch.put(key(BODY, height), Body { transactions: transactions.to_vec() }.encode_to_vec());
}

impl LedgerStore {
    /// Their heights, from `from` on in the given direction.
    pub(crate) fn unfinished(&self, from: u64, direction: Direction) -> impl Iterator<Item = Result<u64>> {
        let heights = self.db.scan(BODY, from, direction).map(|entry| Ok(entry?.0));
        heights.filter(|height| !height.as_ref().is_ok_and(|&height| self.is_being_written(height)))
    }

    /// The newest may be one whose square was still being written when the node stopped.
    pub(super) fn mark_interrupted(&self) -> Result<()> {
        let Some(height) = self.unfinished(u64::MAX, Direction::Reverse).next().transpose()? else { return Ok(()) };
        let mut batch = WriteBatch::default();
        batch.put(key(MISSING, height), []);
        self.db.write(batch)
    }

    pub(super) fn has_body(&self, height: u64) -> Result<bool> {
        Ok(self.db.get(key(BODY, height))?.is_some())
    }

    /// The transactions of an unfinished block, as CometBFT has them.
    pub(crate) fn body(&self, height: u64) -> Result<Option<Vec<Bytes>>> {
        Ok(self.db.message::<Body>(key(BODY, height))?.map(|body| body.transactions))
    }

    /// Whether a missing square is only on its way, as happens whenever a node catches up.
    pub(crate) fn is_awaited(&self, height: u64) -> bool {
        !self.overdue.0.lock().contains(&height) && self.has_body(height).unwrap_or(false)
    }

    /// Returns whether that is news.
    pub(crate) fn mark_overdue(&self, height: u64) -> bool {
        let mut overdue = self.overdue.0.lock();
        overdue.len() < MOST_OVERDUE && overdue.insert(height)
    }

    pub(super) fn forget_body(&self, batch: &mut WriteBatch, height: u64) -> Result<()> {
        if self.has_body(height)? {
            batch.delete(key(BODY, height));
            self.overdue.0.lock().remove(&height);
        }
        Ok(())
    }

    /// With no `contents`, the transactions do not give the square, and it stays missing.
    pub(crate) fn finish(&self, height: u64, listing: Listing, contents: Option<&Contents>) -> Result<()> {
        let mut batch = WriteBatch::default();
        let table = contents.map(|contents| self.put_contents(&mut batch, height, contents)).transpose()?.flatten();
        self.settle(height, table, batch, |batch| {
            if contents.is_some() {
                let is_last_holder = |hash: &_| Ok(self.transaction(hash)?.is_some_and(|last| last.height == height));
                self.put_transactions(batch, height, listing, contents, is_last_holder)?;
                batch.delete(key(MISSING, height));
            }
            Ok(())
        })?;
        self.changes.send_replace(());
        Ok(())
    }

    /// Writes what an unfinished block lacks, unless it has been pruned meanwhile. No block is committed during `add`.
    pub(super) fn settle(
        &self,
        height: u64,
        table: Option<Table>,
        mut batch: WriteBatch,
        add: impl FnOnce(&mut WriteBatch) -> Result<()>,
    ) -> Result<()> {
        let _writing = self.writing_tip.lock();
        if !self.has_body(height)? {
            return Ok(());
        }
        add(&mut batch)?;
        self.forget_body(&mut batch, height)?;
        table.map(|table| self.db.adopt(table)).transpose()?;
        self.db.write(batch)
    }
}
