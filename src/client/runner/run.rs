//! The runner: its store, and the loop that brings that up to a height.

use std::{path::PathBuf, sync::Arc};

use super::{block::Underway, feed::Feed, plan::Plan};
use crate::{
    apps::{
        AppError, Attestation, Descriptor, Logics, Upgrade, View,
        engine::{Effects, Engine},
        overlay::InstanceView,
        trial::NOBODY,
    },
    chain::Block,
    client::{
        error::{ClientError, Result},
        front::Client,
        reads::{follower::Follower, reader::BlockPage, sampling::Sampling},
    },
    da::Hash,
    store::app::{AppStore, Meta, Progress},
};

/// Attestations are checked once a page of blocks has been run, or once so many wait.
const MAX_UNCHECKED: usize = 10_000;

/// A runner's settings.
#[derive(Clone)]
#[non_exhaustive]
pub struct RunnerOptions {
    /// The folder of its store: one for each instance that is run.
    pub store: PathBuf,
    /// The applications that it can run.
    pub logics: Logics,
    /// Changing these runs the blocks that they affect again. Until that is done, the store keeps its old state.
    pub upgrades: Vec<Upgrade>,
    /// How each block is sampled before it is run.
    pub sampling: Sampling,
    /// Whether to refuse an upgrade to an application of another name.
    pub(crate) keeps_logic: bool,
    pub(crate) checks_attestations: bool,
}

impl RunnerOptions {
    /// The built-in applications, with the store in this folder.
    pub fn new(store: impl Into<PathBuf>) -> Self {
        Self {
            store: store.into(),
            logics: Logics::default(),
            upgrades: Vec::new(),
            sampling: Sampling::default(),
            keeps_logic: false,
            checks_attestations: true,
        }
    }
}

/// One instance and its dependencies, with their state in RocksDB.
pub struct Runner {
    pub(super) client: Client,
    pub(super) follower: Follower,
    /// How many changes of history the state has been held to.
    pub(super) rewrites_seen: usize,
    /// A store of format 1 does not say which chain it has run.
    pub(super) is_unbound: bool,
    pub(crate) engine: Arc<Engine>,
    pub(crate) store: Arc<AppStore>,
    pub(super) progress: Progress,
    /// The real store, while `store` is a draft.
    pub(super) kept: Option<Kept>,
    pub(super) underway: Option<Underway>,
    pub(super) meta: Meta,
    pub(super) plan: Plan,
    pub(super) checks_attestations: bool,
    pub(super) id: Hash,
    pub(super) descriptor: Descriptor,
}

pub(super) struct Kept {
    pub(super) store: Arc<AppStore>,
    pub(super) progress: Progress,
    pub(super) rewrites_seen: usize,
    /// Whether its state no longer holds, because of a fraud, or of other upgrades or skips.
    pub(super) is_outdated: bool,
    /// The name of its plan, if the draft has another. It is then set aside before it is replaced.
    pub(super) plan: Option<Hash>,
}

impl Runner {
    /// Goes back to before any change of history, and records the history that the state now rests on.
    /// Returns whether it has changed.
    pub(super) fn bind(&mut self) -> Result<bool> {
        let (rewritten, binding) =
            self.client.view().look(|light| (light.rewritten(&mut self.rewrites_seen), light.binding()));
        if let Some(height) = rewritten.filter(|&height| height <= self.progress.height) {
            self.check_origin()?;
            self.undo_from(height)?;
        }
        self.store.bind(&binding)?;
        Ok(rewritten.is_some())
    }

    /// A store that names no chain is taken to be of this one, unless this one is shown not to hold its instance.
    async fn check_unbound(&self) -> Result<()> {
        let reader = &self.client.reader;
        if reader.earliest_heights().await?.first().is_some_and(|&earliest| earliest > self.descriptor.first_height) {
            return Ok(());
        }
        match reader.descriptor(self.id).await {
            Err(ClientError::Application(AppError::NotFound(_))) if reader.options.skip.is_empty() => {
                Err(ClientError::MadeAnew(self.meta.chain_id.clone()))
            }
            Err(ClientError::Application(_) | ClientError::Invalid { .. } | ClientError::Pruned(_)) => Ok(()),
            found => found.map(drop),
        }
    }

    /// Goes back to before `height`, if it has run that far.
    pub(super) fn undo_from(&mut self, height: u64) -> Result<()> {
        let first = self.engine.first_height();
        if height <= first || height < self.progress.undo_from {
            self.progress = self.store.reset(&self.meta, first, &self.engine.start()?)?;
            return Ok(());
        }
        let progress = Progress { height: self.progress.height.min(height - 1), ..self.progress };
        self.store.rewind(&progress)?;
        self.progress = progress;
        Ok(())
    }

    /// The instance's descriptor.
    pub fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    /// The last height that the state covers.
    pub fn height(&self) -> u64 {
        self.progress.height
    }

    /// The heights up to [`Self::height`] that were passed over.
    pub(crate) fn skipped(&self) -> Vec<u64> {
        self.client.reader.options.skip.range(..=self.progress.height).copied().collect()
    }

    /// The upgrades of the instance and of its dependencies, past and to come.
    pub(crate) fn upgrades(&self) -> &[Upgrade] {
        &self.plan.upgrades
    }

