//! After a state sync: fetching the hashes of recent transactions, without which the node could let one land twice.

use std::{ops::Range, sync::Arc, time::Duration};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use prost::Message;
use tokio::time::sleep;

use super::beside::Complaints;
use crate::{
    chain::{Block, BlockRef, HeaderHashes, Query, answers::TxHashes, tx_proof::data_tree},
    client::{Client, ClientError, ClientOptions, transport::rpc::Rpc},
    da::Hash,
    store::ledger::LedgerStore,
};

/// How many blocks' hashes are fetched and stored together.
const AT_ONCE: usize = 8;
const POLL: Duration = Duration::from_millis(250);
const AFTER_A_FAILURE: Duration = Duration::from_secs(2);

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

struct Sources {
    client: Client,
    /// The first gives the hashes. After a failure it goes last.
    servers: Vec<Rpc>,
}

impl Sources {
    async fn hashes(&self, block: &Block) -> Result<(u64, Vec<Hash>), ClientError> {
        let header = self.client.view().signed(block.height()).await?.header.hashes();
        let rpc = self.servers.first().ok_or(ClientError::NoServers)?;
        Ok((block.height(), hashes_from(rpc, &header, block).await?))
    }

    /// The history proves that all other heights hold nothing, so they cost no request.
    async fn blocks_with_messages(&self, heights: &Range<u64>) -> Result<Vec<Block>> {
        let (mut blocks, mut from) = (Vec::new(), heights.start);
        while from < heights.end {
            let page = self.client.blocks(from..=heights.end - 1).await?;
            ensure!(page.last_height >= from, "the history does not tell what height {from} held");
            blocks.extend(page.blocks);
            from = page.last_height + 1;
        }
        Ok(blocks)
    }

    async fn fetch(&self, store: &LedgerStore, heights: Range<u64>) -> Result<()> {
        let mut blocks = self.blocks_with_messages(&heights).await?;
        while let Some(newest) = blocks.last() {
            // This much is gained even if no server has that block any more.
            store.remember(newest.height() + 1, &[]).map_err(ClientError::from)?;
            let batch = blocks.split_off(blocks.len().saturating_sub(AT_ONCE));
            let found = try_join_all(batch.iter().map(|block| self.hashes(block))).await?;
            let from = batch.first().map_or(heights.end, Block::height);
            store.remember(from, &found).map_err(ClientError::from)?;
        }
        Ok(store.remember(heights.start, &[]).map_err(ClientError::from)?)
    }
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
    let Some(heights) = unremembered(&store) else { return Ok(()) };
    if options.servers.is_empty() {
        tracing::warn!(
            "this node does not know the transactions before height {}, so it refuses any that could be among them; \
             set rpc to a node that has those blocks",
            heights.end
        );
        return Ok(());
    }
    let servers = options.servers.iter().map(|typed| Rpc::new(typed, options.request_timeout));
    let servers = servers.collect::<Result<_, _>>()?;
    let mut sources = Sources { servers, client: Client::of_node(options, store.clone()).await? };
    let mut complaints = Complaints::default();
    while let Some(heights) = unremembered(&store) {
        if let Err(error) = sources.fetch(&store, heights).await {
            complaints.wait_after("fetch the transactions from before the snapshot", error).await?;
            sources.servers.rotate_left(1);
            sleep(AFTER_A_FAILURE).await;
        }
    }
    tracing::info!("this node knows every recent transaction");
    Ok(())
}
