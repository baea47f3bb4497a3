//! `lazyledger blob list`, and the search for a namespace's newest blobs.

use anyhow::Result;
use serde_json::{Value, json};

use crate::{
    cli::shared::{Context, connect::Connect, output::describe},
    client::{Client, ClientError},
    da::{Namespace, VerifiedBlob},
};

/// How many of the newest blocks are searched, unless the user says.
pub(super) const WITHIN: u64 = 10_000;
/// The heights that are settled at once.
const STRIDE: u64 = 256;

/// List a namespace's newest blobs, with proof that none among them is missing
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Up to 10 bytes of text, or 0x and an id in hex
    namespace: Namespace,
    /// How many blobs
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1000))]
    limit: u64,
    /// How many of the newest blocks to search
    #[arg(long, value_name = "BLOCKS", default_value_t = WITHIN, value_parser = clap::value_parser!(u64).range(1..))]
    within: u64,
    #[command(flatten)]
    connect: Connect,
}

/// Shows a namespace's blobs to `visit`, newest first and each with its height, for as long as that says to go on.
/// Returns the first and the last height that were searched. It ends where the servers have pruned.
pub(super) async fn search_back(
    client: &Client,
    namespace: Namespace,
    within: u64,
    mut visit: impl FnMut(u64, &VerifiedBlob) -> bool,
) -> Result<(u64, u64), ClientError> {
    let latest = client.latest().await?.height();
    let earliest = client.reader.earliest_heights().await?.first().copied().unwrap_or(1);
    let (lowest, mut searched) = (earliest.max(latest.saturating_sub(within) + 1).min(latest), latest + 1);
    while searched > lowest {
        let start = lowest.max(searched.saturating_sub(STRIDE));
        let (mut from, mut blocks) = (start, Vec::new());
        while from < searched {
            let page = client.blocks(from..=searched - 1).await?;
            from = page.last_height + 1;
            blocks.extend(page.blocks);
        }
        for block in blocks.iter().rev() {
            let blobs = match client.blobs(block, namespace).await {
                Err(ClientError::Pruned(_)) => return Ok((block.height() + 1, latest)),
                blobs => blobs?,
            };
            if !blobs.iter().rev().all(|blob| visit(block.height(), blob)) {
                return Ok((block.height(), latest));
            }
        }
        searched = start;
    }
    Ok((lowest, latest))
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (client, namespace) = (args.connect.client(home).await?, args.namespace);
    let (mut found, mut text) = (Vec::<Value>::new(), String::new());
    let note = |height, blob: &VerifiedBlob| {
        found.push(json!({ "height": height, "index": blob.index(), "commitment": blob.commitment(), "size": blob.data().len() }));
        text += &format!("Block {height}: {}", describe(blob));
        (found.len() as u64) < args.limit
    };
    let (from, to) = search_back(&client, namespace, args.within, note).await?;
    let skipped: Vec<_> = (from..=to).filter(|&height| client.reader.skips(height)).collect();
    let value = json!({ "namespace": namespace, "from": from, "to": to, "skipped": skipped, "blobs": found });
    output.result(&value, || {
        let what = if found.is_empty() { "has no blobs" } else { "has these newest blobs" };
        let less = if skipped.is_empty() { String::new() } else { format!(", less the skipped {skipped:?}") };
        format!("Verified: {namespace} {what} in the blocks {from} to {to}{less}.\n{text}")
    })
}
