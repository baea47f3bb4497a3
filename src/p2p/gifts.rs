//! Samplers that reach a storage node through its data port, as web pages do: calling them, and taking what they give.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use tokio::time::timeout;

use super::exchange::{Exchange, Wanted};
use crate::{
    chain::{
        Block,
        gift::{Call, Gift},
    },
    client::{
        ClientError,
        error::{Result, unproved},
    },
    da::{Axis, ProofError, Repair, Roots, RowProof, Sample, SampleProofs},
    light::Testimony,
    port::calls::{Arrival, Given},
    store::ledger::LedgerStore,
};

const AT_ONCE: usize = 8;
const TURN: Duration = Duration::from_secs(10);

fn samples_in(gift: &Gift, roots: &Roots) -> std::result::Result<Vec<Sample>, ProofError> {
    let mut samples = Vec::new();
    if !gift.samples.is_empty() {
        samples = SampleProofs::from_bytes(&gift.samples, roots.width())?.verify_any(roots)?;
    }
    if !gift.row.is_empty() {
        let index = gift.row_index.try_into().map_err(|_| ProofError::Malformed("the square has no such row"))?;
        samples.extend(RowProof::from_bytes(&gift.row, roots.width())?.verify(roots, index)?.samples());
    }
    Ok(samples)
}

impl Exchange {
    pub(super) fn call_on_the_port(&self, block: &Block, repair: Option<&Repair>) -> Result<()> {
        let Some(port) = &self.port else { return Ok(()) };
        let rows = 0..block.square().width.extended();
        let has_rows = rows.filter(|&row| repair.is_some_and(|repair| repair.has_passed(Axis::Row, row)));
        port.call(Call {
            height: block.height(),
            data_root: block.square().data_root.0.into(),
            has_roots: self.known_roots(block)?.is_some(),
            has_rows: has_rows.map(|row| row as u32).collect(),
        });
        Ok(())
    }

    pub(super) async fn take_gifts(&self, store: &LedgerStore) -> Result<Infallible> {
        let Some(mut gifts) = self.port.as_ref().map(|port| port.gifts()) else { return std::future::pending().await };
        let take = |(given, answer): Arrival| async move {
            match timeout(TURN, self.take_gift(store, given)).await {
                Ok(Err(error)) if self.role.cannot_survive(&error) => return Err(error),
                Ok(outcome) => _ = answer.send(outcome),
                Err(_) => {}
            }
            Ok(())
        };
        let mut taken = stream::poll_fn(|context| gifts.poll_recv(context)).map(take).buffer_unordered(AT_ONCE);
        while taken.next().await.transpose()?.is_some() {}
        Err(ClientError::Input("the data port's gifts go to another task".into()))
    }

    /// Returns how many shares went to a search.
    async fn take_gift(&self, store: &LedgerStore, Given { gift, testimony }: Given) -> Result<usize> {
        if let Some(testimony) = testimony {
            self.hear_of(store, &testimony, gift.height).await?;
        }
        let sought = self.inboxes.lock().get(&gift.height).map(|(block, _)| *block);
        let Some(block) = sought.filter(|_| !gift.samples.is_empty() || !gift.row.is_empty()) else { return Ok(0) };
        let roots = self.roots_for(&gift, block).await?;
        let samples = samples_in(&gift, &roots).map_err(unproved)?;
        self.deliver(&block, (roots, samples.clone())).await;
        let count = samples.len();
        // Pages that reach different nodes must still add up to a square.
        self.pass_back(&block, samples.into_iter().collect(), None).await;
        Ok(count)
    }

    /// A block that a sampler was shown, and this node perhaps never will be.
    async fn hear_of(&self, store: &LedgerStore, testimony: &Testimony, height: u64) -> Result<()> {
        if testimony.block(height).is_none() {
            return Err(unproved("the header names no block at that height"));
        }
        if self.with_intake(store, |intake| intake.wanted(height)) != height {
            return Ok(());
        }
        match self.view().hear_from_stranger(testimony).await?.run(testimony, height) {
            Some(heights) => self.take(store, testimony, heights).await,
            None => Ok(()),
        }
    }

    async fn roots_for(&self, gift: &Gift, block: Block) -> Result<Arc<Roots>> {
        if let Some(roots) = self.known_roots(&block)? {
            return Ok(roots);
        }
        let roots = Roots::in_any_order(&gift.roots, &block.square()).map_err(unproved)?;
        let roots = Arc::new(self.role.client().reader.in_order(&block, roots).await?);
        let mut all = self.wanted.lock();
        let wanted = all.get_or_insert_mut(block.height(), || Wanted::new(block));
        if wanted.block != block {
            *wanted = Wanted::new(block);
        }
        wanted.roots = Some(roots.clone());
        Ok(roots)
    }
}
