//! `lazyledger bench load`

use std::{
    collections::HashMap,
    sync::atomic::{AtomicU64, Ordering},
    time::{Duration, Instant},
};

use anyhow::{Result, bail, ensure};
use bytes::Bytes;
use futures::future::try_join_all;
use parking_lot::Mutex;
use prost::Message;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::{
    filler::noise,
    times::{Times, rounded},
};
use crate::{
    chain::{BlockRef, CheckCode, Limits, Params, Query, Reference, answers::TxHashes},
    cli::shared::{Context, connect::Connect, parse::duration},
    client::{
        ClientError,
        transport::{broadcast::FORM_FROM, rpc::Rpc},
    },
    da::Hash,
};

/// Small blobs go in JSON-RPC batches of this many, the most that our settings allow.
const BATCH: usize = 100;
/// A blob starts with a random run id and a counter, so that no two are equal.
const STAMP: usize = 16;
const POLL: Duration = Duration::from_millis(10);

/// Post blobs to a running network, and report throughput and the time from submit to commit
///
/// The blobs go to the namespaces bench0 to bench9, and stay on the chain. Nothing is verified.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Bytes in each blob
    #[arg(long, value_name = "BYTES", default_value_t = 1_000_000, alias = "size")]
    blob_size: usize,
    /// How many blobs may be on their way at once [default: 14 MB of them, up to 4,000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    concurrency: Option<u32>,
    /// How long to measure, from the first block that holds a blob
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = duration)]
    duration: Duration,
    /// The application is `bench idle`, which names no transactions: take them as committed in order
    #[arg(long, hide = true)]
    idle: bool,
    #[command(flatten)]
    connect: Connect,
}

struct Load {
    args: Args,
    template: Vec<u8>,
    sent: AtomicU64,
    room: Semaphore,
    /// When each was first sent, by its hash; with `--idle`, by its number.
    on_the_way: Mutex<HashMap<Hash, Instant>>,
    /// Their hashes, by that of the reference which a block may hold in their place.
    detached: Mutex<HashMap<Hash, Hash>>,
}

fn by_number(number: u64) -> Hash {
    Hash::of(&number.to_be_bytes())
}

impl Load {
    fn next_transaction(&self) -> Bytes {
        let number = self.sent.fetch_add(1, Ordering::Relaxed);
        let bytes = [format!("bench{}=", number % 10).as_bytes(), &number.to_be_bytes(), &self.template[8..]].concat();
        // Hashed either way, so that the load costs this machine the same.
        let hash = std::hint::black_box(Hash::of(&bytes));
        let key = if self.args.idle { by_number(number) } else { hash };
        self.on_the_way.lock().insert(key, Instant::now());
        self.detached
            .lock()
            .extend(Reference::new(hash, bytes.len()).filter(|_| !self.args.idle).map(|one| (one.leaf(), hash)));
        bytes.into()
    }

    async fn send(&self, rpc: &Rpc, batch: usize) -> Result<()> {
        loop {
            self.room.acquire_many(batch as u32).await?.forget();
            let mut unsent: Vec<_> = (0..batch).map(|_| self.next_transaction()).collect();
            while !unsent.is_empty() {
                let checked = if let [one] = &unsent[..] {
                    vec![rpc.broadcast(one).await?]
                } else {
                    rpc.broadcast_batch(&unsent).await?
                };
                if let Some(refusal) =
                    checked.iter().find(|checked| ![0, CheckCode::MempoolFull as u32].contains(&checked.code))
                {
                    bail!(ClientError::Refused { code: refusal.code, message: refusal.log.clone() });
                }
                unsent = unsent
                    .into_iter()
                    .zip(checked)
                    .filter(|(_, checked)| checked.code != 0)
                    .map(|(tx, _)| tx)
                    .collect();
                if !unsent.is_empty() {
                    tokio::time::sleep(10 * POLL).await;
                }
            }
        }
    }

