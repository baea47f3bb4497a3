//! Asking for the cells that were drawn, until they come.

use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

use futures::future::select_all;
use tokio::time::timeout;

use super::books::{Books, Retry};
use crate::{
    client::{
        error::{ClientError, Result},
        reads::OnRefusal,
    },
    da::{Roots, Sample, SampleProofs},
    store::{StoreError, sampler::Trial},
};

/// Half of them take the newest block that is due, and half the oldest.
const WORKERS: usize = 8;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(16);

/// The roots and all samples so far, if the roots came.
type Evidence = Option<[Vec<u8>; 2]>;

impl Books {
    pub(super) async fn sample_open_blocks(&self) -> Result<Infallible> {
        select_all((0..WORKERS).map(|number| Box::pin(self.work(number % 2 == 0)))).await.0
    }

    async fn work(&self, newest_first: bool) -> Result<Infallible> {
        loop {
            let changed = self.next_change();
            let Some((mut trial, rewrites_seen)) = self.claim(newest_first)? else {
                _ = timeout(FIRST_RETRY, changed).await;
                continue;
            };
            let (height, evidence) = (trial.block.height(), self.attempt(&mut trial).await?);
            let mut state = self.current()?;
            let failures = state.retries.remove(&height).map_or(0, |retry| retry.failures);
            if state.rewrites_seen != rewrites_seen {
                continue;
            }
            self.store.update(&trial, evidence)?;
            state.progress.tally.attempted(height, trial.missing.is_empty());
            if !trial.missing.is_empty() {
                let due = Instant::now() + SLOWEST_RETRY.min(FIRST_RETRY * (1 << failures.min(10)));
                state.retries.insert(height, Retry { due, failures: failures.saturating_add(1), is_busy: false });
            }
            self.changed.send_replace(());
        }
    }

    /// Takes a block that is due. Returns its trial, and how many changes of history there have been.
    fn claim(&self, newest_first: bool) -> Result<Option<(Trial, usize)>> {
        let (mut state, docket, now) = (self.current()?, self.view().docket(), Instant::now());
        let void = docket.void_from().unwrap_or(u64::MAX);
        let is_due = |height: &u64| state.retries.get(height).is_none_or(|retry| !retry.is_busy && retry.due <= now);
        let mut due =
            state.progress.tally.open(&docket).map(|(height, _)| height).filter(|&height| height < void).filter(is_due);
        let chosen = if newest_first { due.next_back() } else { due.next() };
        drop(due);
        let Some(height) = chosen else { return Ok(None) };
        state.retries.entry(height).or_insert(Retry { due: now, failures: 0, is_busy: false }).is_busy = true;
        let missing = || StoreError::Damaged(format!("the cells drawn for block {height} are missing"));
        Ok(Some((self.store.trial(height)?.ok_or_else(missing)?, state.rewrites_seen)))
    }

    /// The roots and samples that the store holds for a block.
    pub(super) fn held(&self, height: u64) -> Result<Option<(Roots, Vec<Sample>)>> {
        let Some((trial, [roots, samples])) = self.store.trial(height)?.zip(self.store.evidence(height)?) else {
            return Ok(None);
        };
        let square = trial.block.square();
        let verified = Roots::verify(&roots, &square).and_then(|roots| {
            let proofs = SampleProofs::from_bytes_up_to(&samples, square.width, trial.drawn.len())?;
            let samples = proofs.verify(&roots, &trial.drawn)?;
            Ok((roots, samples))
        });
        Ok(Some(verified.map_err(|error| StoreError::Damaged(format!("the samples of block {height}: {error}")))?))
    }

    /// Asks once for whatever is still missing: the servers first, and then the peers.
    async fn attempt(&self, trial: &mut Trial) -> Result<Evidence> {
        let (reader, block, peers) = (self.client.reader.metered(), trial.block, self.view().peers());
        let held = match self.held(block.height())? {
            Some(held) => Ok(held),
            None => match (reader.roots(&block).await, &peers) {
                (Err(error), Some(peers)) if !error.is_final() => peers.roots(block).await.ok_or(error),
                (roots, _) => roots,
            }
            .map(|roots| (roots, Vec::new())),
        };
        let (evidence, failure) = match held {
            Ok((roots, mut samples)) => {
                let (found, failure) = reader.samples(&block, &roots, &mut trial.missing, OnRefusal::Split).await;
                samples.extend(found);
                if let Some(peers) = peers.filter(|_| !trial.missing.is_empty()) {
                    samples.extend(peers.samples(block, &roots, trial.missing.clone()).await);
                    trial.missing.retain(|cell| !samples.iter().any(|sample| sample.cell() == *cell));
                }
                (Some([roots.to_bytes(), SampleProofs::from_iter(samples).to_bytes()]), failure)
            }
            Err(error) => (None, Some(error)),
        };
        let failure = failure.filter(|_| !trial.missing.is_empty());
        if let (Some(error), None) = (&failure, &trial.failure) {
            tracing::warn!(height = block.height(), %error, "a block is not available; it will be asked for again");
        }
        trial.failure = failure.as_ref().map(ClientError::to_string);
        trial.bytes_downloaded += reader.bytes_downloaded();
        failure.filter(ClientError::stops_following).map_or(Ok(evidence), Err)
    }
}
