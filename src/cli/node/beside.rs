//! The work that a node does as a client, beside consensus. It waits out every failure but that of a store.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use tokio::time::sleep;

use crate::{
    client::{Client, ClientError, Runner, RunnerOptions},
    da::Hash,
    node::fees::Fees,
    store::{
        StoreError,
        ledger::{BlockRecord, LedgerStore},
    },
};

/// Logs a failure once, however often it repeats.
#[derive(Default)]
pub(super) struct Complaints(Option<String>);

impl Complaints {
    pub(super) async fn wait_after(&mut self, what: &str, error: anyhow::Error) -> Result<()> {
        if let Some(ClientError::Store(StoreError::Database(_) | StoreError::Damaged(_))) = error.downcast_ref() {
            return Err(error.context(format!("cannot {what}")));
        }
        if self.0.replace(error.to_string()) != self.0 {
            tracing::warn!(%error, "cannot {what} just now");
        }
        sleep(Duration::from_millis(250)).await;
        Ok(())
    }
}

/// Follows a currency as any client does, right behind each block.
pub(super) async fn follow_currency(
    client: Client,
    id: Hash,
    options: RunnerOptions,
    store: Arc<LedgerStore>,
    fees: Arc<Fees>,
) -> Result<()> {
    let (mut runner, mut complaints) = (None, Complaints::default());
    loop {
        let step = async {
            let runner = match &mut runner {
                Some(runner) => runner,
                None => runner.insert(Runner::open(client.clone(), id, options.clone()).await?),
            };
            let height = store.tip().map_or(0, |tip| tip.height);
            if runner.height() < height {
                runner.sync_to(height).await?;
            }
            fees.followed(id, runner.store.clone(), runner.height());
            anyhow::Ok(())
        };
        match step.await {
            Ok(()) => sleep(Duration::from_millis(10)).await,
            Err(error) => complaints.wait_after(&format!("follow currency {id}"), error).await?,
        }
    }
}

/// Returns whether there was a block to fill in.
async fn fill_one(client: &Client, store: &LedgerStore) -> Result<bool> {
    ensure!(store.tip().is_some_and(|tip| tip.has_blocks()), "the node has no block yet");
    let Some(filled) = store.filled().map_err(ClientError::from)? else { return Ok(false) };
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
