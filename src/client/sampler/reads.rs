//! What a sampler gives out: data from blocks that it has found available.

use std::{ops::RangeInclusive, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{handle::Sampler, reports::BlockReport};
use crate::{
    chain::Block,
    client::{
        error::{ClientError, Result},
        reads::{blobs::BlockBlobs, follower::Follower, reader::BlockPage},
        view::driver::View,
    },
    da::{self, Namespace},
    light::Verdict,
};

/// How long a read waits for a verdict that is pending.
const PATIENCE: Duration = Duration::from_secs(10);
const PAGE_BLOCKS: usize = 256;

impl Sampler {
    pub(super) fn check_covers(&self, height: u64) -> Result<()> {
        View::check_height(height)?;
        let start = self.0.state.lock().progress.tally.start;
        if height < start {
            return Err(ClientError::Pruned(format!("this sampler answers for the heights from {start}")));
        }
        Ok(())
    }

    /// The verdict on a committed block, as it stands now.
    pub async fn report(&self, height: u64) -> Result<BlockReport> {
        let view = self.0.view();
        self.check_covers(height)?;
        view.check_trust()?;
        if view.check_not_void(height).is_ok() {
            view.check_not_disowned()?;
        }
        let is_learnt = height < self.0.state.lock().progress.tally.end();
        if !is_learnt && height > view.head_height() && view.check_not_void(height).is_ok() {
            self.0.poke.notify_one();
            let latest = view.latest().await?.height();
            if height > latest && view.check_not_void(height).is_ok() {
                return Err(ClientError::NotYetCommitted(format!(
                    "height {height} is not committed yet; the latest is {latest}"
                )));
            }
        }
        self.0.report(height)
    }

    /// The heights of the newest blocks with messages, newest first.
    pub(crate) fn newest_with_messages(&self, most: usize) -> Result<Vec<u64>> {
        self.0.store.newest_trials().take(most).map(|trial| Ok(trial?.block.height())).collect()
    }

    /// The report on a height that is available or skipped. Waits a little for a pending one.
    async fn passed(&self, height: u64) -> Result<BlockReport> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let (changed, report) = (self.next_change(), self.report(height).await?);
            self.0.view().check_not_void(height)?;
            match report.verdict {
                Verdict::Available | Verdict::Skipped => return Ok(report),
                Verdict::Pending if timeout_at(deadline, changed).await.is_ok() => {}
                Verdict::Pruned => {
                    return Err(ClientError::Pruned(report.reason.unwrap_or_default().replacen("pruned: ", "", 1)));
                }
                _ => {
                    if let Some(ClientError::Unreachable { server, cause }) =
                        self.0.state.lock().setbacks.passing_fault(height)
                    {
                        return Err(ClientError::Unreachable { server: server.clone(), cause: cause.clone() });
                    }
                    let reason = report.reason.unwrap_or_else(|| "it has not been sampled yet".into());
                    let reason = reason.trim_start_matches("unavailable: ");
                    return Err(ClientError::Unavailable(format!("block {height}: {reason}")));
                }
            }
        }
    }

    /// The block at `height` if it is available, to read from through [`Self::client`]. Waits a little for a pending one.
    pub async fn available(&self, height: u64) -> Result<Block> {
        let report = self.passed(height).await?;
        let block = match report.block {
            _ if report.verdict == Verdict::Skipped => None,
            Some(block) => Some(block),
            None => self.recall(height, height).await?.blocks.pop(),
        };
        Ok(block.unwrap_or_else(|| Block::empty(height)))
    }

    /// Blocks whose samples are gone, from the history. Unless they are the very ones that were sampled, that is done again.
    async fn recall(&self, from: u64, to: u64) -> Result<BlockPage<Block>> {
        let (books, reader) = (&self.0, &self.0.client.reader);
        let testimony = books.view().settle(&(from..to + 1)).await?;
        let page = reader.page(&testimony, from..=to)?;
        if books.current()?.progress.tally.has_sampled(&testimony, &(from..page.last_height + 1)) {
            return Ok(page);
        }
        let (sampling, one_of) = (books.options.sampling, books.options.one_of);
        let follower = Follower { reader: reader.clone(), sampling, one_of, secret: books.secret };
        follower.keep_available(from, page).await
    }

    /// The block at `height`, whatever its verdict. A skipped one is empty.
    pub(crate) async fn known_block(&self, height: u64) -> Result<Block> {
        match self.report(height).await?.block.filter(|_| !self.0.client.reader.skips(height)) {
            Some(block) => Ok(block),
            None => self.0.client.block(height).await,
        }
    }

    /// A block's roots, from the store if they are there.
    pub(crate) async fn roots(&self, block: &Block) -> Result<da::Roots> {
        match self.held(block.height())?.filter(|(roots, _)| roots.id() == block.square()) {
            Some((roots, _)) => Ok(roots),
            None if block.is_empty() => Ok(da::Roots::empty()),
            None => self.0.client.roots(block).await,
        }
    }

    /// The blocks with messages from the first of `heights`, for as long as every height is available.
    pub(crate) async fn available_blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        let (from, to) = heights.into_inner();
        if from > to {
            return Err(ClientError::Input(format!("{from} to {to} is not a range of heights")));
        }
        self.passed(from).await?;
        let last_height = {
            let (state, docket) = (self.0.current()?, self.0.view().docket());
            let tally = &state.progress.tally;
            let last_height = to.min(tally.available_through(&docket, from));
            if last_height < from {
                return Err(ClientError::Unavailable(format!("block {from} has just been taken back")));
            }
            let kept_until = tally.kept_until(from);
            if from < kept_until {
                return self.kept_blocks(from, last_height.min(kept_until - 1));
            }
            last_height
        };
        self.recall(from, last_height).await
    }

    fn kept_blocks(&self, from: u64, to: u64) -> Result<BlockPage<Block>> {
        let trials = self.0.store.trials_in(from..to + 1).take(PAGE_BLOCKS + 1);
        let mut blocks = trials.map(|trial| Ok(trial?.block)).collect::<Result<Vec<_>>>()?;
        let next_page = blocks.split_off(blocks.len().min(PAGE_BLOCKS)).pop();
        blocks.retain(|block| !self.0.client.reader.skips(block.height()));
        Ok(BlockPage { last_height: next_page.map_or(to, |next| next.height() - 1), blocks })
    }

    /// As [`crate::client::Client::range`], but ending before the first height that is not available.
    pub async fn range(&self, namespace: Namespace, heights: RangeInclusive<u64>) -> Result<BlockPage<BlockBlobs>> {
        self.0.client.reader.range_in(&self.available_blocks(heights).await?, namespace).await
    }
}
