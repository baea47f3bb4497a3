//! The flags that say how many samples and rows to draw.

use std::num::NonZeroU32;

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

#[derive(clap::Args, Clone, Copy)]
pub(in crate::cli) struct RowArgs {
    /// How many honest samplers you count on, this one included. It then also draws whole rows, so that N hold each block
    #[arg(long, value_name = "N", value_parser = samplers)]
    pub(in crate::cli) one_of: Option<NonZeroU32>,
}

fn samplers(text: &str) -> Result<NonZeroU32, String> {
    text.parse().map_err(|_| format!("the number of samplers is a whole number from 1 to {}", u32::MAX))
}
