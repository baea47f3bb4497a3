//! `lazyledger bench square`

use anyhow::Result;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{filler::noise, flags::SquareRuns, times::Times};
use crate::{
    cli::shared::input::read_square,
    da::Width,
    kernel::{select, sha256::hash_each},
};

/// Time the node's own path from k×k raw shares to the data root
///
/// The shares are read into place and extended once before the clock starts.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    square: SquareRuns,
}

/// The most memory that this process has held, where the system tells.
fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: u64 =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024)
}

/// The time for as many bare compressions as a square takes: 9 for each leaf, and 3 for each of its two inner nodes.
fn hashing_floor(width: Width) -> Value {
    const BLOCKS: usize = 64;
    let (messages, mut times) = (vec![noise(64 * BLOCKS - 9); 16 * rayon::current_num_threads()], Times::default());
    let batches = (15 * width.cells()).div_ceil(BLOCKS * messages.len());
    (0..5).for_each(|_| {
        times.time(|| (0..batches).into_par_iter().for_each(|_| _ = std::hint::black_box(hash_each(&messages))))
    });
    times.percentile(50)
}

pub(super) fn run(args: &Args) -> Result<Value> {
    let (mut square, mut times) = (read_square(&args.square.file)?, Times::default());
    for _ in 0..args.square.runs.runs {
        square = times.time(|| square.extend_again());
    }
    let id = square.id();
    Ok(json!({
        "data_root": id.data_root,
        "square_width": id.width,
        "runs": args.square.runs.runs,
        "median_ms": times.percentile(50),
        "fastest_ms": times.percentile(0),
        "hashing_floor_ms": hashing_floor(id.width),
        "peak_memory_bytes": peak_memory(),
        "kernels": select::chosen().to_string(),
        "threads": rayon::current_num_threads(),
    }))
}
