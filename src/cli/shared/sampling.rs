//! The flags that say how many samples to draw.

use anyhow::Result;

use crate::client::Sampling;

#[derive(clap::Args, Clone, Copy)]
pub(in crate::cli) struct SamplingArgs {
    /// The chance of catching a block that cannot be rebuilt; sets the number of samples [default: 0.99]
    #[arg(long, value_name = "CHANCE", conflicts_with = "samples")]
    confidence: Option<f64>,
    /// Draw this many cells instead
    #[arg(long, value_name = "N")]
    samples: Option<usize>,
}

impl SamplingArgs {
    pub(in crate::cli) fn sampling(self) -> Result<Sampling> {
        Ok(self
            .samples
            .map(Sampling::Samples)
            .or(self.confidence.map(Sampling::Confidence))
            .unwrap_or_default()
            .check()?)
    }
}
