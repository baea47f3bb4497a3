//! Asking for the cells that were drawn, until they come.

use std::{
    convert::Infallible,
    sync::Weak,
    time::{Duration, Instant},
};

use futures::future::{BoxFuture, select_all};
use tokio::time::timeout;

use super::Sampler;
use crate::{
    chain::Block,
    client::{ClientError, Result, signed::SignedWire},
    da::{Cell, Roots, Sample, SampleProofs},
    store::sampler::Trial,
};

/// Half of them take the newest block that is due, and half the oldest.
const WORKERS: usize = 8;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(16);

/// Somewhere else to ask when the servers refuse. It gives only what it has verified.
pub(crate) trait ShareSource: Send + Sync {
    fn peer_count(&self) -> usize;
    fn roots(&self, block: Block) -> BoxFuture<'_, Option<Roots>>;
    fn samples<'a>(&'a self, block: Block, roots: &'a Roots, cells: Vec<Cell>) -> BoxFuture<'a, Vec<Sample>>;
}

impl Sampler {
    pub(crate) fn also_ask(&self, peers: Weak<dyn ShareSource>) {
        self.0.peers.get_or_init(|| peers);
    }

    pub(super) async fn sample_open_blocks(&self) -> Result<Infallible> {
        select_all((0..WORKERS).map(|number| Box::pin(self.work(number % 2 == 0)))).await.0
    }

    async fn work(&self, newest_first: bool) -> Result<Infallible> {
        loop {
            let changed = self.next_change();
            let Some(height) = self.claim(newest_first) else {
                _ = timeout(FIRST_RETRY, changed).await;
                continue;
            };
            let available = self.attempt(height).await?;
            let mut state = self.0.state.lock();
            if available {
                state.open.remove(&height);
            } else if let Some(open) = state.open.get_mut(&height) {
                open.due = Instant::now() + SLOWEST_RETRY.min(FIRST_RETRY * (1 << open.failures.min(10)));
                (open.failures, open.busy) = (open.failures.saturating_add(1), false);
            }
            self.0.changed.send_replace(());
        }
    }

    fn claim(&self, newest_first: bool) -> Option<u64> {
        let (mut state, now, client) = (self.0.state.lock(), Instant::now(), &self.0.client);
        let unspoilt = state.open.range_mut(..client.void_from().unwrap_or(u64::MAX));
        let mut due = unspoilt.filter(|(height, open)| !open.busy && open.due <= now && !client.skips(**height));
        let (height, open) = if newest_first { due.next_back() } else { due.next() }?;
        open.busy = true;
        Some(*height)
    }

    pub(crate) fn kept_signed_block(&self, height: u64) -> Result<Option<SignedWire>> {
        Ok(self.0.store.signed_block(height)?.and_then(|bytes| prost::Message::decode(&bytes[..]).ok()))
    }

    /// The roots and samples that this sampler holds for a block.
    pub(crate) fn held(&self, height: u64) -> Result<Option<(Roots, Vec<Sample>)>> {
        let Some((trial, [roots, samples])) = self.0.store.trial(height)?.zip(self.0.store.evidence(height)?) else {
            return Ok(None);
        };
        let square = trial.block.square();
        let verified = Roots::verify(&roots, &square).and_then(|roots| {
            let samples = SampleProofs::from_bytes_up_to(&samples, square.width, trial.drawn.len())?
                .verify(&roots, &trial.drawn)?;
            Ok((roots, samples))
        });
        Ok(Some(
            verified.map_err(|error| {
                crate::store::StoreError::Damaged(format!("the samples of block {height}: {error}"))
            })?,
        ))
    }

    /// Asks once for whatever is still missing. Returns whether nothing is, now.
    async fn attempt(&self, height: u64) -> Result<bool> {
        let missing = || crate::store::StoreError::Damaged(format!("the cells drawn for block {height} are missing"));
        let (client, mut trial): (_, Trial) =
            (self.0.client.metered(), self.0.store.trial(height)?.ok_or_else(missing)?);
        let (block, peers) = (trial.block, self.0.peers.get().and_then(Weak::upgrade));
        let peers = peers.as_deref();
        let held = match self.held(height)? {
            Some((roots, samples)) => Ok((roots, samples)),
            None => match (client.roots(&block).await, peers) {
                (Err(error), Some(peers)) if !error.is_final() => peers.roots(block).await.ok_or(error),
                (roots, _) => roots,
            }
            .map(|roots| (roots, Vec::new())),
        };
        let (evidence, failure) = match held {
            Ok((roots, mut samples)) => {
                let (found, failure) = client.samples(&block, &roots, &mut trial.missing).await;
                samples.extend(found);
                if let (Some(peers), false) = (peers, trial.missing.is_empty()) {
                    samples.extend(peers.samples(block, &roots, trial.missing.clone()).await);
                    trial.missing.retain(|cell| !samples.iter().any(|sample| sample.cell() == *cell));
                }
                (Some([roots.to_bytes(), SampleProofs::from_iter(samples).to_bytes()]), failure)
            }
            Err(error) => (None, Some(error)),
        };
        let failure = failure.filter(|_| !trial.missing.is_empty());
        if let (Some(error), None) = (&failure, &trial.failure) {
            tracing::warn!(height, %error, "a block is not available; it will be asked for again");
        }
        trial.failure = failure.as_ref().map(ClientError::to_string);
        trial.bytes_downloaded += client.bytes_downloaded();
        self.0.store.update(&trial, evidence)?;
        failure.filter(ClientError::stops_following).map_or(Ok(trial.missing.is_empty()), Err)
    }
}
