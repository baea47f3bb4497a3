//! What a sampler is told before it starts.

use std::{num::NonZeroU32, path::PathBuf, time::Duration};

use crate::{client::reads::sampling::Sampling, light::Retention};

/// A sampler's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SamplerOptions {
    /// The folder of its store.
    pub store: PathBuf,
    /// Nothing outlasts the process. This is for running thousands side by side.
    pub(crate) is_in_memory: bool,
    /// How many cells to draw in each block.
    pub sampling: Sampling,
    /// How many honest samplers the user counts on, this one included. It then also draws and keeps
    /// whole rows, so that so many hold each square. `None`: cells only.
    pub one_of: Option<NonZeroU32>,
    /// The first height to answer for. `None`: where an earlier run began, or else the chain's first.
    pub from_height: Option<u64>,
    /// How many heights of samples to keep below the accepted head.
    pub window: u64,
    /// How long samples are kept at the least, by this machine's clock. `None`: a second for each height of the window.
    pub keep_for: Option<Duration>,
    /// Verify every header, and take no block from the history.
    pub every_header: bool,
    /// The least time between two polls for a new block. Once the block time is known, it polls when one is due.
    pub poll_interval: Duration,
    /// A head older than this is unhealthy. `None`: one older than 15 s and ten blocks' time, unless a server shows
    /// that the chain waits for transactions.
    pub max_head_age: Option<Duration>,
}

impl SamplerOptions {
    /// The default settings, with the store in this folder.
    pub fn new(store: impl Into<PathBuf>) -> Self {
        let (sampling, poll_interval) = (Sampling::default(), Duration::from_millis(100));
        Self {
            store: store.into(),
            is_in_memory: false,
            sampling,
            one_of: None,
            from_height: None,
            window: 100_000,
            keep_for: None,
            every_header: false,
            poll_interval,
            max_head_age: None,
        }
    }

    pub(super) fn retention(&self) -> Retention {
        let time = self.keep_for.unwrap_or(Duration::from_secs(self.window));
        Retention { heights: self.window, millis: time.as_millis().try_into().unwrap_or(u64::MAX) }
    }
}
