//! `lazyledger bench samplers`

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::Arc,
    time::{Duration, SystemTime},
};

use anyhow::{Context as _, Result, anyhow, ensure};
use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit};
use serde_json::{Value, json};
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};

use super::times::Times;
use crate::{
    cli::shared::{Context, connect::Connect, parse::duration},
    client::{Client, ClientError, ClientOptions, Sampler, SamplerOptions},
};

/// A store's folder, and a few connections.
const FILES_EACH: u64 = 5;
/// So that they do not all dial in the same moment.
const STAGGER: Duration = Duration::from_millis(1);
const POLL: Duration = Duration::from_millis(100);

/// Run many samplers against a running chain, and report whether all accept each block before the next is committed
///
/// Each is a whole sampler with its own connections. Their stores are in memory, so that they share no disk. Times are
/// by the headers, so the validators must have this machine's clock.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How many samplers
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..=10_000))]
    count: u32,
    /// How many blocks to measure
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    blocks: u64,
    /// How long those blocks may take, once all samplers run
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = duration)]
    timeout: Duration,
    #[command(flatten)]
    connect: Connect,
}

/// By height: how many samplers have accepted it, and when the last of them did.
type Accepted = Arc<Mutex<BTreeMap<u64, (u32, SystemTime)>>>;

async fn follow(sampler: Sampler, accepted: Accepted, delay: Duration) -> ClientError {
    sleep(delay).await;
    let note = async {
        let mut next = sampler.status().start_height;
        loop {
            let (changed, end) = (sampler.next_change(), sampler.status().accepted_height + 1);
            for height in next..end {
                let mut accepted = accepted.lock();
                let count = accepted.get(&height).map_or(0, |(count, _)| *count);
                accepted.insert(height, (count + 1, SystemTime::now()));
            }
            next = next.max(end);
            changed.await;
        }
    };
    tokio::select! {
        error = sampler.run() => error,
        never = note => never,
    }
}

async fn open(connection: ClientOptions, options: SamplerOptions) -> Result<Sampler, ClientError> {
    Sampler::open(Client::connect(connection).await?, options).await
}

/// Whether all have accepted the `last` height, or the chain has gone so far that the rest are late.
fn is_settled(accepted: &Accepted, last: u64, all: u32) -> bool {
    let accepted = accepted.lock();
    accepted.get(&last).is_some_and(|(count, _)| *count == all) || accepted.contains_key(&(last + 2))
}

/// A header's time is when the validators voted to commit the block before it.
async fn committed_at(client: &Client, height: u64) -> Result<SystemTime> {
    while client.latest().await?.height() <= height {
        sleep(POLL).await;
    }
    Ok(client.header(height + 1).await?.time())
}

async fn figures(client: &Client, heights: Range<u64>, accepted: &Accepted, count: u32) -> Result<Value> {
    let (mut intervals, mut waits, mut in_time, mut full) = (Times::default(), Times::default(), 0, 0);
    let widest = client.limits().await?.max_square_width;
    for height in heights.clone() {
        let committed = committed_at(client, height).await?;
        let interval = committed_at(client, height + 1).await?.duration_since(committed).unwrap_or_default();
        intervals.0.push(interval);
        full += u64::from(client.block(height).await?.square().width == widest);
        if let Some(&(_, last)) = accepted.lock().get(&height).filter(|(samplers, _)| *samplers == count) {
            let wait = last.duration_since(committed).unwrap_or_default();
            waits.0.push(wait);
            in_time += u64::from(wait <= interval);
        }
    }
    let blocks = heights.end - heights.start;
    Ok(json!({
        "samplers": count,
        "blocks": blocks,
        "full_blocks": full,
        "blocks_accepted_by_all": waits.0.len(),
        "all_kept_up": in_time == blocks,
        "block_interval_ms": intervals.percentile(50),
        "last_sampler_p50_ms": waits.percentile(50),
        "last_sampler_most_ms": waits.percentile(100),
    }))
}

pub(super) async fn run(args: Args, context: &Context) -> Result<Value> {
    let (files, needed) = (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX), FILES_EACH * u64::from(args.count));
    ensure!(needed <= files, "{} samplers need {needed} open files, and the limit is {files}", args.count);
    let connection = ClientOptions { folder: None, ..args.connect.prepared(&context.home).await? };
    let (client, folder) = (Client::connect(connection.clone()).await?, tempfile::tempdir()?);
    let mut opening = JoinSet::new();
    for number in 0..args.count {
        let mut options = SamplerOptions::new(folder.path().join(number.to_string()));
        options.is_in_memory = true;
        opening.spawn(open(connection.clone(), options));
    }
    let samplers =
        opening.join_all().await.into_iter().collect::<Result<Vec<_>, _>>().context("cannot open a sampler")?;
    let (accepted, mut running, start) = (Accepted::default(), JoinSet::new(), client.latest().await?.height() + 1);
    for (number, sampler) in (0..).zip(&samplers) {
        sampler.start_at(start);
        running.spawn(follow(sampler.clone(), accepted.clone(), STAGGER * number));
    }
    // Two blocks pass unmeasured, in which they make their connections.
    let first = start + 2;
    let heights = first..first + args.blocks;
    let settled = async {
        while !is_settled(&accepted, heights.end - 1, args.count) {
            sleep(POLL).await;
        }
    };
    tokio::select! {
        _ = timeout(args.timeout, settled) => {}
        Some(stopped) = running.join_next() => return Err(stopped?).context("a sampler has stopped"),
    }
    let problem = samplers.iter().find_map(|sampler| sampler.status().problem);
    running.shutdown().await;
    let figures = timeout(args.timeout, figures(&client, heights, &accepted, args.count)).await;
    let mut figures =
        figures.map_err(|_| anyhow!("the chain has not made {} blocks; --timeout allows longer", args.blocks))??;
    figures["problem"] = problem.into();
    Ok(figures)
}
