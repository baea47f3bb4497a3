//! The handle on a sampler.

use std::{sync::Arc, time::Duration};

use super::{
    books::Books,
    options::SamplerOptions,
    reports::{BlockReport, SamplerStatus},
};
use crate::{
    chain::Block,
    client::{
        error::{ClientError, Result, if_possible},
        front::Client,
    },
    da::{Roots, Sample},
};

/// How long the servers get, at the start, to show that theirs is the chain that the store holds.
const CHECK_AT_START: Duration = Duration::from_secs(3);

/// Follows a chain, samples every block, and gives out only what it has verified. Clones share it.
#[derive(Clone)]
pub struct Sampler(pub(super) Arc<Books>);

impl Sampler {
    /// Opens or makes the store. Nothing is sampled until [`Self::run`].
    pub async fn open(client: Client, options: SamplerOptions) -> Result<Self> {
        options.sampling.check()?;
        let books = Books::open(client, options).await?;
        let is_new = books.state.lock().progress.is_blank();
        if !is_new && let Ok(checked) = tokio::time::timeout(CHECK_AT_START, books.check_store()).await {
            if_possible(checked)?;
        }
        Ok(Self(books.into()))
    }

    /// Follows and samples until something makes that unsafe: a fork, expired trust, or a failing store.
    /// Call it once; drop the future to stop.
    pub async fn run(&self) -> ClientError {
        let Err(error) = tokio::select! {
            stopped = self.0.follow() => stopped,
            stopped = self.0.catch_up() => stopped,
            stopped = self.0.view().watch_for_fraud() => stopped,
            stopped = self.0.sample_open_blocks() => stopped,
        };
        self.0.state.lock().cannot_follow = Some(error.to_string());
        error
    }

    /// As `from_height`, for a new sampler that has not run yet.
    pub(crate) fn start_at(&self, height: u64) {
        self.0.state.lock().progress.tally.start = height;
    }

    /// The client that it asks through.
    pub fn client(&self) -> &Client {
        &self.0.client
    }

    /// Where it stands.
    pub fn status(&self) -> SamplerStatus {
        self.0.status()
    }

    /// The verdict on a height, with no look at the chain.
    pub(crate) fn known_report(&self, height: u64) -> Result<BlockReport> {
        self.0.report(height)
    }

    /// The block whose cells it has drawn at this height.
    pub(crate) fn sampled_block(&self, height: u64) -> Result<Option<Block>> {
        Ok(self.0.store.trial(height)?.map(|trial| trial.block))
    }

    /// The roots and samples that it holds for a block.
    pub(crate) fn held(&self, height: u64) -> Result<Option<(Roots, Vec<Sample>)>> {
        self.0.held(height)
    }

    /// The whole rows that it holds of this very block.
    pub(crate) fn held_rows(&self, block: &Block) -> Result<Vec<u16>> {
        let trial = self.0.store.trial(block.height())?.filter(|trial| trial.block == *block);
        Ok(trial.map(|trial| trial.held_rows()).unwrap_or_default())
    }

    /// One of them, as the value of `/row`.
    pub(crate) fn held_row(&self, block: &Block, index: u16) -> Result<Option<Vec<u8>>> {
        // Held throughout, so that no other block takes this one's place between the two reads.
        let _state = self.0.current()?;
        if !self.held_rows(block)?.contains(&index) {
            return Ok(None);
        }
        Ok(self.0.store.row(block.height(), index)?)
    }

    /// Completes at the next change of any verdict, or of the head.
    pub(crate) fn next_change(&self) -> impl Future<Output = ()> + use<> {
        self.0.next_change()
    }
}
