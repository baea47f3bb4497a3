//! The flags that several benchmarks take.

use std::path::PathBuf;

#[derive(clap::Args, Clone, Copy)]
pub(super) struct Runs {
    /// How many times to run it
    #[arg(long, value_name = "N", default_value_t = 21, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub(super) runs: u32,
}

#[derive(clap::Args)]
pub(super) struct SquareRuns {
    /// k×k shares of 512 bytes, row by row
    pub(super) file: PathBuf,
    #[command(flatten)]
    pub(super) runs: Runs,
}
