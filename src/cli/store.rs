//! `lazyledger store`

use std::collections::BTreeMap;

use anyhow::{Context as _, Result, ensure};
use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde_json::json;

use super::{
    Context,
    connect::Connect,
    output::{count, progress},
};
use crate::{chain::Block, store::ledger::LedgerStore};

const START_AFRESH: &str =
    "move data/lazyledger.db away and start the node: CometBFT replays its blocks into a new store";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Verify every stored square against its commitment. Stop the node first
    Check {
        /// Fetch damaged and missing squares again from the --rpc nodes. It copies the store, so it needs as much disk again
        #[arg(long, requires = "rpc")]
        repair: bool,
        #[command(flatten)]
        connect: Connect,
    },
}

/// By height: each block whose square fails, and why.
type Damaged = BTreeMap<u64, (Block, String)>;

/// Also returns the number of squares checked.
fn check(store: &LedgerStore) -> Result<(usize, Damaged)> {
    let (mut checked, mut damaged) = (0, BTreeMap::new());
    let bar = progress("checking {wide_bar} {pos}/{len} heights", store.view().map(|view| view.height));
    for block in store.blocks_with_messages(0) {
        let block = block?;
        // Pruned, or proved to have no square.
        if store.block(block.height())?.is_none() || store.is_convicted(block.height()) {
            continue;
        }
        damaged.extend(store.check_square(block).err().map(|error| (block.height(), (block, error.to_string()))));
        checked += 1;
        bar.set_position(block.height());
    }
    Ok((checked, damaged))
}

pub(super) async fn run(Command::Check { repair, connect }: Command, Context { home, output }: &Context) -> Result<()> {
    let path = home.local_node().unwrap_or_else(|| home.clone()).node_store();
    ensure!(path.exists(), "{} does not exist: this home has no node's store", path.display());
    let store = LedgerStore::open(&path)?;
    store.check_records().with_context(|| format!("the block records cannot be read; {START_AFRESH}"))?;
    let (checked, damaged) = check(&store)?;

    let repaired = repair && !damaged.is_empty();
    if repaired {
        let (client, new) = (connect.client(home).await?, path.with_extension("new"));
        store.expect_chain(client.chain_id())?;
        if new.exists() {
            std::fs::remove_dir_all(&new)?;
        }
        let copy = store.copy_without(&new, &damaged.keys().copied().collect())?;
        for (block, _) in damaged.values() {
            let square = client
                .square(block)
                .await
                .with_context(|| format!("block {} cannot be fetched, so nothing was changed", block.height()))?;
            copy.found(block, Some(&square))?;
        }
        drop((store, copy));
        // In one step, so that a crash leaves one whole store or the other.
        renameat_with(CWD, &path, CWD, &new, RenameFlags::EXCHANGE).with_context(|| {
            format!("the repaired store is {}; put it in place of {}", new.display(), path.display())
        })?;
        std::fs::remove_dir_all(&new)?;
    }

    let heights: Vec<_> = damaged.keys().collect();
    output.result(&json!({ "checked": checked, "damaged": heights, "repaired": repaired }), || {
        let lines: String = damaged.iter().map(|(height, (_, why))| format!("block {height}: {why}\n")).collect();
        format!(
            "{lines}Checked {}: {} damaged{}.",
            count(checked, "square"),
            damaged.len(),
            if repaired { ", and fetched again" } else { "" }
        )
    })?;
    ensure!(
        damaged.is_empty() || repaired,
        "the store is damaged; run this again with --repair --rpc URL, or {START_AFRESH}"
    );
    Ok(())
}
