//! `store check`, backfill and pruning tell the truth.
