//! How many samplers it takes, 99 times in 100, before their samples give the square back.

use std::num::NonZeroU32;

use anyhow::{Result, bail, ensure};
use rand::RngCore;
use rayon::prelude::*;

use super::{
    args::Args,
    figure::Figure,
    seeded::{full_square, rng},
};
use crate::da::{
    Axis, Cell, Repair, Repaired, Sample, SampleProofs, Square, Width, draw_cells, draw_rows, rows_for, samples_for,
};

/// The number in the fraud-proofs paper's Table 1 that we compare with.
const SAMPLES: usize = 10;

/// The cells that one sampler after another draws, each as its index row by row.
fn samplers(width: Width, samples: usize, seed: usize) -> impl Iterator<Item = Vec<usize>> {
    let (mut rng, index) =
        (rng(seed), move |cell: Cell| usize::from(cell.row) * width.extended() + usize::from(cell.col));
    std::iter::repeat_with(move || draw_cells(width, samples, || rng.next_u32()).into_iter().map(index).collect())
}

/// Until k(3k-2) distinct shares are held. So few are then missing that no arrangement of them stops a repair.
fn until_any_pattern_is_enough(width: Width, samples: usize, seed: usize) -> usize {
    let (k, mut held, mut count) = (width.get(), vec![false; width.cells()], 0);
    let is_short = |cells: &Vec<usize>| {
        count += cells.iter().filter(|&&at| !std::mem::replace(&mut held[at], true)).count();
        count < k * (3 * k - 2)
    };
    samplers(width, samples, seed).take_while(is_short).count() + 1
}

/// Until the real repair gives the square. `all` has each of its cells, verified.
fn until_repaired(square: &Square, all: &[Sample], seed: usize) -> Result<usize> {
    let (mut repair, mut draws) = (Repair::new(square.roots().clone()), samplers(square.id().width, SAMPLES, seed));
    let mut count = 0;
    loop {
        count += 1;
        draws.next().into_iter().flatten().for_each(|at| repair.add(all[at].clone()));
        match repair.solve() {
            Repaired::NotEnough(rest) => repair = *rest,
            Repaired::Square(repaired) => {
                ensure!(repaired.shares() == square.shares(), "the repaired square differs");
                return Ok(count);
            }
            Repaired::Fraud(_) => bail!("an honest square was convicted"),
        }
    }
}

fn percentile_99(trials: usize, trial: impl Fn(usize) -> Result<usize> + Send + Sync) -> Result<f64> {
    let mut counts = (0..trials).into_par_iter().map(trial).collect::<Result<Vec<_>>>()?;
    counts.sort_unstable();
    Ok(counts[(trials * 99).div_ceil(100) - 1] as f64)
}

pub(super) fn needed(args: &Args) -> Result<Figure> {
    let row = |width: Width| {
        let (square, size, trials) = (full_square(width)?, width.extended(), args.trials as usize * 16 / width.get());
        let cells: Vec<_> = (0..width.cells()).map(|at| Cell::on(Axis::Row, at / size, at % size)).collect();
        let all = SampleProofs::new(&square, &cells).verify_any(square.roots())?;
        let counted = |samples| percentile_99(trials, |seed| Ok(until_any_pattern_is_enough(width, samples, seed)));
        let repaired = percentile_99(trials.div_ceil(20), |seed| until_repaired(&square, &all, seed))?;
        Ok(vec![width.get() as f64, counted(SAMPLES)?, repaired, counted(samples_for(width, 0.99))?])
    };
    Ok(Figure {
        name: "samplers",
        title: "Samplers needed to recover a square",
        unit: "samplers, 99th percentile",
        columns: &[
            "k",
            "k(3k-2) shares at 10 samples",
            "real repair at 10 samples",
            "k(3k-2) shares at default samples",
        ],
        rows: args.widths(16).map(row).collect::<Result<_>>()?,
    })
}

/// How many of its rows each sampler must keep before k different ones are held. `most + 1` if `most` are too few.
fn until_rows_are_enough(width: Width, samplers: NonZeroU32, most: usize, seed: usize) -> usize {
    let (mut rng, mut first_drawn) = (rng(seed), vec![most + 1; width.extended()]);
    for _ in 0..samplers.get() {
        for (place, row) in (1..).zip(draw_rows(width, most, || rng.next_u32())) {
            first_drawn[usize::from(row)] = first_drawn[usize::from(row)].min(place);
        }
    }
    *first_drawn.select_nth_unstable(width.get() - 1).1
}

pub(super) fn rows_needed(args: &Args) -> Result<Figure> {
    let width = args.max_square;
    let row = |samplers: NonZeroU32| {
        let computed = rows_for(width, samplers);
        let trial = |seed| Ok(until_rows_are_enough(width, samplers, computed + 2, seed));
        Ok(vec![samplers.get().into(), percentile_99(args.trials as usize, trial)?, computed as f64])
    };
    Ok(Figure {
        name: "rows",
        title: "Whole rows that each of a few samplers needs",
        unit: "rows, 99th percentile",
        columns: &["samplers", "simulated", "formula"],
        rows: [2, 5, 10, 20, 50, 100, 200].into_iter().filter_map(NonZeroU32::new).map(row).collect::<Result<_>>()?,
    })
}
