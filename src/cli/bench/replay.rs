//! `lazyledger bench replay`

use std::time::Instant;

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::times::rounded;
use crate::{
    apps::{Key, currency, namespace_of},
    cli::shared::{Context, connect::Connect},
    client::{Runner, RunnerOptions},
    da::Blob,
};

const ACCOUNTS: usize = 1000;

/// Post transfers in a new currency to a running network, then time a new client as it replays them
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How many transfers, among 1,000 accounts
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    transfers: u32,
    #[command(flatten)]
    connect: Connect,
}

/// The time covers sampling, downloading and verifying each block, every signature, and RocksDB.
pub(super) async fn run(args: Args, context: &Context) -> Result<Value> {
    let (client, transfers) = (args.connect.client(&context.home).await?, args.transfers as usize);
    let keys: Vec<_> = (0..ACCOUNTS).map(|_| Key::from_secret(rand::random())).collect();
    let (sink, balances) = (
        Key::from_secret(rand::random()).account(),
        keys.iter().map(|key| (key.account(), 1 << 30)).collect::<Vec<_>>(),
    );
    let id = client.create_instance(currency::descriptor(&balances)).await?;
    let post = async |numbers: &[usize]| {
        let last_height = client.latest().await?.height() + 512;
        let sign = |&number: &usize| {
            let to = if number % 2 == 0 { sink } else { balances[number * 7 % ACCOUNTS].0 };
            Blob::new(
                namespace_of(&id),
                keys[number % ACCOUNTS].sign(
                    client.chain_id(),
                    id,
                    number as u64,
                    last_height,
                    &currency::transfer(to, 1, None),
                ),
            )
        };
        anyhow::Ok(client.post(numbers.par_iter().map(sign).collect::<Result<_, _>>()?).await?.height)
    };
    let numbers: Vec<_> = (0..transfers).collect();
    let heights: Vec<_> = stream::iter(numbers.chunks(1000)).map(post).buffer_unordered(4).try_collect().await?;

    let (folder, start) = (tempfile::tempdir()?, Instant::now());
    let mut runner = Runner::open(client, id, RunnerOptions::new(folder.path())).await?;
    runner.sync_to(heights.into_iter().max().unwrap_or(0)).await?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(
        runner.read(id, |state| currency::balance(state, sink))? == transfers.div_ceil(2) as u64,
        "not every transfer took effect"
    );
    Ok(
        json!({ "transfers": transfers, "seconds": rounded(seconds), "transfers_per_second": rounded(transfers as f64 / seconds) }),
    )
}
