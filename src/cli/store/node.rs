//! Checking and repairing a node's store.

use std::path::Path;

use anyhow::{Result, anyhow, bail};

use super::swap::Swap;
use crate::{
    chain::Block,
    cli::shared::{connect::Connect, home::Home, output::progress},
    store::{StoreError, ledger::LedgerStore},
};

pub(super) const START_AFRESH: &str = "move data/lazyledger.db aside, keep it, and start the node: CometBFT replays its \
    blocks into a new store. If this home was pruned or state-synced, state-sync a new one instead";

#[derive(Default)]
pub(super) struct Report {
    pub(super) sound: Vec<Block>,
    /// Each block whose square fails, and why.
    pub(super) damaged: Vec<(Block, String)>,
    /// The first damage in the squares' files. It may lie in a pruned square, and still stops a compaction.
    pub(super) damaged_file: Option<String>,
    pub(super) is_repaired: bool,
    /// The heights whose squares the store never had, and that a repair could not fetch.
    pub(super) still_missing: Vec<u64>,
}

impl Report {
    pub(super) fn found_damage(&self) -> bool {
        !self.damaged.is_empty() || self.damaged_file.is_some()
    }
}

fn beyond_repair(error: StoreError) -> anyhow::Error {
    match error {
        StoreError::Damaged(_) => anyhow!(error).context(format!("the block records cannot be read; {START_AFRESH}")),
        _ => error.into(),
    }
}

fn check_squares(store: &LedgerStore) -> Result<Report> {
    let mut report = Report::default();
    match store.check_square_files() {
        Err(StoreError::Damaged(cause)) => report.damaged_file = Some(cause),
        outcome => outcome?,
    }
    let blocks = store.blocks_with_squares().map_err(beyond_repair)?;
    let bar = progress("checking {wide_bar} {pos}/{len} squares", Some(blocks.len() as u64));
    for block in blocks {
        match store.check_square(block) {
            Ok(()) => report.sound.push(block),
            Err(error) => report.damaged.push((block, error.to_string())),
        }
        bar.inc(1);
    }
    Ok(report)
}

/// Writes a sound store at `path`. Returns the heights whose squares stay missing.
async fn rebuild(
    store: &LedgerStore,
    report: &Report,
    path: &Path,
    connect: &Connect,
    home: &Home,
) -> Result<Vec<u64>> {
    let mut missing = Vec::new();
    if report.damaged.is_empty() {
        store.copy_with(path, &report.sound)?;
        return Ok(missing);
    }
    let client = connect.client(home).await?;
    store.expect_chain(client.chain_id())?;
    let copy = store.copy_with(path, &report.sound)?;
    for (block, _) in &report.damaged {
        match client.square(block).await {
            Ok(square) => copy.found(block, Some(&square))?,
            // It was never here, so going on without it loses nothing.
            Err(_) if matches!(store.square(*block).is_stored(), Ok(false)) => missing.push(block.height()),
            Err(error) => bail!("block {} cannot be fetched, so nothing was changed: {error}", block.height()),
        }
    }
    Ok(missing)
}

/// With `repair`, also mends what it finds. Without, it writes nothing.
pub(super) async fn check(path: &Path, repair: Option<&Connect>, home: &Home) -> Result<Report> {
    // Both stay open to the end, so that no node starts on a store that is about to be replaced.
    let (store, inspection) = LedgerStore::inspect(path).map_err(beyond_repair)?;
    let mut report = check_squares(&store)?;
    report.damaged_file = report.damaged_file.or(inspection.refusal.clone());
    let Some(connect) = repair else { return Ok(report) };

    let swap = Swap::beside(path)?;
    swap.clear()?;
    if !report.found_damage() {
        return Ok(report);
    }
    swap.prepare()?;
    let rebuilt = rebuild(&store, &report, &swap.spare, connect, home).await;
    if rebuilt.is_ok() {
        swap.exchange()?;
    }
    let cleared = swap.clear();
    (report.still_missing, report.is_repaired) = (rebuilt?, true);
    cleared.map(|()| report)
}
