//! `lazyledger bench queries`

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use futures::{FutureExt, future::try_join_all};
use serde_json::{Value, json};

use super::times::{Times, rounded};
use crate::{
    chain::{Block, BlockRef, Query},
    cli::shared::{Context, connect::Connect, height::HeightArg, parse::duration},
    client::{Client, transport::rpc::Rpc},
    da::{Roots, SampleProofs, draw_cells},
};

const SAMPLES: usize = 16;
/// To verify every answer would measure this process more than the server.
const VERIFY_EVERY: usize = 100;

/// Ask one server for 16 random samples of a block, again and again, and report queries a second and their times
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The block: a height, or `latest`
    #[arg(long, value_name = "HEIGHT", default_value = "latest")]
    height: HeightArg,
    /// How many queries are on their way at once
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..=1000))]
    concurrency: u32,
    /// How long to measure
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    duration: Duration,
    /// Wait this long after each answer
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pause: Option<Duration>,
    #[command(flatten)]
    connect: Connect,
}

async fn ask(
    rpc: &Rpc,
    block: &Block,
    roots: &Roots,
    until: Instant,
    pause: Option<Duration>,
) -> Result<Vec<Duration>> {
    let (width, mut times) = (block.square().width, Vec::new());
    while times.is_empty() || Instant::now() < until {
        let (cells, asked) = (draw_cells(width, SAMPLES, rand::random), Instant::now());
        let value = rpc.query(&Query::Samples(BlockRef::Height(block.height()), cells.clone())).await?;
        times.push(asked.elapsed());
        if times.len() % VERIFY_EVERY == 1 {
            SampleProofs::from_bytes(&value, width)?.verify(roots, &cells)?;
        }
        if let Some(pause) = pause {
            tokio::time::sleep(pause).await;
        }
    }
    Ok(times)
}

pub(super) async fn run(args: Args, context: &Context) -> Result<Value> {
    let options = args.connect.prepared(&context.home).await?;
    let address = options.addresses()?.into_iter().next().context("no server was given")?;
    let (rpc, client) = (Rpc::at(address, options.request_timeout)?, Client::connect(options).await?);
    let block = client.block(args.height.resolve(&client).await?).await?;
    let (roots, start) = (client.roots(&block).await?, Instant::now());
    let askers = (0..args.concurrency).map(|_| {
        let (rpc, roots, until) = (rpc.clone(), roots.clone(), start + args.duration);
        tokio::spawn(async move { ask(&rpc, &block, &roots, until, args.pause).await }).map(|joined| joined?)
    });
    let mut times = Times(try_join_all(askers).await?.concat());
    Ok(json!({
        "square_width": block.square().width,
        "queries": times.0.len(),
        "queries_per_second": rounded(times.0.len() as f64 / start.elapsed().as_secs_f64()),
        "p50_ms": times.percentile(50),
        "p99_ms": times.percentile(99),
    }))
}
