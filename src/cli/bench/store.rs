//! `lazyledger bench store`

use std::path::Path;

use anyhow::{Result, ensure};
use bytes::Bytes;
use serde_json::{Value, json};
use tendermint_abci::Application;
use tendermint_proto::v0_38::abci::{RequestFinalizeBlock, RequestInitChain, RequestPrepareProposal, RequestQuery};

use super::{
    filler::transaction,
    times::{Times, rounded},
};
use crate::{
    chain::{BlockRef, Limits, Query},
    client::Sampling,
    da::Hash,
    node::Ledger,
};

/// Write full 8 MiB blocks to a store in a temporary folder, then sample them
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// How many blocks; each takes 17 MB of disk
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u64).range(1..=1024))]
    blocks: u64,
}

/// Takes one block through the node, and returns how many transactions it held.
pub(super) fn commit(ledger: &Ledger, height: u64, txs: Vec<Bytes>, commit_times: &mut Times) -> Result<usize> {
    let (hash, height) = (Hash::of(&height.to_be_bytes()).0.to_vec().into(), height as i64);
    let txs = ledger
        .prepare_proposal(RequestPrepareProposal { txs, height, max_tx_bytes: i64::MAX, ..Default::default() })
        .txs;
    let count = txs.len().saturating_sub(1);
    commit_times.time(|| {
        ledger.finalize_block(RequestFinalizeBlock { txs, height, hash, ..Default::default() });
        ledger.commit();
    });
    ledger.fault().map_or(Ok(count), |fault| Err(anyhow::anyhow!("{fault}")))
}

fn disk_bytes(folder: &Path) -> Result<u64> {
    folder.read_dir()?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

pub(super) fn run(args: &Args) -> Result<Value> {
    let (folder, limits) = (tempfile::tempdir()?, Limits::default());
    let (mut commits, mut queries) = (Times::default(), Times::default());
    let ledger = Ledger::open(folder.path())?;
    ledger.init_chain(RequestInitChain::default());
    for height in 1..=args.blocks {
        commit(&ledger, height, vec![transaction(0, limits.max_blob_bytes())?], &mut commits)?;
    }
    // Opened afresh, the node has nothing cached, and every block is in a table file.
    drop(ledger);
    let ledger = Ledger::open(folder.path())?;
    for height in 1..=args.blocks {
        let path =
            Query::Samples(BlockRef::Height(height), Sampling::Samples(16).draw(limits.max_square_width)).to_string();
        let response = queries.time(|| ledger.query(RequestQuery { path, ..Default::default() }));
        ensure!(response.code == 0, "{}", response.log);
    }
    let (blob_bytes, disk_bytes) = (args.blocks * limits.max_blob_bytes() as u64, disk_bytes(folder.path())?);
    Ok(json!({
        "finalize_and_commit_ms": commits.percentile(50),
        "sample_query_ms": queries.percentile(50),
        "blob_bytes": blob_bytes,
        "disk_bytes": disk_bytes,
        "disk_per_blob_byte": rounded(disk_bytes as f64 / blob_bytes as f64),
    }))
}
