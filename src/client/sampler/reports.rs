//! What a sampler says of itself, and of each block.

use super::books::Books;
use crate::{
    chain::Block,
    client::error::Result,
    da::{self, Cell, Hash, Width},
    light::Verdict,
};

/// Where a sampler stands.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct SamplerStatus {
    /// The chain's id.
    pub chain_id: String,
    /// The first height that it answers for.
    pub start_height: u64,
    /// The newest header whose history is verified.
    pub head_height: u64,
    /// Every block from the start up to this one is available.
    pub accepted_height: u64,
    /// The heights up to the head that have no verdict yet.
    pub pending: u64,
    /// The blocks whose samples were withheld.
    pub unavailable: u64,
    /// The first height that is proved fraudulent.
    pub invalid_from: Option<u64>,
    /// The bytes of query values received since it started.
    pub bytes_downloaded: u64,
    /// The peers that it is connected to.
    pub peers: usize,
    /// Why it cannot follow the chain just now.
    pub problem: Option<String>,
}

/// A block's verdict, with the details that are still in the window.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct BlockReport {
    /// The block's height.
    pub height: u64,
    /// The verdict.
    pub verdict: Verdict,
    /// Why it is not available.
    pub reason: Option<String>,
    /// The width of its original square.
    pub square_width: Option<Width>,
    /// Its data root.
    pub data_root: Option<Hash>,
    /// The cells drawn, once they have been asked for. An empty block needs none.
    pub samples: Vec<Cell>,
    /// Those that have not come.
    pub missing: Vec<Cell>,
    /// The chance that a square that cannot be rebuilt would have been exposed.
    pub confidence: Option<f64>,
    /// The bytes of query values received for its roots and samples.
    pub bytes_downloaded: u64,
    #[serde(skip)]
    pub(super) block: Option<Block>,
}

impl Books {
    pub(super) fn status(&self) -> SamplerStatus {
        let (view, state) = (self.view(), self.state.lock());
        let (tally, docket) = (&state.progress.tally, view.docket());
        let head = view.head_height().max(tally.end().saturating_sub(1));
        let unscanned: u64 = tally.gaps(&docket, head + 1).iter().map(|gap| gap.end - gap.start).sum();
        let unavailable = tally.open(&docket).filter(|(_, has_failed)| *has_failed).count() as u64;
        SamplerStatus {
            chain_id: state.progress.chain_id.clone(),
            start_height: tally.start,
            head_height: head,
            accepted_height: tally.available_through(&docket, tally.start),
            pending: unscanned + tally.open(&docket).count() as u64 - unavailable,
            unavailable,
            invalid_from: docket.void_from(),
            bytes_downloaded: self.client.bytes_downloaded(),
            peers: view.peers().map_or(0, |peers| peers.count()),
            problem: state.cannot_follow.clone().or_else(|| state.cannot_catch_up.clone()),
        }
    }

    pub(super) fn report(&self, height: u64) -> Result<BlockReport> {
        // Held throughout, so that a trial that is being forgotten is not taken for an empty block.
        let state = self.current()?;
        let (tally, trial) = (&state.progress.tally, self.store.trial(height)?);
        let verdict = tally.verdict(&self.view().docket(), height);
        let is_known_empty = verdict == Verdict::Available && tally.kept_until(height) > height;
        let block = trial.as_ref().map(|trial| trial.block).or(is_known_empty.then(|| Block::empty(height)));
        let failure = trial.as_ref().and_then(|trial| trial.failure.clone());
        let reason = match verdict {
            Verdict::Invalid => self.view().check_not_void(height).err().map(|fraud| fraud.to_string()),
            Verdict::Unavailable => failure.clone(),
            _ => None,
        };
        // Cells that have not been asked for stay secret.
        let asked = trial.filter(|trial| trial.bytes_downloaded > 0 || failure.is_some() || trial.missing.is_empty());
        let sampled = |width| asked.as_ref().map_or(1.0, |trial| da::confidence(width, trial.drawn.len()));
        let square = block.map(|block| block.square());
        Ok(BlockReport {
            height,
            verdict,
            reason,
            square_width: square.map(|square| square.width),
            data_root: square.map(|square| square.data_root),
            confidence: square.filter(|_| verdict == Verdict::Available).map(|square| sampled(square.width)),
            bytes_downloaded: asked.as_ref().map_or(0, |trial| trial.bytes_downloaded),
            samples: asked.as_ref().map(|trial| trial.drawn.clone()).unwrap_or_default(),
            missing: asked.map(|trial| trial.missing).unwrap_or_default(),
            block,
        })
    }
}
