//! `lazyledger bench repair`

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Times, square};
use crate::da::{Axis, Cell, Repair, Repaired, SampleProofs};

/// Time rebuilding a square from its last quadrant alone, with every row and column checked
#[derive(clap::Args)]
#[group(skip)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    square: square::Args,
    /// Start from a random 40% of the cells instead
    #[arg(long)]
    random: bool,
}

pub(super) fn run(args: &Args) -> Result<Value> {
    let (square, mut times) = (crate::cli::square::read(&args.square.file)?, Times::default());
    let (id, size) = (square.id(), square.id().width.extended());
    let kept =
        |&(row, col): &(usize, usize)| if args.random { rand::random::<f64>() < 0.4 } else { row.min(col) >= size / 2 };
    let cells: Vec<_> = (0..size * size)
        .map(|at| (at / size, at % size))
        .filter(kept)
        .map(|(row, col)| Cell::on(Axis::Row, row, col))
        .collect();
    let verify = |cells: &[Cell]| SampleProofs::new(&square, cells).verify(square.roots(), cells);
    let samples = cells.par_chunks(256).map(verify).collect::<Result<Vec<_>, _>>()?;
    for _ in 0..args.square.runs.runs {
        let mut repair = Repair::new(square.roots().clone());
        samples.iter().flatten().for_each(|sample| repair.add(sample.clone()));
        match times.time(|| repair.solve()) {
            Repaired::Square(repaired) => ensure!(repaired.shares() == square.shares(), "the repaired square differs"),
            Repaired::NotEnough(_) => bail!("these cells are not enough; a wider square leaves less to chance"),
            Repaired::Fraud(_) => bail!("the file's namespaces, the first 29 bytes of each share, are out of order"),
        }
    }
    Ok(
        json!({ "data_root": id.data_root, "square_width": id.width, "runs": args.square.runs.runs, "median_ms": times.percentile(50), "fastest_ms": times.percentile(0) }),
    )
}
