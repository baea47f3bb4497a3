//! After a state sync: fetching the hashes of recent transactions, without which the node could let one land twice.

use std::{ops::Range, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use prost::Message;
use tokio::time::sleep;

use super::complaints::Complaints;
use crate::{
    chain::{Block, BlockRef, HeaderHashes, Query, answers::TxHashes, tx_proof::data_tree},
    client::{Client, ClientError, ClientOptions, transport::rpc::Rpc},
    da::Hash,
    store::ledger::LedgerStore,
};

const TASK: &str = "fetch the transactions from before the snapshot (it refuses any that could be among them)";
/// How many blocks' hashes are fetched and stored together.
const AT_ONCE: usize = 8;
const POLL: Duration = Duration::from_millis(250);
/// The wait after a failure doubles between these, for as long as nothing is gained.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// One server's list of the transactions under a verified header.
async fn hashes_from(rpc: &Rpc, header: &HeaderHashes, block: &Block) -> Result<Vec<Hash>, ClientError> {
    // Every transaction but the first has a share of its own.
    let most = block.square().width.shares() + 1;
    let mut hashes = Vec::new();
    loop {
        let value = rpc.query(&Query::Txs(BlockRef::Height(header.height), hashes.len() as u32)).await?;
        let page = TxHashes::decode(&value[..]).map_err(|error| rpc.lie(error))?;
        let (total, more) = (page.total as usize, Hash::split(&page.hashes).map_err(|error| rpc.lie(error))?);
        if total > most || more.len() != total.saturating_sub(hashes.len()).min(TxHashes::PAGE) {
            return Err(rpc.lie(format!("it lists a wrong number of transactions for block {}", header.height)));
        }
        hashes.extend(more);
        if hashes.len() >= total {
            break;
        }
    }
    if hashes.is_empty() || data_tree(&hashes).root() != header.data_hash {
        return Err(rpc.lie(format!("the transactions that it lists are not those of header {}", header.height)));
    }
    Ok(hashes)
}

async fn connect(options: ClientOptions, store: Arc<LedgerStore>) -> Result<Client> {
    ensure!(!options.servers.is_empty(), "neither rpc nor statesync.rpc_servers names a server");
    Ok(Client::of_node(options, store).await?)
}

async fn hashes(client: &Client, block: &Block) -> Result<(u64, Vec<Hash>), ClientError> {
    let header = &client.view().signed(block.height()).await?.header.hashes();
    let through = |rpc: Rpc| async move { hashes_from(&rpc, header, block).await };
    Ok((block.height(), client.view().servers.download(through).await?))
}

/// The history proves that all other heights hold nothing, so they cost no request.
async fn blocks_with_messages(client: &Client, heights: &Range<u64>) -> Result<Vec<Block>> {
    let (mut blocks, mut from) = (Vec::new(), heights.start);
    while from < heights.end {
        let page = client.blocks(from..=heights.end - 1).await?;
        ensure!(page.last_height >= from, "the history does not tell what height {from} held");
        blocks.extend(page.blocks);
        from = page.last_height + 1;
    }
    Ok(blocks)
}

async fn fetch(client: &Client, store: &LedgerStore, heights: Range<u64>) -> Result<()> {
    let mut blocks = blocks_with_messages(client, &heights).await?;
    while let Some(newest) = blocks.last() {
        // This much is gained even if no server has that block any more.
        store.remember(newest.height() + 1, &[]).map_err(ClientError::from)?;
        let batch = blocks.split_off(blocks.len().saturating_sub(AT_ONCE));
        let found = try_join_all(batch.iter().map(|block| hashes(client, block))).await?;
        let from = batch.first().map_or(heights.end, Block::height);
        store.remember(from, &found).map_err(ClientError::from)?;
    }
    Ok(store.remember(heights.start, &[]).map_err(ClientError::from)?)
}

fn unremembered(store: &LedgerStore) -> Option<Range<u64>> {
    store.tip().map(|tip| tip.unremembered()).filter(|heights| !heights.is_empty())
}

/// Ends when the node knows every block that could hold a new transaction, if only because the chain has moved on.
pub(super) async fn recall_transactions(options: ClientOptions, store: Arc<LedgerStore>) -> Result<()> {
    // Until its first block, CometBFT may start over from another snapshot.
    while !store.tip().is_some_and(|tip| tip.has_committed()) {
        sleep(POLL).await;
    }
    if unremembered(&store).is_none() {
        return Ok(());
    }
    let client = match connect(options, store.clone()).await {
        Ok(client) => client,
        Err(error) => {
            tracing::warn!(%error, "cannot {TASK}");
            return Ok(());
        }
    };
    let (mut complaints, mut wait) = (Complaints::default(), FIRST_WAIT);
    while let Some(heights) = unremembered(&store) {
        let Err(error) = fetch(&client, &store, heights.clone()).await else { continue };
        complaints.wait_after(TASK, error).await?;
        let has_gained = unremembered(&store).is_none_or(|left| left.end < heights.end);
        wait = if has_gained { FIRST_WAIT } else { LONGEST_WAIT.min(2 * wait) };
        sleep(wait).await;
    }
    tracing::info!("this node knows every recent transaction");
    Ok(())
}
