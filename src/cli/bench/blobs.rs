//! `lazyledger bench blobs`

use anyhow::Result;
use serde_json::{Value, json};

use super::{filler::transaction, flags::Runs, times::Times};
use crate::{
    chain::{Body, Limits},
    da::{Buffers, share},
    kernel::sha256::hash_each,
};

/// Time a full 8 MiB square of 16,384 one-share blobs against one large blob, from transactions to the data root
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    #[command(flatten)]
    runs: Runs,
}

/// The time includes each transaction's hash and each blob's commitment, which a node needs too.
pub(super) fn run(args: &Args) -> Result<Value> {
    let limits = Limits::default();
    let small = (0..limits.max_square_width.shares())
        .map(|i| transaction(i, share::capacity(1)))
        .collect::<Result<Vec<_>>>()?;
    let mut cases =
        [small, vec![transaction(0, limits.max_blob_bytes())?]].map(|transactions| (transactions, Times::default()));
    let mut buffers = Buffers::default();
    for _ in 0..args.runs.runs {
        for (transactions, times) in &mut cases {
            let square = times.time(|| {
                let body = Body::parse(transactions, &limits)?;
                let square = body.square(buffers);
                std::hint::black_box((hash_each(transactions), body.locations(&square)));
                anyhow::Ok(square)
            });
            buffers = square?.into_buffers();
        }
    }
    let [small, large] = cases.map(|(_, mut times)| times.percentile(50));
    Ok(json!({ "small_blobs_ms": small, "large_blob_ms": large }))
}
