//! Asking for the cells and rows that were drawn, until they come.

use std::{convert::Infallible, time::Duration};

use futures::future::select_all;
use tokio::time::timeout;

use super::books::Books;
use crate::{
    client::{
        error::{ClientError, Result},
        reads::OnRefusal,
    },
    da::{Roots, Sample, SampleProofs, WholeRow},
    store::{StoreError, sampler::Trial},
};

/// Half of them take the newest block that is due, and half the oldest.
const WORKERS: usize = 8;
/// How often an idle worker looks for a retry that has come due.
const LOOK: Duration = Duration::from_millis(250);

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
                _ = timeout(LOOK, changed).await;
                continue;
            };
            let (height, (evidence, failure)) = (trial.block.height(), self.attempt(&mut trial, rewrites_seen).await?);
            let mut state = self.current()?;
            if state.rewrites_seen != rewrites_seen {
                state.setbacks.attempted(height, None);
                continue;
            }
            self.store.update(&trial, evidence)?;
            state.holdings.note(&trial);
            if !failure.as_ref().is_some_and(ClientError::is_passing) {
                state.progress.tally.attempted(height, trial.is_complete());
            }
            state.setbacks.attempted(height, failure);
            self.changed.send_replace(());
        }
    }

    /// Takes a block that is due. Returns its trial, and how many changes of history there have been.
    fn claim(&self, newest_first: bool) -> Result<Option<(Trial, usize)>> {
        let (mut state, docket) = (self.current()?, self.view().docket());
        let void = docket.void_from().unwrap_or(u64::MAX);
        let is_due = |height: &u64| state.setbacks.is_due(*height);
        let mut due =
            state.progress.tally.open(&docket).map(|(height, _)| height).filter(|&height| height < void).filter(is_due);
        let chosen = if newest_first { due.next_back() } else { due.next() };
        drop(due);
        let Some(height) = chosen else { return Ok(None) };
        state.setbacks.claim(height);
        let missing = || StoreError::Damaged(format!("the cells drawn for block {height} are missing"));
        let mut trial = self.store.trial(height)?.ok_or_else(missing)?;
        // An earlier run may have counted on more samplers.
        if self.draw_rows(&mut trial) {
            self.store.begin(&state.progress, std::slice::from_ref(&trial), None)?;
        }
        Ok(Some((trial, state.rewrites_seen)))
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

    /// Stores a row, unless the history has changed since its block was claimed.
    fn keep_row(&self, height: u64, row: &WholeRow, rewrites_seen: usize) -> Result<()> {
        let state = self.current()?;
        if state.rewrites_seen == rewrites_seen {
            self.store.keep_row(height, row)?;
        }
        Ok(())
    }

    /// Asks once for whatever is still missing: the servers first, and then the peers.
    async fn attempt(&self, trial: &mut Trial, rewrites_seen: usize) -> Result<(Evidence, Option<ClientError>)> {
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
                let mut failure = failure.filter(|_| !trial.missing.is_empty());
                if failure.is_none() {
                    let keep = |row: &WholeRow| self.keep_row(block.height(), row, rewrites_seen);
                    failure = reader.rows(&block, &roots, &mut trial.missing_rows, keep).await.err();
                }
                (Some([roots.to_bytes(), SampleProofs::from_iter(samples).to_bytes()]), failure)
            }
            Err(error) => (None, Some(error)),
        };
        let failure = failure.filter(|error| !trial.is_complete() || error.stops_following());
        trial.bytes_downloaded += reader.bytes_downloaded();
        let height = block.height();
        match failure {
            Some(error) if error.stops_following() => return Err(error),
            Some(ref error) if error.is_passing() => tracing::debug!(height, %error, "cannot sample a block just now"),
            Some(ref error) => {
                let is_news = trial.failure.replace(error.to_string()).is_none();
                if is_news && !matches!(error, ClientError::Pruned(_) | ClientError::Invalid { .. }) {
                    tracing::warn!(height, %error, "a block is not available; it will be asked for again");
                }
            }
            None => trial.failure = None,
        }
        Ok((evidence, failure))
    }
}
