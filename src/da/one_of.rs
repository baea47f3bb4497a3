//! How many whole rows each of a few samplers draws, so that together they hold the square.
//!
//! Any k of the 2k rows give every column, and so the square.

use std::num::NonZeroU32;

use super::Width;

/// The chance with which the samplers must hold k different rows.
const TARGET: f64 = 0.99;
/// Once falling short is this unlikely, further samplers are not counted. So any number of them costs O(k²).
const NEGLIGIBLE: f64 = 1e-12;

/// The chance that `samplers`, each drawing `rows` distinct random rows, hold k different rows among them.
#[doc(hidden)]
pub fn recovery_chance(width: Width, samplers: NonZeroU32, rows: usize) -> f64 {
    let (k, size) = (width.get(), width.extended());
    if rows == 0 {
        return 0.0;
    }
    // The chance that exactly so many different rows are held. What reaches k leaves the list.
    let mut short = vec![0.0; k];
    short[0] = 1.0;
    for _ in 0..samplers.get() {
        for own in 0..rows.min(k) {
            for held in (own..k).rev() {
                // The sampler's own rows are among those held, and it draws none of them again.
                let grows = short[held] * (size - held) as f64 / (size - own) as f64;
                short[held] *= (held - own) as f64 / (size - own) as f64;
                if let Some(next) = short.get_mut(held + 1) {
                    *next += grows;
                }
            }
        }
        if short.iter().sum::<f64>() < NEGLIGIBLE {
            break;
        }
    }
    (1.0 - short.iter().sum::<f64>()).max(0.0)
}

/// The fewest rows whose [`recovery_chance`] is at least 0.99. It is from 1 to k.
#[doc(hidden)]
pub fn rows_for(width: Width, samplers: NonZeroU32) -> usize {
    let counts = Vec::from_iter(1..width.get());
    1 + counts.partition_point(|&rows| recovery_chance(width, samplers, rows) < TARGET)
}

/// Draws `count` distinct rows, or all if there are fewer. `random` must give uniform 32-bit values.
#[doc(hidden)]
pub fn draw_rows(width: Width, count: usize, random: impl FnMut() -> u32) -> Vec<u16> {
    let mut rows = Vec::new();
    draw_more_rows(width, &mut rows, count, random);
    rows
}

/// Adds to `rows` until there are `count`. Those that are there stay.
pub(crate) fn draw_more_rows(width: Width, rows: &mut Vec<u16>, count: usize, mut random: impl FnMut() -> u32) {
    while rows.len() < count.min(width.extended()) {
        // The number of rows is a power of two, so the remainder has no bias.
        let row = (random() as usize % width.extended()) as u16;
        if !rows.contains(&row) {
            rows.push(row);
        }
    }
}
