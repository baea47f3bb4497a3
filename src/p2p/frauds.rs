//! Spreading fraud proofs.

use std::{collections::HashSet, convert::Infallible, time::Duration};

use futures::future::join_all;
use libp2p::PeerId;
use prost::Message;

use super::{
    exchange::{ASKED_PEERS, Exchange},
    messages::{Kind, Request, Topic, version_for},
    role::Role,
};
use crate::{client::error::Result, light::FraudWire};

/// Gossip reaches whoever is there. Asking finds what was missed.
const FRAUD_SYNC: Duration = Duration::from_secs(10);

impl Exchange {
    /// Whether all who listen on the topic of this version can read the proof.
    pub(super) fn fraud_fits(proof: &[u8], version: u32) -> bool {
        FraudWire::decode(proof).is_ok_and(|wire| version >= version_for(wire.is_first_form()))
    }

    pub(super) async fn sync_fraud(&self, peer: PeerId) -> Result<()> {
        let fetch = |height, last_height| async move {
            Ok(self.network.ask(peer, &Request { last_height, ..Request::new(Kind::Fraud, height) }).await)
        };
        self.judge(peer, self.view().collect_fraud(fetch).await).await.map(drop)
    }

    /// Publishes each fraud proof as it is learnt, and asks peers for those that gossip did not bring.
    pub(super) async fn spread_fraud(&self) -> Result<Infallible> {
        let (mut changes, mut spread) = (self.view().docket_changes(), HashSet::new());
        loop {
            let docket = changes.borrow_and_update().clone();
            spread.retain(|height| docket.at(*height).is_some());
            if let Role::Storage(_, store) = &self.role {
                for height in store.convicted_heights().into_iter().filter(|&height| docket.at(height).is_none()) {
                    store.acquit(height)?;
                }
                docket.convictions().try_for_each(|conviction| store.convict(conviction.height, conviction.proof()))?;
            }
            let news: Vec<_> = docket.convictions().filter(|conviction| spread.insert(conviction.height)).collect();
            for conviction in news {
                self.network
                    .publish(Topic::Fraud(version_for(conviction.is_first_form())), conviction.proof().into())
                    .await;
            }
            let ask_around = async {
                tokio::time::sleep(FRAUD_SYNC).await;
                let asked = self.network.peers().into_iter().take(ASKED_PEERS).map(|peer| self.sync_fraud(peer));
                join_all(asked).await.into_iter().collect::<Result<()>>()
            };
            tokio::select! {
                _ = changes.changed() => {}
                asked = ask_around => asked?,
            }
        }
    }
}
