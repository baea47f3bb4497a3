//! What a sampler says of itself, and of each block.

use std::num::NonZeroU32;

use super::{books::Books, setbacks::WHEN_PRUNED};
use crate::{
    chain::Block,
    client::error::Result,
    da::{self, Cell, Hash, Width},
    light::Verdict,
};

/// With more heights pending than this, a sampler is catching up.
const KEEPING_UP: u64 = 64;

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
    /// The heights that it cannot sample because no server keeps them.
    pub pruned: u64,
    /// The time since the head's, by this machine's clock.
    pub head_age_seconds: Option<u64>,
    /// Whether more than 64 heights are pending.
    pub catching_up: bool,
    /// How many honest samplers it counts on. `None`: it draws cells only.
    pub one_of: Option<NonZeroU32>,
    /// The whole rows that it keeps, of all blocks.
    pub rows_held: u64,
    /// The bytes of their shares.
    pub row_bytes_held: u64,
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
    /// The whole rows drawn, once the block has been asked for.
    pub rows: Vec<u16>,
    /// Those that have not come.
    pub missing_rows: Vec<u16>,
    /// The chance that [as many samplers as it counts on](SamplerStatus::one_of), each with as many rows, hold the square.
    pub recovery_chance: Option<f64>,
    /// The bytes of query values received for its roots, samples and rows.
    pub bytes_downloaded: u64,
    #[serde(skip)]
    pub(super) block: Option<Block>,
}

impl Books {
    pub(super) fn status(&self) -> SamplerStatus {
        let (view, state) = (self.view(), self.state.lock());
        let (tally, docket) = (&state.progress.tally, view.docket());
        let head = view.head_height().max(tally.end().saturating_sub(1));
        let (mut pending, mut unavailable, mut pruned) = (0, 0, 0);
        for gap in tally.gaps(&docket, head + 1) {
            let lost = state.setbacks.pruned_among(&gap);
            (pruned, pending) = (pruned + lost, pending + (gap.end - gap.start - lost));
        }
        for (height, has_failed) in tally.open(&docket) {
            match (state.setbacks.is_pruned(height), has_failed) {
                (true, _) => pruned += 1,
                (false, true) => unavailable += 1,
                (false, false) => pending += 1,
            }
        }
        SamplerStatus {
            chain_id: state.progress.chain_id.clone(),
            start_height: tally.start,
            head_height: head,
            accepted_height: tally.available_through(&docket, tally.start),
            pending,
            unavailable,
            invalid_from: docket.void_from(),
            bytes_downloaded: self.client.bytes_downloaded(),
            peers: view.peer_count(),
            problem: state
                .cannot_follow
                .clone()
                .or_else(|| state.setbacks.problem())
                .or_else(|| state.cannot_catch_up.clone()),
            pruned,
            head_age_seconds: view.head_age().map(|age| age.as_secs()),
            catching_up: pending > KEEPING_UP,
            one_of: self.options.one_of,
            rows_held: state.holdings.rows,
            row_bytes_held: state.holdings.bytes,
        }
    }

    pub(super) fn report(&self, height: u64) -> Result<BlockReport> {
        // Held throughout, so that a trial that is being forgotten is not taken for an empty block.
        let state = self.current()?;
        let (tally, trial) = (&state.progress.tally, self.store.trial(height)?);
        let verdict = match tally.verdict(&self.view().docket(), height) {
            Verdict::Pending | Verdict::Unavailable if state.setbacks.is_pruned(height) => Verdict::Pruned,
            verdict => verdict,
        };
        let is_known_empty = verdict == Verdict::Available && tally.kept_until(height) > height;
        let block = trial.as_ref().map(|trial| trial.block).or(is_known_empty.then(|| Block::empty(height)));
        let failure = trial.as_ref().and_then(|trial| trial.failure.clone());
        let reason = match verdict {
            Verdict::Invalid => self.view().check_not_void(height).err().map(|fraud| fraud.to_string()),
            Verdict::Unavailable => failure.clone(),
            Verdict::Pruned => Some(format!("pruned: no server keeps height {height}; {WHEN_PRUNED}")),
            Verdict::Pending => state.setbacks.passing_fault(height).map(ToString::to_string),
            _ => None,
        };
        // Cells that have not been asked for stay secret.
        let asked = trial.filter(|trial| failure.is_some() || trial.is_complete());
        let sampled = |width| asked.as_ref().map_or(1.0, |trial| da::confidence(width, trial.drawn.len()));
        let square = block.map(|block| block.square());
        drop(state);
        let (rows, missing_rows) =
            asked.as_ref().map(|trial| (trial.rows.clone(), trial.missing_rows.clone())).unwrap_or_default();
        let counted_on = self.options.one_of.filter(|_| verdict == Verdict::Available && !rows.is_empty());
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
            recovery_chance: square
                .zip(counted_on)
                .map(|(square, samplers)| da::recovery_chance(square.width, samplers, rows.len())),
            rows,
            missing_rows,
            block,
        })
    }
}
