//! The flags of `lazyledger bench paper`, which every experiment reads.

use std::path::PathBuf;

use crate::da::Width;

/// Rerun the paper's experiments, counting real bytes, and write a CSV file and an SVG plot for each
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The folder to write to. Files of an earlier run are replaced
    #[arg(long, value_name = "DIR", default_value = "evaluation")]
    pub(super) out: PathBuf,
    /// The largest square's width: 16, 32, 64 or 128
    #[arg(long, value_name = "K", default_value = "128")]
    pub(super) max_square: Width,
    /// Trials of each simulation. Wider squares and real repairs get fewer
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(100..=1_000_000))]
    pub(super) trials: u32,
}

impl Args {
    /// The widths from `least` up to the largest.
    pub(super) fn widths(&self, least: usize) -> impl Iterator<Item = Width> {
        (least.ilog2()..=self.max_square.get().ilog2()).filter_map(|log| Width::new(1 << log).ok())
    }
}
