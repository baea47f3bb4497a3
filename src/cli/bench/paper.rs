//! `lazyledger bench paper`: the paper's evaluation, through the product's own encoders, verifiers and applications.
//!
//! Every draw is seeded, so a run gives the same figures on any machine.

mod applications;
mod availability;
mod figure;
mod samplers;

use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use rand::{RngCore, SeedableRng, rngs::StdRng};
use serde_json::{Map, json};

use crate::{
    cli::shared::{Context, output::progress},
    da::{Blob, Namespace, Square, Width, share},
};
use figure::Figure;

/// Rerun the paper's experiments, counting real bytes, and write a CSV file and an SVG plot for each
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The folder to write to. Files of an earlier run are replaced
    #[arg(long, value_name = "DIR", default_value = "evaluation")]
    out: PathBuf,
    /// The largest square's width: 16, 32, 64 or 128
    #[arg(long, value_name = "K", default_value = "128")]
    max_square: Width,
    /// Trials of each simulation. Wider squares and real repairs get fewer
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(100..=1_000_000))]
    trials: u32,
}

impl Args {
    /// The widths from `least` up to the largest.
    fn widths(&self, least: usize) -> impl Iterator<Item = Width> {
        (least.ilog2()..=self.max_square.get().ilog2()).filter_map(|log| Width::new(1 << log).ok())
    }
}

fn rng(seed: usize) -> StdRng {
    StdRng::seed_from_u64(seed as u64)
}

fn random_bytes(rng: &mut StdRng, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// A square with no padding: blobs of 16 shares, each in a namespace of its own.
fn full_square(width: Width) -> Result<Square> {
    let mut rng = rng(width.get());
    let blob = |_| {
        let namespace = Namespace::from_id(&random_bytes(&mut rng, 10))?;
        Ok(Blob::new(namespace, random_bytes(&mut rng, share::capacity(16)))?)
    };
    Ok(Square::from_blobs(&(0..width.shares() / 16).map(blob).collect::<Result<Vec<_>>>()?, width)?.0)
}

pub(super) fn run(args: &Args, Context { output, .. }: &Context) -> Result<()> {
    ensure!((16..=128).contains(&args.max_square.get()), "--max-square is 16, 32, 64 or 128");
    std::fs::create_dir_all(&args.out).with_context(|| format!("cannot make the folder {}", args.out.display()))?;
    let experiments: [fn(&Args) -> Result<Figure>; 8] = [
        availability::download,
        applications::proof_size,
        applications::state_size,
        applications::others_top_ups,
        applications::others_registrations,
        availability::detection,
        availability::fraud_proof_size,
        samplers::needed,
    ];
    let bar = progress("{wide_bar} {pos}/{len} experiments", Some(experiments.len() as u64));
    let (mut all, mut text) = (Map::new(), String::new());
    for experiment in bar.wrap_iter(experiments.into_iter()) {
        let figure = experiment(args)?;
        figure.write(&args.out)?;
        text += &format!("{}\n{}\n", figure.title, figure.to_csv());
        all.insert(figure.name.into(), json!({ "columns": figure.columns, "rows": figure.rows }));
    }
    output.result(&all.into(), || format!("{text}The CSV files and the plots are in {}.", args.out.display()))
}
