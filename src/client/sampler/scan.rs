//! Learning which block each height holds, and drawing its cells.
//!
//! New heights are taken header by header, and each header is held to the history that the one
//! before it implies. A long gap comes through the history instead, which takes one header.

use std::{convert::Infallible, ops::Range, time::Instant};

use futures::{StreamExt, stream};
use tokio::time::{sleep, timeout};

use super::{Open, Sampler};
use crate::{
    chain::Block,
    client::{ClientError, Result, witness::Witness},
    store::sampler::Trial,
};

/// A gap of up to this many heights is walked header by header.
const WALK: u64 = 64;
/// After a longer one, this many of the newest heights are scanned first.
const NEWEST_FIRST: u64 = 256;
/// Catching up waits while this many blocks are still to be sampled.
const MAX_OPEN: usize = 2048;

impl Sampler {
    /// Keeps up with the head.
    pub(super) async fn follow(&self) -> Result<Infallible> {
        let mut witness = Witness::default();
        loop {
            let outcome = self.advance(&mut witness).await;
            let problem = outcome.as_ref().err().map(ToString::to_string);
            let before = std::mem::replace(&mut self.0.state.lock().problem, problem.clone());
            match outcome {
                Err(error) if error.stops_following() => return Err(error),
                Err(error) if before != problem => tracing::warn!(%error, "cannot follow the chain just now"),
                _ => {}
            }
            _ = timeout(self.0.options.poll_interval * if problem.is_some() { 5 } else { 1 }, self.0.poke.notified())
                .await;
        }
    }

    async fn advance(&self, witness: &mut Witness) -> Result<()> {
        let client = &self.0.client;

        let head = client.latest().await?;
        let (start, followed) = {
            let mut state = self.0.state.lock();
            state.head = state.head.max(head.height());
            (state.progress.start, state.progress.scanned.last().map_or(0, |range| range.end))
        };
        let mut from = start.max(followed);
        if head.height() > from.saturating_add(WALK) {
            // A header that is being withheld must not be got round through the history: no fraud could be proved under it.
            match if followed > start { self.walk(from..from + 1, witness).await } else { Ok(()) } {
                Ok(()) | Err(ClientError::Pruned(_)) => from = head.height(),
                Err(error) => return Err(error),
            }
        }
        self.walk(from..head.height() + 1, witness).await?;
        self.forget_old()
    }

    /// Takes each of these heights from its own signed header.
    async fn walk(&self, heights: Range<u64>, witness: &mut Witness) -> Result<()> {
        let mut signed = stream::iter(heights).map(|height| self.0.client.signed_block(height)).buffered(4);
        while let Some(signed) = signed.next().await.transpose()? {
            witness.see(&self.0.client, &signed).await?;
            let (block, height) = (signed.block, signed.block.height());
            self.0.store.keep_signed_block(height, &prost::Message::encode_to_vec(&signed.to_wire()))?;
            self.record(height..height + 1, Vec::from_iter((!block.is_empty()).then_some(block)))?;
        }
        Ok(())
    }

    /// Fills the gaps below the head: the newest heights first, then from the oldest up.
    pub(super) async fn catch_up(&self) -> Result<Infallible> {
        let (mut witness, mut newest_scanned, mut complained) = (Witness::default(), 0, None);
        loop {
            let changed = self.next_change();
            let Some(gap) = self.next_gap(&mut newest_scanned) else {
                changed.await;
                continue;
            };
            let scanned = match self.0.options.every_header {
                true => self.walk(gap.start..gap.end.min(gap.start + WALK), &mut witness).await,
                false => self.scan_history(gap.clone()).await,
            };
            match scanned {
                Ok(()) => {}
                Err(error) if error.stops_following() => return Err(error),
                Err(error) => {
                    if complained.replace(gap.start) != Some(gap.start) {
                        tracing::warn!(%error, "cannot catch up from height {}; --from-height starts later", gap.start);
                    }
                    sleep(10 * self.0.options.poll_interval).await;
                }
            }
        }
    }

    fn next_gap(&self, newest_scanned: &mut u64) -> Option<Range<u64>> {
        let state = self.0.state.lock();
        let known = state.progress.start..state.progress.scanned.last()?.end.max(state.progress.start);
        let gaps: Vec<_> = state.progress.scanned.gaps(&known).collect();
        let (oldest, newest) = (gaps.first()?, gaps.last()?);
        if newest.end > *newest_scanned && !self.0.options.every_header {
            *newest_scanned = newest.end;
            return Some(newest.start.max(newest.end.saturating_sub(NEWEST_FIRST))..newest.end);
        }
        (state.open.range(..oldest.start).count() < MAX_OPEN).then(|| oldest.clone())
    }

    async fn scan_history(&self, gap: Range<u64>) -> Result<()> {
        let head = self.0.client.newest_trusted().await?;
        let page = self.0.client.history_under(&head, gap.start..=gap.end - 1).await?.1;
        self.record(gap.start..page.heights().end() + 1, page.blocks().to_vec())
    }

    /// Draws the cells of each block, and stores them before anyone is asked for them.
    fn record(&self, heights: Range<u64>, blocks: Vec<Block>) -> Result<()> {
        let mut state = self.0.state.lock();
        let new = blocks.into_iter().filter(|block| !state.progress.scanned.contains(&block.height()));
        let trial = |block: Block| {
            let drawn = self.0.options.sampling.draw(block.square().width);
            Trial { block, missing: drawn.clone(), drawn, bytes_downloaded: 0, failure: None }
        };
        let (trials, mut progress): (Vec<_>, _) = (new.map(trial).collect(), state.progress.clone());
        progress.scanned.insert(heights);
        self.0.store.begin(&progress, &trials)?;
        state.progress = progress;
        state.open.extend(
            trials.iter().map(|trial| (trial.block.height(), Open { due: Instant::now(), failures: 0, busy: false })),
        );
        self.0.changed.send_replace(());
        Ok(())
    }

    /// Drops what has left the window, an eighth of a window at a time.
    fn forget_old(&self) -> Result<()> {
        let (mut state, window) = (self.0.state.lock(), self.0.options.window);
        let (start, floor) = (state.progress.start, state.progress.floor);
        // A skipped block keeps its trial, for the day when it is no longer skipped.
        let first_open = state.open.first_key_value().map_or(u64::MAX, |(height, _)| *height);
        let end = (self.available_through(&state, start) + 1).saturating_sub(window).min(first_open);
        if end > floor.max(start) + window / 8 {
            state.progress.floor = end;
            self.0.store.forget(&state.progress, floor.max(start)..end)?;
        }
        Ok(())
    }
}
