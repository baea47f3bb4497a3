//! `lazyledger bench paper`: the paper's evaluation, through the product's own encoders, verifiers and applications.
//!
//! Every draw is seeded, so a run gives the same figures on any machine.

mod applications;
mod args;
mod availability;
mod figure;
mod samplers;
mod seeded;

use anyhow::{Context as _, Result, ensure};
use serde_json::{Map, json};

use crate::cli::shared::{Context, output::progress};
use figure::Figure;

pub(super) use args::Args;

pub(super) fn run(args: &Args, Context { output, .. }: &Context) -> Result<()> {
    ensure!((16..=128).contains(&args.max_square.get()), "--max-square is 16, 32, 64 or 128");
    std::fs::create_dir_all(&args.out).with_context(|| format!("cannot make the folder {}", args.out.display()))?;
    let experiments: [fn(&Args) -> Result<Figure>; 9] = [
        availability::download,
        applications::proof_size,
        applications::state_size,
        applications::others_top_ups,
        applications::others_registrations,
        availability::detection,
        availability::fraud_proof_size,
        samplers::needed,
        samplers::rows_needed,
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
