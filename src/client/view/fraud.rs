//! Fraud proofs from others: judging them, and asking for them.

use std::{convert::Infallible, sync::Arc, time::Duration};

use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use tokio::sync::watch;

use super::driver::View;
use crate::{
    chain::Query,
    client::{
        error::{ClientError, Result, if_possible, unproved},
        platform::tasks::{Instant, sleep, sleep_until, spawn_blocking, timeout, timeout_at},
        transport::{feed::News, rpc::Rpc},
    },
    light::{Charge, Conviction, Docket, Light},
};

/// Servers are asked once in this many blocks, and no more often than `ASK_EVERY`.
const ASK_BLOCKS: u32 = 3;
const ASK_EVERY: Duration = Duration::from_secs(1);
const ASK_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that pushes a proof has them all asked at once, but no more often than this.
const LEAST_PAUSE: Duration = Duration::from_millis(250);

/// Ends when a server pushes a fraud proof after this call.
fn next_fraud(mut news: watch::Receiver<News>) -> impl Future<Output = ()> {
    let before = news.borrow().frauds;
    async move { _ = news.wait_for(|news| news.frauds > before).await }
}

impl View {
    pub(crate) fn check_not_void(&self, height: u64) -> Result<()> {
        self.decide(|light, _| light.docket().check_not_void(height))
    }

    /// The first height that no longer holds for a reader who is about to read `next`, and why. `rewrites_seen` counts
    /// the changes of history that it has been told of.
    pub(crate) fn setback(&self, next: u64, rewrites_seen: &mut usize) -> Option<(u64, String)> {
        let rewritten = self.look(|light| light.rewritten(rewrites_seen));
        let rewritten = rewritten.map(|height| (height, "the history has changed past a fraud".to_string()));
        let void = match self.check_not_void(next) {
            Err(ClientError::Invalid { height, reason }) => Some((height, reason)),
            _ => None,
        };
        void.into_iter().chain(rewritten).min_by_key(|(height, _)| *height)
    }

    async fn try_charge(&self, charge: Charge) -> Result<Arc<Conviction>> {
        self.refresh().await?;
        let admitted = self.with_helpers(|light, shown| light.admit(&charge, shown)).await?;
        let judged = spawn_blocking(|| admitted.judge()).await.map_err(unproved)?;
        judged.map(Arc::new).map_err(unproved)
    }

    /// Verifies a fraud proof, and does not act on it.
    pub(crate) async fn judge(&self, proof: &[u8]) -> Result<Arc<Conviction>> {
        self.try_charge(Charge::read(proof).map_err(unproved)?).await
    }

    /// Verifies a fraud proof and, if it holds, acts on it and keeps it. Returns whether its height was news.
    pub(crate) async fn convict(&self, proof: &[u8]) -> Result<bool> {
        let charge = Charge::read(proof).map_err(unproved)?;
        if self.docket().at(charge.height).is_some() {
            return Ok(false);
        }
        let conviction = self.try_charge(charge).await?;
        self.decide(|light, _| Ok(light.uphold(&conviction)))
    }

    /// Takes proofs from `fetch`, which gives the first within a range of heights, until none can change the first void height.
    pub(crate) async fn collect_fraud<F>(&self, fetch: impl Fn(u64, u64) -> F) -> Result<()>
    where
        F: Future<Output = Result<Option<Vec<u8>>>>,
    {
        let mut from = 1;
        for _ in 0..2 * Docket::MAX_KEPT {
            let Some(heights) = self.docket().unconvicted(from) else { break };
            let is_news = match fetch(*heights.start(), *heights.end()).await? {
                Some(proof) => self.convict(&proof).await?,
                None => false,
            };
            if !is_news {
                let Some(next) = heights.end().checked_add(1) else { break };
                from = next;
            }
        }
        Ok(())
    }

    async fn ask_server_for_fraud(&self, rpc: Rpc) -> Result<()> {
        let rpc = &rpc;
        let fetch = |from, to| async move {
            Ok(Some(rpc.query(&Query::Fraud(from, to)).await?).filter(|proof| !proof.is_empty()))
        };
        match timeout(ASK_TIMEOUT, self.collect_fraud(fetch)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) if error.stops_following() => return Err(error),
            Ok(Err(ref error @ ClientError::Unverified { ref cause, .. })) if error.is_unproved() => {
                self.servers.note(&rpc.lie(cause));
            }
            Ok(Err(error)) => self.servers.note(&error),
            Err(_) => self.servers.note(&rpc.unreachable("timed out")),
        }
        Ok(())
    }

    fn between_asking(&self) -> Duration {
        let beat = self.shared.pace.lock().rhythm.beat();
        ASK_EVERY.max(ASK_BLOCKS * beat.max(8 * self.servers.least_gap()))
    }

    /// Asks the servers for fraud proofs, unless that was done lately.
    pub(crate) async fn ask_for_fraud(&self) -> Result<()> {
        let asked = self.shared.pace.lock().asked_for_fraud;
        if asked.is_some_and(|asked| asked.elapsed() < self.between_asking()) {
            return Ok(());
        }
        // Another process of the home may have met a fraud that these servers keep quiet about.
        if let Some(folder) = &self.shared.folder {
            for conviction in folder.convictions(self.chain_id())?.into_iter().map(Arc::new) {
                self.decide(|light, _| Ok(light.uphold(&conviction)))?;
            }
        }
        if !self.docket().is_empty() {
            self.refresh().await?;
        }
        if self.look(Light::has_doubts) {
            if_possible(self.with_helpers(Light::review).await)?;
        }
        let outcomes = join_all(self.servers.ready().into_iter().map(|rpc| self.ask_server_for_fraud(rpc))).await;
        self.shared.pace.lock().asked_for_fraud = Some(Instant::now());
        outcomes.into_iter().collect()
    }

    pub(crate) async fn watch_for_fraud(&self) -> Result<Infallible> {
        loop {
            let feeds = self.servers.in_use().into_iter().map(|rpc| rpc.feed.news());
            let mut pushed: FuturesUnordered<_> = feeds.map(next_fraud).collect();
            self.ask_for_fraud().await?;
            let due = Instant::now() + self.between_asking();
            sleep(LEAST_PAUSE).await;
            match timeout_at(due, pushed.next()).await {
                Ok(Some(())) => self.shared.pace.lock().asked_for_fraud = None,
                _ => sleep_until(due).await,
            }
        }
    }
}