    /// Reads the state of the instance, or of one of its dependencies.
    pub fn read<T>(&self, instance: Hash, read: impl FnOnce(&dyn View) -> T) -> Result<T> {
        Ok(self.store.read(|reader| read(&InstanceView(reader, instance)))?)
    }

    /// A hash of the instance's state, for two clients to compare at one height.
    pub fn state_hash(&self) -> Result<Hash> {
        Ok(self.store.state_hash(&self.id)?)
    }

    /// Runs up to the newest block.
    pub async fn sync(&mut self) -> Result<()> {
        let latest = self.client.latest().await?.height();
        // The head stays below a false history, and the user must still hear of it.
        self.sync_to(latest.max(self.client.void_from().unwrap_or(0))).await
    }

    /// Runs up to `height`. It stops before a block that is not available, with that as the error.
    /// If a block that it has run is proved fraudulent, it goes back to before that one, and stops there.
    pub async fn sync_to(&mut self, height: u64) -> Result<()> {
        self.run_to(height).await.map_err(|error| self.explain(error))
    }

    async fn run_to(&mut self, height: u64) -> Result<()> {
        self.end_draft(height)?;
        let view = self.client.view().clone();
        if self.is_unbound {
            self.check_unbound().await?;
            self.is_unbound = false;
        }
        view.reconcile().await?;
        self.bind()?;
        loop {
            view.ask_for_fraud().await?;
            self.undo_void()?;
            if self.progress.height >= height {
                return Ok(());
            }
            let page = self.follower.available_blocks(self.progress.height + 1..=height).await;
            // Looking for the page may itself have proved a fraud.
            self.undo_void()?;
            let page = page?;
            if !self.bind()? {
                let ran = self.run_page(&page).await;
                self.end_draft(0)?;
                ran?;
            }
        }
    }

    /// A checkpoint cannot be undone, so a state that rests on a void block is kept, and goes no further.
    fn check_origin(&self) -> Result<()> {
        match self.progress.origin {
            0 => Ok(()),
            origin => self.client.view().check_not_void(origin),
        }
    }

    pub(super) fn undo_void(&mut self) -> Result<()> {
        self.check_origin()?;
        let Some(void) = self.client.void_from().filter(|&void| void <= self.progress.height) else { return Ok(()) };
        // If that block held nothing for these instances, the newest state is right again once the user skips it.
        if self.store.first_with_messages(void)? != Some(void) {
            self.start_draft(true)?;
        }
        self.undo_from(void)
    }

    /// Shows the state at `height`, to compare states there, until the next sync. The store keeps its newest state.
    /// From more than 100,000 blocks back it goes to the start, and [`Self::sync_to`] must run up to `height`.
    pub fn rewind_to(&mut self, height: u64) -> Result<()> {
        if height >= self.progress.height {
            return Ok(());
        }
        self.start_draft(false)?;
        self.undo_from(height + 1)
    }

    async fn run_page(&mut self, page: &BlockPage<Block>) -> Result<()> {
        let mut unchecked = Vec::new();
        let ran = self.run_blocks(page, &mut unchecked).await;
        self.check_attestations(unchecked)?;
        ran
    }

    async fn run_blocks(&mut self, page: &BlockPage<Block>, unchecked: &mut Vec<(u64, Attestation)>) -> Result<()> {
        let mut blocks = &page.blocks[..];
        if let Some(underway) = self.underway.take().filter(|underway| blocks.first() == Some(&underway.block)) {
            unchecked.extend(self.run_block(underway).await?);
            blocks = &blocks[1..];
        }
        let attested = Some(self.id).filter(|_| self.checks_attestations);
        let mut feed = Feed::start(self.client.reader.clone(), self.engine.clone(), attested, blocks.to_vec());
        while let Some(batch) = feed.next().await? {
            for underway in batch {
                unchecked.extend(self.run_block(underway).await?);
                if unchecked.len() >= MAX_UNCHECKED {
                    self.check_attestations(std::mem::take(unchecked))?;
                }
            }
        }
        self.migrate_up_to(page.last_height)?;
        if self.progress.height < page.last_height {
            self.store.advance(&mut self.progress, page.last_height, &Effects::default())?;
        }
        Ok(())
    }

    /// Runs the migrations that fall on the empty blocks up to `last`.
    fn migrate_up_to(&mut self, last: u64) -> Result<()> {
        while let Some(height) = self.engine.next_migration(self.progress.height).filter(|&height| height <= last) {
            let migrated = self.store.read(|state| self.engine.try_out(state, height, NOBODY, &[]))??;
            self.store.advance(
                &mut self.progress,
                height,
                &Effects { changes: migrated.changes, ..Effects::default() },
            )?;
        }
        Ok(())
    }

    /// Returns the block's attestations, each with its height.
    async fn run_block(&mut self, underway: Underway) -> Result<Vec<(u64, Attestation)>> {
        let height = underway.block.height();
        self.migrate_up_to(height - 1)?;
        self.underway.insert(underway).run(&self.client.reader, &self.engine, &self.store, &mut self.progress).await?;
        Ok(self.underway.take().into_iter().flat_map(|run| run.attestations).map(|one| (height, one)).collect())
    }
}
