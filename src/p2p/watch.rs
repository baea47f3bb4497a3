//! A storage node as a light client, for when its own CometBFT is stuck.
//!
//! CometBFT waits for good on a body that is withheld, and halts at a header with a false `app_hash`. So when it has
//! been still for a while, the node goes on by signed headers and their history.

use std::{
    convert::Infallible,
    ops::Range,
    time::{Duration, Instant},
};

use prost::Message;

use super::exchange::Exchange;
use crate::{
    client::error::Result,
    light::{FraudWire, Intake, Testimony},
    store::ledger::LedgerStore,
};

const STUCK_AFTER: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(500);

impl Exchange {
    pub(super) fn with_intake<T>(&self, store: &LedgerStore, use_it: impl FnOnce(&mut Intake) -> T) -> T {
        let (committed, since, intake) = &mut *self.intake.lock();
        let height = store.tip().map_or(0, |tip| tip.height);
        // A new block may have overturned what was heard of later ones.
        if height != *committed {
            (*committed, *since, *intake) = (height, Instant::now(), Intake::after(height));
        }
        use_it(intake)
    }

    pub(super) fn is_stuck(&self, store: &LedgerStore) -> bool {
        self.with_intake(store, |_| ());
        self.intake.lock().1.elapsed() > STUCK_AFTER
    }

    /// Stores what a testimony that has been heard says of these heights.
    pub(super) async fn take(&self, store: &LedgerStore, testimony: &Testimony, heights: Range<u64>) -> Result<()> {
        if store.tip().is_none() {
            return Ok(());
        }
        // Two testimonies that no link ties together can still contradict each other.
        if let Some(height) = store.contradicted(testimony, &heights)?
            && let Some(proof) =
                store.testimony(height)?.and_then(|kept| FraudWire::two_blocks(height, &kept, testimony))
        {
            self.tolerate(self.view().convict(&proof.encode_to_vec()).await)?;
        }
        store.go_ahead(testimony, &heights)?;
        self.with_intake(store, |intake| intake.take(heights));
        Ok(())
    }

    /// From this node's store, its servers, or its peers.
    pub(super) async fn testimony(&self, height: u64) -> Result<Option<Testimony>> {
        match self.tolerate(self.view().without_peers().testimony(height).await)? {
            Some(testimony) => Ok(Some(testimony)),
            None => Ok(self.testimony_about(height, false).await),
        }
    }

    pub(super) async fn look_ahead(&self, store: &LedgerStore) -> Result<Infallible> {
        tokio::select! {
            stopped = self.keep_watch() => stopped,
            stopped = self.extend_history(store) => stopped,
        }
    }

    /// Keeps the head recent, and asks the servers for fraud proofs.
    async fn keep_watch(&self) -> Result<Infallible> {
        let mut said = None;
        loop {
            let outcome = async { self.view().refresh().await.and(self.view().ask_for_fraud().await) }.await;
            let problem = outcome.as_ref().err().map(ToString::to_string);
            if let Some(error) = problem.as_ref().filter(|_| problem != said) {
                tracing::error!(error, "the node takes no header from others until this is settled");
            }
            said = problem;
            self.tolerate(outcome)?;
            tokio::time::sleep(2 * POLL).await;
            tokio::time::sleep_until(self.view().next_poll(Duration::ZERO)).await;
        }
    }

    async fn extend_history(&self, store: &LedgerStore) -> Result<Infallible> {
        loop {
            let next = store.reached().map(|reached| reached.height + 1).filter(|_| self.is_stuck(store));
            if let Some(next) = next.filter(|&next| self.history_holds_to(next))
                && let Some(testimony) = self.testimony(next).await?
                && let Some(heights) = testimony.first_run_from(next)
            {
                self.take(store, &testimony, heights).await?;
                if store.reached().is_some_and(|reached| reached.height >= next) {
                    tracing::debug!(height = next, "following by signed headers, ahead of CometBFT");
                    tokio::task::yield_now().await;
                    continue;
                }
            }
            tokio::time::sleep(POLL).await;
        }
    }

    fn history_holds_to(&self, height: u64) -> bool {
        self.view()
            .docket()
            .convictions()
            .all(|conviction| conviction.is_against_a_square() || conviction.height > height)
    }
}
