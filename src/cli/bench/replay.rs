//! `lazyledger bench replay`

use std::{collections::HashSet, path::PathBuf, time::Instant};

use anyhow::{Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::times::rounded;
use crate::{
    apps::{Descriptor, Key, Module, View, currency, namespace_of},
    cli::shared::{Context, connect::Connect, input},
    client::{Runner, RunnerOptions},
    da::{Blob, Hash},
};

const ACCOUNTS: usize = 1000;

/// Post transfers in a new currency to a running network, then time a new client as it replays them
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How many transfers, among 1,000 accounts
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    transfers: u32,
    /// Pay each transfer to an account of its own
    #[arg(long)]
    new_accounts: bool,
    /// Use this module as the currency. It must have the built-in one's formats
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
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
    let mut descriptor = currency::descriptor(&balances);
    if let Some(path) = &args.module {
        let bytes = input::read(path, Module::MAX_BYTES)?;
        descriptor = Descriptor::new(&client.post_module(bytes).await?, descriptor.parameters, Vec::new());
    }
    let id = client.create_instance(descriptor).await?;
    let payee = |number: usize| match number {
        0 => sink,
        _ if args.new_accounts => Hash::of(&number.to_be_bytes()).into(),
        _ if number.is_multiple_of(2) => sink,
        _ => balances[number * 7 % ACCOUNTS].0,
    };
    let post = async |numbers: &[usize]| {
        let last_height = client.latest().await?.height() + 512;
        let sign = |&number: &usize| {
            Blob::new(
                namespace_of(&id),
                keys[number % ACCOUNTS].sign(
                    client.chain_id(),
                    id,
                    number as u64,
                    last_height,
                    &currency::transfer(payee(number), 1, None),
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
    let held = |state: &dyn View| {
        let payees: HashSet<_> = (0..transfers).map(payee).chain(keys.iter().map(Key::account)).collect();
        (currency::balance(state, sink), payees.iter().map(|&payee| currency::balance(state, payee)).sum::<u64>())
    };
    let sunk = (0..transfers).filter(|&number| payee(number) == sink).count() as u64;
    ensure!(runner.read(id, held)? == (sunk, (ACCOUNTS as u64) << 30), "not every transfer took effect");
    Ok(
        json!({ "id": id, "transfers": transfers, "seconds": rounded(seconds), "transfers_per_second": rounded(transfers as f64 / seconds) }),
    )
}
