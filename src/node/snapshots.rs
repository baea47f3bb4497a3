//! State sync: offering the tiny snapshots, and starting from one.

use std::{sync::Arc, time::Instant};

use parking_lot::Mutex;
use tendermint_proto::v0_38::abci::{
    RequestApplySnapshotChunk, RequestOfferSnapshot, Snapshot, response_apply_snapshot_chunk::Result as Applied,
    response_offer_snapshot::Result as Offered,
};

use super::{
    genesis::{GenesisError, GenesisFile},
    holds::Holds,
};
use crate::{da::Hash, store::ledger::LedgerStore};

const FORMAT: u32 = 1;
/// Every node offers the same heights, so that a newcomer has several sources for one snapshot.
const EVERY: u64 = 10;
const OFFERED: u64 = 2;
/// CometBFT verifies a snapshot with the two headers after it, and the commit of the second.
const MARGIN: u64 = 3;

pub(super) struct Snapshots {
    store: Arc<LedgerStore>,
    /// The chain's id and first height. State sync never calls InitChain, so they come from the genesis file.
    genesis: Option<GenesisFile>,
    /// The height and the trusted `app_hash` of the snapshot that was accepted.
    accepted: Mutex<Option<(u64, Hash)>>,
}

impl Snapshots {
    pub(super) fn new(store: Arc<LedgerStore>, genesis: Option<GenesisFile>) -> Self {
        Self { store, genesis, accepted: Mutex::new(None) }
    }

    /// Holds back pruning from the oldest that is offered, or with none from the next, since the newcomer asks again.
    pub(super) fn list(&self, holds: &mut Holds) -> Vec<Snapshot> {
        let Some(tip) = self.store.tip() else { return Vec::new() };
        // CometBFT also needs the header of the snapshot's own height.
        let first = tip.earliest.div_ceil(EVERY);
        let newest = tip.height.saturating_sub(MARGIN) / EVERY;
        let oldest = first.max((newest + 1).saturating_sub(OFFERED));
        holds.hold(oldest * EVERY, Instant::now());
        let offer = |height| {
            Some(Snapshot {
                height,
                format: FORMAT,
                chunks: 1,
                hash: Hash::of(&self.load(height)?).0.to_vec().into(),
                ..Default::default()
            })
        };
        (oldest..=newest).rev().filter_map(|number| offer(number * EVERY)).collect()
    }

    pub(super) fn load(&self, height: u64) -> Option<Vec<u8>> {
        self.store.snapshot(height).inspect_err(|error| tracing::error!(%error, "cannot make a snapshot")).ok()?
    }

    pub(super) fn consider(&self, request: &RequestOfferSnapshot) -> Offered {
        if self.genesis.is_none() {
            tracing::error!("cannot start from a snapshot: the node's home has no config/genesis.json");
            return Offered::Abort;
        }
        match (&request.snapshot, Hash::try_from(&request.app_hash[..])) {
            (Some(snapshot), _) if snapshot.format != FORMAT => Offered::RejectFormat,
            (Some(snapshot), Ok(app_hash)) if snapshot.chunks == 1 => {
                *self.accepted.lock() = Some((snapshot.height, app_hash));
                Offered::Accept
            }
            _ => Offered::Reject,
        }
    }

    pub(super) fn apply(&self, request: &RequestApplySnapshotChunk) -> Result<Applied, GenesisError> {
        let Some(((height, app_hash), genesis)) = self.accepted.lock().zip(self.genesis.as_ref()) else {
            return Ok(Applied::Abort);
        };
        if !self.store.restore(&genesis.tip, height, app_hash, &request.chunk)? {
            return Ok(Applied::RejectSnapshot);
        }
        genesis.check_store(&self.store)?;
        tracing::info!("started from a snapshot: this node has the blocks from height {}", height + 1);
        Ok(Applied::Accept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        chain::{Block, Limits},
        store::ledger::{BlockRecord, Decided, Tip},
    };

    fn add_empty_block(store: &Arc<LedgerStore>) {
        let tip = Arc::unwrap_or_clone(store.tip().unwrap());
        let record = BlockRecord { hash: Hash::default(), block: Block::empty(tip.height + 1), state: tip.state() };
        store
            .commit(
                store
                    .stage(
                        tip,
                        &Decided {
                            record,
                            proof: None,
                            listing: Default::default(),
                            contents: None,
                            transactions: &[],
                        },
                    )
                    .unwrap(),
            )
            .unwrap();
    }

    #[test]
    fn a_sync_that_was_cut_off_can_start_over_but_a_running_chain_is_never_replaced() {
        let (folder, genesis) =
            (tempfile::tempdir().unwrap(), Tip::genesis("test".into(), 1, Limits::default(), Default::default()));
        let [source, joiner] =
            ["source", "joiner"].map(|name| Arc::new(LedgerStore::open(&folder.path().join(name)).unwrap()));
        source.begin(genesis.clone());
        (0..9).for_each(|_| add_empty_block(&source));
        let restore = |height| {
            let snapshot = source.snapshot(height).unwrap().unwrap();
            joiner.restore(&genesis, height, genesis.state().app_hash(), &snapshot).unwrap()
        };
        assert!(restore(2) && restore(4));
        add_empty_block(&joiner);
        assert!(!restore(8));
        assert_eq!(joiner.tip().unwrap().height, 5);
    }
}
