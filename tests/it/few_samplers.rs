//! `--one-of`: whole rows, with which a few samplers hold a square.

mod counts;
mod peers;
mod servers;

use std::collections::BTreeSet;

use lazyledger::da::Blob;
use serde_json::Value;

use crate::support::{blob, data, list, proxy::Proxy};

/// They take a square of width 16.
fn blobs() -> [Blob; 1] {
    [blob("myapp", data(1, 100_000))]
}

fn numbers(rows: &Value) -> BTreeSet<u64> {
    list(rows).iter().map(|row| row.as_u64().unwrap()).collect()
}

fn row_in(path: &str) -> u64 {
    path.rsplit('/').next().unwrap().parse().unwrap()
}

fn rows_asked(proxy: &Proxy, height: u64) -> BTreeSet<u64> {
    proxy.seen(&format!("/row/{height}/")).iter().map(|path| row_in(path)).collect()
}
