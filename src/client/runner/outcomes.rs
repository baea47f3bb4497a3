//! Finding what became of messages.

use std::collections::HashMap;

use super::run::Runner;
use crate::{
    apps::{Ignored, Reply, message::Signed},
    client::{
        error::{ClientError, Result},
        submit::{receipt::Receipt, submitter::LIFETIME},
    },
    da::Blob,
    store::app::Outcomes,
};

/// What became of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The block that holds it.
    pub height: u64,
    /// Its first share in that block's square.
    pub index: u32,
    /// Why it had no effect, if it had none.
    pub ignored: Option<Ignored>,
    /// What the application had to say, if it had one.
    pub reply: Reply,
}

impl Outcome {
    fn of(block: &Outcomes, height: u64, index: u32) -> Self {
        let outcome = block.of(index);
        Self { height, index, ignored: outcome.clone().err(), reply: outcome.unwrap_or_default() }
    }
}

impl Runner {
    /// Runs up to the block of a transaction's receipt, and gives one for each of its messages.
    pub(crate) async fn outcomes(&mut self, messages: &[Blob], receipt: &Receipt) -> Result<Vec<Outcome>> {
        self.sync_to(receipt.height).await?;
        let block = self.store.outcomes(receipt.height)?;
        let own = receipt.blobs.iter().map(|blob| Outcome::of(&block, receipt.height, blob.place.index));
        let mut own: Vec<_> = own.take(messages.len()).collect();
        // Anyone can copy a message that waits, and then it is the first copy that counts.
        if own.len() < messages.len() || own.iter().any(|outcome| outcome.ignored.is_some()) {
            own = self.first_copies(messages, receipt.height).await?.unwrap_or(own);
        }
        if own.len() < messages.len() {
            return Err(ClientError::NotFound(format!("block {} does not hold every message", receipt.height)));
        }
        Ok(own)
    }

    /// Runs up to `height`, and looks for the messages of one transaction in the blocks up to there.
    /// `None` unless all are found.
    pub(crate) async fn first_copies(&mut self, messages: &[Blob], height: u64) -> Result<Option<Vec<Outcome>>> {
        self.sync_to(height).await?;
        let Some((first, signed)) = messages.first().and_then(|first| Some((first, Signed::parse(first.data())?)))
        else {
            return Ok(None);
        };
        let mut found: HashMap<_, Option<Outcome>> =
            messages.iter().map(|message| (&message.data()[..], None)).collect();
        let (mut from, last) = (signed.last_height.saturating_sub(LIFETIME) + 1, signed.last_height.min(height));
        while from <= last && found.values().any(Option::is_none) {
            let page = self.client.range(first.namespace(), from..=last).await?;
            for block in &page.blocks {
                let outcomes = self.store.outcomes(block.height)?;
                for blob in &block.blobs {
                    if let Some(outcome) = found.get_mut(&blob.data()[..]) {
                        outcome.get_or_insert_with(|| Outcome::of(&outcomes, block.height, blob.index()));
                    }
                }
            }
            from = page.last_height + 1;
        }
        Ok(messages.iter().map(|message| found[&message.data()[..]].clone()).collect())
    }

    /// Whether the store still tells why the messages of that block had no effect.
    pub(crate) fn vouches_for(&self, height: u64) -> bool {
        height >= self.progress.undo_from
    }

    /// What became of the blobs at these shares of a block. Any share that is not known to have had no effect
    /// counts as having had one, so take them from the instance's own blobs.
    pub(crate) fn outcomes_at(&self, height: u64, indexes: impl Iterator<Item = u32>) -> Result<Vec<Outcome>> {
        if height > self.height() {
            return Err(ClientError::NotYetCommitted(format!("block {height} has not been run yet")));
        }
        if !self.vouches_for(height) {
            return Err(ClientError::Pruned(format!("the outcomes of block {height} are not kept")));
        }
        let block = self.store.outcomes(height)?;
        Ok(indexes.map(|index| Outcome::of(&block, height, index)).collect())
    }
}
