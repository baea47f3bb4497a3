//! Fetching the blocks from before a state sync.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::complaints::Complaints;
use crate::{
    chain::Block,
    client::{Client, ClientError},
    da::Square,
    store::ledger::{BlockRecord, LedgerStore, Tip},
};

/// `None` if it is withheld or badly made. It is then gathered like any other that is missing, or proved fraudulent.
async fn square(client: &Client, block: &Block) -> Result<Option<Square>> {
    if block.is_empty() {
        return Ok(None);
    }
    match client.square(block).await {
        Ok(square) => Ok(Some(square)),
        // The true shares of a badly encoded square do not give its root either.
        Err(ClientError::Unavailable(_) | ClientError::Invalid { .. } | ClientError::Unverified { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Whether a header may have been refused because the chain's history is proved to have left it.
fn is_about_fraud(client: &Client, error: &ClientError) -> bool {
    let is_excused = error.stops_following() || error.is_passing() || matches!(error, ClientError::Pruned(_));
    !is_excused && !client.view().docket().is_empty()
}

/// The node's state rests on the later history, so that says what the height held.
async fn fill_from_history(client: &Client, store: &LedgerStore, filled: Tip) -> Result<()> {
    let height = filled.height + 1;
    let testimony = client.view().settle(&(height..height + 1)).await?;
    let block = testimony.block(height).with_context(|| format!("the history does not tell of height {height}"))?;
    let square = square(client, &block).await?;
    let follows = store.fill_from_history(filled, &testimony).map_err(ClientError::from)?;
    ensure!(follows, "the history at height {height} does not follow from the blocks before it");
    if let Some(square) = square {
        store.found(&block, Some(&square)).map_err(ClientError::from)?;
    }
    Ok(())
}

/// Returns whether there was a block to fill in.
async fn fill_one(client: &Client, store: &LedgerStore) -> Result<bool> {
    ensure!(store.tip().is_some_and(|tip| tip.has_blocks()), "the node has no block yet");
    let Some(filled) = store.filled().map_err(ClientError::from)? else {
        store.end_backfill().map_err(ClientError::from)?;
        return Ok(false);
    };
    client.view().refresh().await?;
    let signed = match client.view().signed(filled.height + 1).await {
        Err(error) if is_about_fraud(client, &error) => {
            fill_from_history(client, store, filled).await?;
            return Ok(true);
        }
        signed => signed?,
    };
    let (block, proof) = signed.own().context("transaction 0 is withheld")?;
    let square = square(client, block).await?;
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
            Ok(true) => complaints.succeeded(),
            Ok(false) => break,
            Err(error) => complaints.wait_after("fill in older blocks", error).await?,
        }
    }
    tracing::info!("this node has every block");
    Ok(())
}
