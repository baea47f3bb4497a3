//! `lazyledger blob watch`

use anyhow::Result;
use serde_json::json;

use crate::{
    cli::shared::{
        Context, connect::Connect, height::HeightArg, output::describe, parse::height, sampling::SamplingArgs, signals,
    },
    client::reads::follower::Follower,
    da::Namespace,
};

/// Follow a namespace, printing its blobs as their blocks are found available
///
/// It waits at a block that is not available, and stops at a fraud. With --json it prints one line
/// for each block that holds blobs. It passes no share on: a sampler gives the stronger guarantee.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Up to 10 bytes of text, or 0x and an id in hex
    namespace: Namespace,
    /// The first height [default: the next block]
    #[arg(long, value_name = "HEIGHT", alias = "from")]
    from_height: Option<HeightArg>,
    /// Stop after this height [default: never]
    #[arg(long, value_name = "HEIGHT", alias = "to", value_parser = height)]
    to_height: Option<u64>,
    #[command(flatten)]
    sampling: SamplingArgs,
    #[command(flatten)]
    connect: Connect,
}

pub(super) async fn run(args: Args, context: &Context) -> Result<()> {
    let stop = signals::stop_requested()?;
    tokio::select! {
        () = stop => Ok(()),
        outcome = watch(args, context) => outcome,
    }
}

async fn watch(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (sampling, namespace, last) = (args.sampling.sampling()?, args.namespace, args.to_height.unwrap_or(u64::MAX));
    let client = args.connect.client(home).await?;
    let mut next = match args.from_height {
        Some(height) => height.resolve(&client).await?,
        None => client.latest().await?.height() + 1,
    };
    tracing::info!("watching {namespace} from height {next}");
    let follower = Follower { reader: client.reader.clone(), sampling, one_of: None, secret: rand::random() };
    while next <= last {
        let mut blocks = client.reader.patiently(|| follower.available_blocks(next..=last)).await?;
        while next <= blocks.last_height {
            let page = client.reader.patiently(|| client.reader.range_in(&blocks, namespace)).await?;
            client.view().check_not_void(page.last_height)?;
            for block in &page.blocks {
                output.result(&json!(block), || {
                    block.blobs.iter().map(|blob| format!("block {}  {}", block.height, describe(blob))).collect()
                })?;
            }
            next = page.last_height + 1;
            blocks.blocks.retain(|block| block.height() >= next);
        }
        if next <= last && next > client.view().head_height() {
            client.reader.await_next_block().await;
        }
    }
    Ok(())
}
