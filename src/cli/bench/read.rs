//! `lazyledger bench read`

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::{flags::Runs, times::Times};
use crate::{
    cli::shared::{Context, connect::Connect, height::HeightArg},
    da::Namespace,
};

/// Time a verified read of all of a namespace's blobs in a block
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The namespace
    #[arg(value_name = "NS")]
    namespace: Namespace,
    /// The block: a height, or `latest`
    #[arg(long, value_name = "HEIGHT", default_value = "latest")]
    height: HeightArg,
    #[command(flatten)]
    runs: Runs,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, context: &Context) -> Result<Value> {
    let client = args.connect.client(&context.home).await?;
    let block = client.block(args.height.resolve(&client).await?).await?;
    let (mut times, mut bytes) = (Times::default(), 0);
    for _ in 0..args.runs.runs {
        let start = Instant::now();
        let blobs = client.blobs(&block, args.namespace).await?;
        times.0.push(start.elapsed());
        ensure!(!blobs.is_empty(), "block {} has no blob in that namespace", block.height());
        bytes = blobs.iter().map(|blob| blob.data().len()).sum();
    }
    Ok(json!({ "blob_bytes": bytes, "median_ms": times.percentile(50) }))
}
