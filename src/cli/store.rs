//! `lazyledger store`

use std::collections::BTreeMap;

use anyhow::{Context as _, Result, bail, ensure};
use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde_json::json;

use super::shared::{
    Context,
    connect::Connect,
    output::{count, progress},
};
use crate::{chain::Block, store::ledger::LedgerStore};

const START_AFRESH: &str = "move data/lazyledger.db aside, keep it, and start the node: CometBFT replays its blocks into \
    a new store. If this home was pruned or state-synced, state-sync a new one instead";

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
    let (filled, earliest) = (store.filled()?.map_or(0, |tip| tip.height), store.tip().map_or(0, |tip| tip.earliest));
    for block in store.blocks_with_messages(0) {
        let block = block?;
        // Pruned, or proved to have no square.
        if (filled + 1..earliest).contains(&block.height())
            || store.block(block.height())?.is_none()
            || store.is_convicted(block.height())
        {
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
    let exists = path.try_exists().with_context(|| format!("cannot look for {}", path.display()))?;
    ensure!(exists, "{} does not exist: this home has no node's store", path.display());
    let store = LedgerStore::open(&path)?;
    store.check_records().with_context(|| format!("the block records cannot be read; {START_AFRESH}"))?;
    let (checked, damaged) = check(&store)?;

    let (repaired, mut missing) = (repair && !damaged.is_empty(), Vec::new());
    if repaired {
        let (client, new) = (connect.client(home).await?, path.with_extension("new"));
        store.expect_chain(client.chain_id())?;
        if new.exists() {
            std::fs::remove_dir_all(&new)?;
        }
        let copy = store.copy_without(&new, &damaged.keys().copied().collect())?;
        for (block, _) in damaged.values() {
            match client.square(block).await {
                Ok(square) => copy.found(block, Some(&square))?,
                // It was never here, so going on without it loses nothing.
                Err(_) if matches!(store.square(*block).is_stored(), Ok(false)) => missing.push(block.height()),
                Err(error) => bail!("block {} cannot be fetched, so nothing was changed: {error}", block.height()),
            }
        }
        drop((store, copy));
        // In one step, so that a crash leaves one whole store or the other.
        renameat_with(CWD, &path, CWD, &new, RenameFlags::EXCHANGE).with_context(|| {
            format!("the repaired store is {}; put it in place of {}", new.display(), path.display())
        })?;
        std::fs::remove_dir_all(&new)?;
    }

    ensure!(missing.is_empty(), "no server has the squares of the blocks {missing:?}; all others are sound now");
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
