//! A storage node as a light client, for when its own CometBFT is stuck.
//!
//! CometBFT waits for good on a body that is withheld, and halts at a header with a false
//! `app_hash`. So when it has been still for a while, the node goes on by signed headers alone.

use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

use super::exchange::{Exchange, Result};
use crate::{
    client::{signed::SignedBlock, witness::Witness},
    store::ledger::{BlockRecord, LedgerStore},
};

const STUCK_AFTER: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(500);

impl Exchange {
    /// From this node's store, its servers, or its peers.
    pub(super) async fn signed_block(&self, height: u64) -> Result<Option<SignedBlock>> {
        let client = self.role.client();
        let own = match self.role.signed_block(height).await? {
            Some(wire) => client.admit_signed(wire).await,
            None => client.signed_block(height).await,
        };
        match own {
            Ok(signed) => Ok(Some(signed)),
            Err(error) if error.stops_following() => Err(error),
            Err(_) => Ok(self.block_from_peers(height).await),
        }
    }

    pub(super) async fn look_ahead(&self, store: &LedgerStore) -> Result<Infallible> {
        let (mut witness, mut moved) = (Witness::default(), (0, Instant::now()));
        loop {
            let (height, view) = (store.tip().map_or(0, |tip| tip.height), store.view());
            if height != moved.0 {
                moved = (height, Instant::now());
            }
            let history_holds =
                !self.role.client().convictions().iter().any(|conviction| conviction.fault == "history");
            let advanced = match view.filter(|_| moved.1.elapsed() > STUCK_AFTER && history_holds) {
                Some(view) => self.step(store, &mut witness, view.height + 1).await?,
                None => false,
            };
            if !advanced {
                tokio::time::sleep(POLL).await;
            }
        }
    }

    async fn step(&self, store: &LedgerStore, witness: &mut Witness, height: u64) -> Result<bool> {
        let Some(next) = self.signed_block(height).await? else { return Ok(false) };
        let record = BlockRecord { hash: next.header.hash(), block: next.block, state: next.state };
        if store.go_ahead(&record, &next.proof, &next.header.light_block().to_bytes())? {
            tracing::debug!(height, "following by signed headers, ahead of CometBFT");
            return Ok(true);
        }
        // The header does not commit to this node's history. With the one before it, that is a fraud proof.
        for signed in self.signed_block(height - 1).await?.iter().chain([&next]) {
            if let Err(error) = witness.see(self.role.client(), signed).await {
                return if error.stops_following() { Err(error) } else { Ok(false) };
            }
        }
        Ok(false)
    }
}
