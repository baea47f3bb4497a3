//! Writing a decided block: it is staged in FinalizeBlock, and goes to disk in Commit.

use std::sync::Arc;

use bytes::Bytes;
use rocksdb::WriteBatch;

use super::{
    BlockRecord, Contents, LedgerStore, Listing, TIP, Tip, ahead, behind, history, put_record, unfinished,
    validators_key,
};
use crate::{
    chain::CommitmentProof,
    store::{
        db::{Result, key},
        table::Table,
    },
};

/// Everything that a decided block adds to the store.
pub(crate) struct Decided<'a> {
    pub(crate) record: BlockRecord,
    /// `None` if transaction 0 is too large to serve.
    pub(crate) proof: Option<CommitmentProof>,
    pub(crate) listing: Listing<'a>,
    /// `None` unless the body gives the square.
    pub(crate) contents: Option<&'a Contents>,
    /// As CometBFT has them. Empty if the body can never give the square.
    pub(crate) transactions: &'a [Bytes],
}

/// A block that is ready to be written, and the tip that it leads to.
pub(crate) struct Staged {
    pub(super) batch: WriteBatch,
    table: Option<Table>,
    unwritten: Option<behind::Unwritten>,
    record: BlockRecord,
    pub(crate) tip: Tip,
    /// Whether it prunes any block, and whether it forgets any block's transactions.
    pub(super) pruned: bool,
    pub(super) forgets: bool,
}

impl LedgerStore {
    /// Prepares the block after `tip`. Nothing changes until [`Self::commit`].
    pub(crate) fn stage(&self, mut tip: Tip, decided: &Decided) -> Result<Staged> {
        let (mut batch, block) = (WriteBatch::default(), decided.record.block);
        tip.height = block.height();
        put_record(&mut batch, &decided.record, decided.proof.as_ref());
        history::append(&mut batch, &mut tip.history, &block);
        let contents = decided.contents.filter(|_| !block.is_empty());
        let unwritten = contents.and_then(|contents| behind::Unwritten::of(tip.height, contents, decided.transactions));
        let now = contents.filter(|_| unwritten.is_none());
        let table = now.map(|contents| self.put_contents(&mut batch, tip.height, contents)).transpose()?.flatten();
        if now.is_none() && !block.is_empty() && !decided.transactions.is_empty() {
            unfinished::put_body(&mut batch, tip.height, decided.transactions);
        }
        if contents.is_some() || block.is_empty() {
            // Only a node that has gone ahead can have marked it, and a needless delete would slow every scan.
            if self.ahead.read().top >= tip.height {
                batch.delete(key(ahead::MISSING, tip.height));
            }
        } else {
            batch.put(key(ahead::MISSING, tip.height), []);
        }
        self.put_transactions(&mut batch, tip.height, decided.listing, contents, |_| Ok(true))?;
        Ok(Staged { batch, table, unwritten, record: decided.record, tip, pruned: false, forgets: false })
    }

    pub(crate) fn commit(self: &Arc<Self>, staged: Staged) -> Result<()> {
        let Staged { mut batch, table, unwritten, record, mut tip, pruned, forgets } = staged;
        self.await_writer()?;
        let (_writing, before) = (self.writing_tip.lock(), self.tip());
        let before = before.as_deref().filter(|before| before.has_blocks());
        for validators in [before.is_none().then(|| self.tip()).flatten().as_deref(), Some(&tip)]
            .into_iter()
            .flatten()
            .map(|tip| &tip.validators)
        {
            if before.is_none_or(|before| before.validators != *validators) {
                batch.put(validators_key(&validators.digest()), validators.to_bytes());
            }
        }

        if self.contradicts_ahead(&record)? {
            self.drop_ahead(tip.height)?;
        }
        self.genesis.lock().move_to(&mut batch);

        // Older blocks or transactions may have been filled in since the block was staged.
        if let Some(before) = before {
            if !pruned {
                tip.earliest = before.earliest;
            }
            if !forgets {
                tip.remembers_from = before.remembers_from;
            }
        }
        batch.put(TIP, tip.to_bytes());
        table.map(|table| self.db.adopt(table)).transpose()?;
        if let Some(unwritten) = unwritten {
            self.write_behind(unwritten);
        }
        self.db.write(batch)?;
        let earliest = tip.earliest;
        *self.tip.write() = Some(Arc::new(tip));
        self.changes.send_replace(());
        if pruned { self.reclaim(earliest) } else { Ok(()) }
    }
}
