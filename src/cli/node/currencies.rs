//! Keeping a node's books: the currencies in which it takes fees.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use tokio::time::sleep;

use super::complaints::Complaints;
use crate::{
    client::{Client, Runner, RunnerOptions},
    da::Hash,
    node::fees::Fees,
    store::ledger::LedgerStore,
};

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
