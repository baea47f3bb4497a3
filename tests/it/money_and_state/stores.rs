//! `store check`, backfill and pruning tell the truth.

mod backfill;
mod check;
mod synced;
