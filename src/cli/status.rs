//! `lazyledger status`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::shared::{Context, connect::Connect, output::count};
use crate::client::transport::standing;

/// Show the chain's newest verified header and its age, the chain's limits, and how the server is doing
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
    let (age, standing) = (standing::age(header.time()).as_secs(), client.view().best_standing().await);
    let (is_catching_up, peers) = standing.map(|standing| (standing.is_catching_up, standing.peers)).unzip();
    let (chain, height, hash, time) =
        (client.chain_id(), header.height(), header.hash(), humantime::format_rfc3339_millis(header.time()));
    let (width, largest, blob_bytes) = (block.square().width, limits.max_square_width, limits.max_blob_bytes());
    let value = json!({
        "chain_id": chain, "height": height, "latest_height": height, "hash": hash, "time": time.to_string(),
        "square_width": width, "max_square_width": largest, "max_blob_bytes": blob_bytes, "earliest_height": earliest,
        "head_age_seconds": age, "catching_up": is_catching_up, "peers": peers.flatten(),
    });
    output.result(&value, || {
        let progress = match is_catching_up {
            Some(true) => "CATCHING UP",
            Some(false) => "not catching up",
            None => "may be catching up",
        };
        let peers = peers.flatten().map_or("it does not say its peers".into(), |peers| count(peers as usize, "peer"));
        format!(
            "chain          {chain}\nheight         {height}, at {time}, {age} s ago\nheader hash    {hash}\n\
             square         {width}x{width}, of at most {largest}x{largest}\nlargest blob   {blob_bytes} bytes\n\
             server's word  keeps from height {earliest}; {progress}; {peers}"
        )
    })
}
