//! Fetching the blocks from before a state sync.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::complaints::Complaints;
use crate::{
    client::{Client, ClientError},
    store::ledger::{BlockRecord, LedgerStore},
};

/// Returns whether there was a block to fill in.
async fn fill_one(client: &Client, store: &LedgerStore) -> Result<bool> {
    ensure!(store.tip().is_some_and(|tip| tip.has_blocks()), "the node has no block yet");
    let Some(filled) = store.filled().map_err(ClientError::from)? else {
        store.end_backfill().map_err(ClientError::from)?;
        return Ok(false);
    };
    client.view().refresh().await?;
    let signed = client.view().signed(filled.height + 1).await?;
    let (block, proof) = signed.own().context("transaction 0 is withheld")?;
    let square = match block.is_empty() {
        true => None,
        // A withheld square is gathered later, like any other that is missing.
        false => match client.square(block).await {
            Err(ClientError::Unavailable(_)) => None,
            square => Some(square?),
        },
    };
    let record = BlockRecord { hash: signed.header.hash(), block: *block, state: signed.state };
    let follows =
        store.fill(filled, &record, proof, &signed.header.to_bytes(), square.as_ref()).map_err(ClientError::from)?;
    ensure!(follows, "header {} does not commit to the history of the blocks before it", block.height());
    Ok(true)
}

/// Fetches the blocks from before a state sync, each verified against its signed header.
pub(super) async fn backfill(client: Client, store: Arc<LedgerStore>) -> Result<()> {
    let mut complaints = Complaints::default();
    loop {
        match fill_one(&client, &store).await {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) => complaints.wait_after("fill in older blocks", error).await?,
        }
    }
    tracing::info!("this node has every block");
    Ok(())
}
