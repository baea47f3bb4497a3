//! `lazyledger bench repair`

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::{flags::SquareRuns, times::Times};
use crate::{
    cli::shared::input::read_square,
    da::{Axis, Cell, Repair, Repaired, SampleProofs},
};

/// Time rebuilding a square from its last quadrant alone, with every row and column checked
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    square: SquareRuns,
    /// Start from this random share of the cells instead
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(1..=100))]
    random: Option<u8>,
}

pub(super) fn run(args: &Args) -> Result<Value> {
    let (square, mut times) = (read_square(&args.square.file)?, Times::default());
    let (id, size) = (square.id(), square.id().width.extended());
    let kept = |&(row, col): &(usize, usize)| {
        args.random.map_or(row.min(col) >= size / 2, |percent| rand::random::<f64>() * 100.0 < percent.into())
    };
    let cells: Vec<_> = (0..size * size)
        .map(|at| (at / size, at % size))
        .filter(kept)
        .map(|(row, col)| Cell::on(Axis::Row, row, col))
        .collect();
    let verify = |cells: &[Cell]| SampleProofs::new(&square, cells).verify(square.roots(), cells);
    let samples = cells.par_chunks(256).map(verify).collect::<Result<Vec<_>, _>>()?;
    let mut enough = true;
    for _ in 0..args.square.runs.runs {
        let mut repair = Repair::new(square.roots().clone());
        samples.iter().flatten().for_each(|sample| repair.add(sample.clone()));
        match times.time(|| repair.solve()) {
            Repaired::Square(repaired) => ensure!(repaired.shares() == square.shares(), "the repaired square differs"),
            Repaired::NotEnough(_) => enough = false,
            Repaired::Fraud(_) => bail!("the file's namespaces, the first 29 bytes of each share, are out of order"),
        }
    }
    Ok(
        json!({ "data_root": id.data_root, "square_width": id.width, "repaired": enough, "runs": args.square.runs.runs, "median_ms": times.percentile(50), "fastest_ms": times.percentile(0) }),
    )
}
