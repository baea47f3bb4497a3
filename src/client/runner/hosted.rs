//! An instance that a sampler runs: right behind the blocks that it accepts, for others to read.

use std::{convert::Infallible, num::NonZeroU64, path::PathBuf, sync::Arc, time::Duration};

use tokio::{
    sync::{Mutex, OwnedMappedMutexGuard, OwnedMutexGuard},
    time::{sleep, timeout},
};

use super::run::{Runner, RunnerOptions};
use crate::{
    apps::Key,
    client::{
        error::{ClientError, Result},
        files,
        front::Client,
        sampler::handle::Sampler,
    },
    da::Hash,
};

/// Readers get their turn after so many heights.
const STRIDE: u64 = 256;
const RETRY_AFTER: Duration = Duration::from_secs(2);
/// A search for an instance reads every block that is kept, so the rests between two grow to this.
const LONGEST_REST: Duration = Duration::from_secs(60);
const LOOK_EVERY: Duration = Duration::from_secs(1);

pub(crate) type Turn = OwnedMappedMutexGuard<Option<Runner>, Runner>;

pub(crate) struct Hosted {
    pub(crate) id: Hash,
    pub(crate) name: Option<String>,
    options: RunnerOptions,
    /// The store that `app join` fills. A checkpoint there is taken over when the blocks are not to be had.
    seed: PathBuf,
    runner: Arc<Mutex<Option<Runner>>>,
    trouble: parking_lot::Mutex<Option<String>>,
}

impl Hosted {
    pub(crate) fn new(id: Hash, name: Option<String>, options: RunnerOptions, seed: PathBuf) -> Self {
        Self { id, name, options, seed, runner: Arc::default(), trouble: None.into() }
    }

    /// A file with no name, beside the store.
    pub(crate) fn scratch_file(&self) -> Result<std::fs::File> {
        tempfile::tempfile_in(&self.options.store).map_err(|error| files::problem(&self.options.store, error))
    }

    /// Why it does not go on.
    pub(crate) fn trouble(&self) -> Option<String> {
        self.trouble.lock().clone()
    }

    /// The runner, unless it has none or its state is void. No block is run while this is held.
    pub(crate) async fn turn(&self) -> Result<Turn> {
        let turn = OwnedMutexGuard::try_map(self.runner.clone().lock_owned().await, Option::as_mut).map_err(|_| {
            let cause = self.trouble().map(|trouble| format!(": {trouble}")).unwrap_or_default();
            ClientError::Unavailable(format!("instance {} is not being run yet{cause}", self.id))
        })?;
        turn.client().view().check_not_void(turn.height())?;
        Ok(turn)
    }

    fn note(&self, trouble: Option<&ClientError>) {
        let trouble = trouble.map(ToString::to_string);
        if let Some(error) = trouble.as_ref().filter(|_| trouble != self.trouble()) {
            tracing::warn!(error, "instance {} stands still", self.id);
        }
        *self.trouble.lock() = trouble;
    }

    async fn open(&self, client: &Client) -> Runner {
        let mut rest = RETRY_AFTER;
        loop {
            let opened = async {
                self.options.take_seed(&self.seed, client.chain_id()).await?;
                Runner::open(client.clone(), self.id, self.options.clone()).await
            };
            match opened.await {
                Ok(runner) => return runner,
                Err(error) => self.note(Some(&error)),
            }
            sleep(rest).await;
            rest = LONGEST_REST.min(2 * rest);
        }
    }

    /// Runs some blocks. Returns whether there were any to run.
    async fn step(&self, sampler: &Sampler) -> Result<bool> {
        let mut held = self.runner.lock().await;
        let Some(runner) = held.as_mut() else { return Ok(false) };
        let (before, void, status) = (runner.height(), sampler.client().void_from(), sampler.status());
        // A sampler accepts nothing beyond a block that is pruned. The runner samples what it runs in any case.
        let target = void.unwrap_or(if status.pruned > 0 { status.head_height } else { status.accepted_height });
        if target <= before && void.is_none() {
            let withheld = || ClientError::Unavailable(format!("the sampler has accepted no block after {target}"));
            return if status.unavailable > 0 { Err(withheld()) } else { Ok(false) };
        }
        runner.sync_to(target.min(before + STRIDE)).await.map(|()| true)
    }

    /// Waits out every failure.
    pub(crate) async fn follow(&self, sampler: &Sampler) -> Infallible {
        loop {
            let runner = self.open(sampler.client()).await;
            *self.runner.lock().await = Some(runner);
            loop {
                let change = sampler.next_change();
                let stepped = self.step(sampler).await;
                self.note(stepped.as_ref().err());
                match stepped {
                    Ok(true) => {}
                    Ok(false) => _ = timeout(LOOK_EVERY, change).await,
                    Err(ClientError::Pruned(_)) => break,
                    Err(_) => sleep(RETRY_AFTER).await,
                }
            }
            sleep(RETRY_AFTER).await;
            *self.runner.lock().await = None;
        }
    }

    /// Attests each height that is a multiple of `every`, so that attesters who never meet choose the same ones.
    pub(crate) async fn attest(&self, sampler: &Sampler, key: &Key, every: NonZeroU64) -> Infallible {
        let mut last = 0;
        loop {
            _ = timeout(LOOK_EVERY, sampler.next_change()).await;
            let Ok(runner) = self.turn().await else { continue };
            let height = runner.height() - runner.height() % every;
            let is_current = runner.height() + every.get() >= sampler.status().head_height;
            if height <= last || height < runner.descriptor().first_height || !is_current {
                continue;
            }
            last = height;
            let transaction = runner.attestation(key, height).await;
            drop(runner);
            if let Err(error) = async { sampler.client().submit(&transaction?).await }.await {
                tracing::warn!(%error, "height {height} of instance {} is not attested", self.id);
            }
        }
    }
}