    /// Waits for the block, and returns the keys of its transactions.
    async fn block(&self, rpc: &Rpc, height: u64, committed: u64) -> Result<Vec<Hash>> {
        let mut keys = Vec::new();
        loop {
            let page = match rpc.query(&Query::Txs(BlockRef::Height(height), keys.len() as u32)).await {
                Err(ClientError::NotYetCommitted(_)) => {
                    tokio::time::sleep(POLL).await;
                    continue;
                }
                value => TxHashes::decode(&value?[..])?,
            };
            if self.args.idle {
                return Ok((committed..committed + u64::from(page.total.min(100_000))).map(by_number).collect());
            }
            keys.extend(Hash::split(&page.hashes)?);
            if page.hashes.is_empty() || keys.len() >= page.total.min(1 << 20) as usize {
                return Ok(keys);
            }
        }
    }

    /// Measures from the end of one block to the end of another, so that no part of a block is counted.
    async fn watch(&self, rpc: &Rpc, mut height: u64) -> Result<Value> {
        let (mut latencies, mut committed, mut blocks) = (Times::default(), 0, 0);
        let (began, mut start) = (Instant::now(), None::<Instant>);
        while start.is_none_or(|start| start.elapsed() < self.args.duration) {
            ensure!(start.is_some() || began.elapsed() < Duration::from_secs(60), "no blob was committed in a minute");
            height += 1;
            let keys = tokio::time::timeout(Duration::from_secs(60), self.block(rpc, height, committed)).await;
            let (keys, mut on_the_way) =
                (keys.map_err(|_| anyhow::anyhow!("no block came in a minute"))??, self.on_the_way.lock());
            let own_hash = |key: &Hash| self.detached.lock().remove(key).unwrap_or(*key);
            let ours: Vec<_> =
                keys.iter().filter_map(|key| on_the_way.remove(&own_hash(key))).map(|sent| sent.elapsed()).collect();
            committed += ours.len() as u64;
            self.room.add_permits(ours.len());
            match start {
                Some(_) => (blocks, ()) = (blocks + 1, latencies.0.extend(ours)),
                None => start = (!ours.is_empty()).then(Instant::now),
            }
        }
        let (blobs, seconds) = (latencies.0.len(), start.unwrap_or(began).elapsed().as_secs_f64());
        Ok(json!({
            "blob_size": self.args.blob_size,
            "blobs": blobs,
            "blobs_in_all": committed,
            "blocks": blocks,
            "seconds": rounded(seconds),
            "mib_per_second": rounded((blobs * self.args.blob_size) as f64 / seconds / f64::from(1 << 20)),
            "blobs_per_second": rounded(blobs as f64 / seconds),
            "p50_ms": latencies.percentile(50),
            "p99_ms": latencies.percentile(99),
        }))
    }
}

pub(super) async fn run(args: Args, context: &Context) -> Result<Value> {
    let (size, most) = (args.blob_size, Limits::default().max_blob_bytes());
    ensure!((STAMP..=most).contains(&size), "--blob-size is from {STAMP} to {most} bytes");
    let options = args.connect.prepared(&context.home).await?;
    let rpcs = options
        .addresses()?
        .into_iter()
        .map(|at| Rpc::at(at, options.request_timeout))
        .collect::<Result<Vec<_>, _>>()?;
    let height = Params::decode(&rpcs[0].query(&Query::Params).await?[..])?.latest_height;
    let concurrency = args.concurrency.map_or((14_000_000 / size).clamp(2, 4_000), |given| given as usize);
    let batch = if size < FORM_FROM { BATCH.min(concurrency.div_ceil(4)) } else { 1 };
    // CometBFT answers the calls of a batch one after another, so several go at once.
    let senders = (concurrency / batch).min(if batch == 1 { 4 } else { 64 }).max(rpcs.len());
    let load = Load {
        args,
        template: noise(size),
        sent: AtomicU64::new(0),
        room: Semaphore::new(concurrency),
        on_the_way: Mutex::default(),
        detached: Mutex::default(),
    };
    tokio::select! {
        failed = try_join_all(rpcs.iter().cycle().take(senders).map(|rpc| load.send(rpc, batch))) => failed.map(|_| Value::Null),
        figures = load.watch(&rpcs[0], height) => figures,
    }
}
