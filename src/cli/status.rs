//! `lazyledger status`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::shared::{Context, connect::Connect};

/// Show the chain's newest verified header, its limits, and the heights that the server keeps
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let client = args.connect.client(home).await?;
    let header = client.latest().await?;
    let signed = client.view().signed(header.height()).await?;
    let (block, limits) = (signed.block(header.height()).context("transaction 0 is withheld")?, signed.state.limits);
    let earliest = client.params().await?.earliest_height;
    let (chain, height, hash, time) =
        (client.chain_id(), header.height(), header.hash(), humantime::format_rfc3339_millis(header.time()));
    let (width, largest, blob_bytes) = (block.square().width, limits.max_square_width, limits.max_blob_bytes());
    let value = json!({
        "chain_id": chain, "height": height, "latest_height": height, "hash": hash, "time": time.to_string(),
        "square_width": width, "max_square_width": largest, "max_blob_bytes": blob_bytes, "earliest_height": earliest,
    });
    output.result(&value, || {
        format!(
            "chain          {chain}\nheight         {height}, at {time}\nheader hash    {hash}\n\
             square         {width}x{width}, of at most {largest}x{largest}\nlargest blob   {blob_bytes} bytes\n\
             kept from      height {earliest}, by the server's word"
        )
    })
}
