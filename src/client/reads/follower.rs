//! Going through a chain in order, sampling each block before it is read: for a reader with no sampler beside it.

use std::{num::NonZeroU32, ops::RangeInclusive, time::Duration};

use futures::{StreamExt, stream};

use super::{
    reader::{BlockPage, Reader},
    sampling::Sampling,
};
use crate::{
    chain::Block,
    client::{
        error::{ClientError, Result, if_possible},
        platform::tasks::sleep,
    },
    da::{self, Cell, Hash},
};

const POLL: Duration = Duration::from_millis(100);

/// Samples with cells that follow from a secret, so that a retry, or a restart with the same secret, never draws again.
#[derive(Clone)]
pub(crate) struct Follower {
    pub(crate) reader: Reader,
    pub(crate) sampling: Sampling,
    pub(crate) one_of: Option<NonZeroU32>,
    pub(crate) secret: [u8; 32],
}

impl Follower {
    /// The cells and the whole rows to ask for.
    pub(crate) fn draw(&self, block: &Block) -> (Vec<Cell>, Vec<u16>) {
        let commitment = block.to_bytes();
        let mut draws = (0u64..).map(|n| Hash::of_parts(&[&self.secret, &n.to_be_bytes(), &commitment]).0);
        let mut random =
            || draws.next().map_or(0, |bytes| u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]));
        let width = block.square().width;
        let cells = self.sampling.draw_with(width, &mut random);
        (cells, da::draw_rows(width, self.one_of.map_or(0, |samplers| da::rows_for(width, samplers)), random))
    }

    pub(crate) async fn check(&self, block: Block) -> Result<()> {
        let (mut cells, mut rows) = self.draw(&block);
        self.reader.ask_for(&block, &mut cells, &mut rows).await
    }

    /// The blocks with messages from the first of `heights`, ending before the first that is not available.
    pub(crate) async fn available_blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        let from = *heights.start();
        let page = self.keep_available(from, self.reader.blocks(heights).await?).await?;
        for &height in self.reader.options.skip.range(from..=page.last_height) {
            if if_possible(self.is_sound(height).await)? == Some(true) {
                tracing::warn!(
                    "block {height} is available, and is skipped all the same: what it holds is left out here, and counts for others"
                );
            }
        }
        Ok(page)
    }

    /// Whether a height holds messages that nothing speaks against.
    async fn is_sound(&self, height: u64) -> Result<bool> {
        if self.reader.view.docket().at(height).is_some() {
            return Ok(false);
        }
        match self.reader.view.about(height).await?.block(height).filter(|block| !block.is_empty()) {
            Some(block) => self.check(block).await.map(|()| true),
            None => Ok(false),
        }
    }

    /// Ends a page that starts at `from` before its first block that is not available.
    pub(in crate::client) async fn keep_available(
        &self,
        from: u64,
        mut page: BlockPage<Block>,
    ) -> Result<BlockPage<Block>> {
        let mut checks = stream::iter(page.blocks.clone())
            .map(|block| async move { (block.height(), self.check(block).await) })
            .buffered(8);
        while let Some((height, outcome)) = checks.next().await {
            match outcome {
                Ok(()) => {}
                Err(error) if height == from => return Err(error),
                Err(_) => {
                    page.last_height = height - 1;
                    break;
                }
            }
        }
        page.blocks.retain(|block| block.height() <= page.last_height);
        Ok(page)
    }
}

impl Reader {
    /// Repeats `step` until it succeeds, or fails for good. A time-out or a refusal only makes it wait.
    pub(crate) async fn patiently<T, F: Future<Output = Result<T>>>(&self, mut step: impl FnMut() -> F) -> Result<T> {
        let mut said = None;
        loop {
            let error = match step().await {
                Err(error) if !error.is_final() && !matches!(error, ClientError::Pruned(_) | ClientError::Input(_)) => {
                    error
                }
                outcome => return outcome,
            };
            if matches!(error, ClientError::NotYetCommitted(_)) && !error.is_about_the_clock() {
                sleep(POLL).await;
                self.await_next_block().await;
                continue;
            }
            if said.replace(error.kind()) != Some(error.kind()) {
                tracing::warn!(%error, "waiting");
            }
            sleep(5 * POLL).await;
        }
    }

    /// Waits until another block is likely to be there.
    pub(crate) async fn await_next_block(&self) {
        self.view.await_block(self.view.head_height(), POLL).await;
    }
}
