//! Watching the node's own CometBFT, and logging why it stands still.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use futures::future::join_all;
use tokio::time::sleep;

use super::{
    reset,
    stall::{Link, Sight, Stall},
    state_sync,
};
use crate::{cli::shared::home::Home, client::transport::rpc::Rpc, store::ledger::LedgerStore};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const TIMEOUT: Duration = Duration::from_secs(5);
/// A stall is reported once it has lasted this long, and again as often as the second.
const REPORT_AFTER: Duration = Duration::from_secs(30);
const REPEAT_EVERY: Duration = Duration::from_secs(300);

pub(super) struct Monitor {
    home: Home,
    store: Arc<LedgerStore>,
    cometbft: Option<Rpc>,
    others: Vec<Rpc>,
    trusted_height: Option<u64>,
}

impl Monitor {
    pub(super) fn new(home: &Home, store: Arc<LedgerStore>, others: &[String]) -> Result<Self> {
        Ok(Self {
            // These only help to explain, so a node starts without those that cannot be used.
            cometbft: home.own_rpc().ok().flatten().and_then(|address| Rpc::at(address, TIMEOUT).ok()),
            others: others.iter().filter_map(|typed| Rpc::new(typed, TIMEOUT).ok()).collect(),
            trusted_height: state_sync::trusted_height(home)?,
            home: home.clone(),
            store,
        })
    }

    fn height(&self) -> u64 {
        self.store.tip().map_or(0, |tip| tip.height)
    }

    /// Also whether CometBFT is catching up.
    async fn link(&self) -> (Link, bool) {
        let Some(rpc) = &self.cometbft else { return (Link::Unknown, false) };
        let Ok(standing) = rpc.standing().await else { return (Link::Down, false) };
        let link = match standing.peers {
            Some(0) => Link::Alone,
            Some(_) => Link::Connected,
            None => Link::Unknown,
        };
        (link, standing.is_catching_up)
    }

    async fn look(&self, height: u64) -> Result<Sight> {
        let (link, is_catching_up) = self.link().await;
        let missing = self.store.first_missing_from(height + 1)?;
        let with_messages = self.store.blocks_with_messages(height + 1).next().transpose()?.map(|block| block.height());
        let is_overtaken = self.store.reached().is_some_and(|reached| reached.height > height);
        let is_at_fraud = self.store.first_convicted().is_some_and(|convicted| convicted + 1 >= height);
        Ok(Sight {
            link,
            syncing_from: self.trusted_height.filter(|_| self.store.tip().is_none()),
            is_behind: is_catching_up || is_overtaken || missing.is_some(),
            // Block sync commits a block only once it has the one after it too.
            awaited: with_messages.into_iter().chain(missing).min().filter(|&first| first <= height + 2),
            missing,
            is_at_fraud,
        })
    }

    async fn earliest_elsewhere(&self) -> Option<u64> {
        let answers = join_all(self.others.iter().map(Rpc::params)).await;
        answers.into_iter().flatten().map(|params| params.earliest_height).min()
    }

    pub(super) async fn run(self) -> Result<()> {
        let (mut height, mut stall, mut report_at) = (self.height(), None::<Stall>, Instant::now());
        // What holds at the start is among the start's warnings.
        let mut was_reset = reset::finding(&self.home, &self.store).is_some();
        loop {
            sleep(LOOK_EVERY).await;
            if self.height() != height {
                (height, stall, was_reset) = (self.height(), None, false);
                continue;
            }
            let sight = self.look(height).await?;
            if !was_reset
                && matches!(sight.link, Link::Down | Link::Unknown)
                && let Some(finding) = reset::finding(&self.home, &self.store)
            {
                tracing::error!("{finding}");
                was_reset = true;
            }
            if sight.stall() != stall {
                (stall, report_at) = (sight.stall(), Instant::now() + REPORT_AFTER);
            }
            if let Some(stall) = stall
                && Instant::now() >= report_at
            {
                let earliest = self.earliest_elsewhere().await;
                tracing::error!("{}", stall.explain(height + 1, earliest));
                report_at = Instant::now() + REPEAT_EVERY;
            }
        }
    }
}
