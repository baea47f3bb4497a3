//! The runner: its store, and the loop that brings that up to a height.

use std::{path::PathBuf, sync::Arc, time::Duration};

use super::{block::Underway, feed::Feed, plan::Plan};
use crate::{
    apps::{
        AppError, Descriptor, Logics, Upgrade, View,
        engine::Engine,
        overlay::{Changes, InstanceView},
        trial::NOBODY,
    },
    chain::Block,
    client::{
        error::{ClientError, Result},
        front::Client,
        reads::{follower::Follower, reader::BlockPage, sampling::Sampling},
    },
    da::Hash,
    store::{
        StoreError,
        app::{AppStore, Meta, Progress},
    },
};

/// How long to wait for another process that is running the same instance.
const LOCK_WAIT: Duration = Duration::from_secs(120);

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
        }
    }
}

/// One instance and its dependencies, with their state in RocksDB.
pub struct Runner {
    pub(super) client: Client,
    follower: Follower,
    /// How many changes of history the state has been held to.
    pub(super) rewrites_seen: usize,
    /// A store of format 1 does not say which chain it has run.
    is_unbound: bool,
    pub(super) engine: Arc<Engine>,
    pub(crate) store: Arc<AppStore>,
    pub(super) progress: Progress,
    /// The real store, while `store` is a draft.
    pub(super) kept: Option<Kept>,
    underway: Option<Underway>,
    meta: Meta,
    pub(super) plan: Plan,
    id: Hash,
    descriptor: Descriptor,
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

async fn open_store(path: &std::path::Path) -> Result<AppStore> {
    let start = std::time::Instant::now();
    loop {
        match AppStore::open(path) {
            Err(StoreError::InUse(_)) if start.elapsed() < LOCK_WAIT => {
                tokio::time::sleep(Duration::from_millis(50)).await
            }
            opened => return Ok(opened?),
        }
    }
}

impl Runner {
    /// Joins the instance with this id, or resumes it from its store.
    pub async fn open(client: Client, id: Hash, options: RunnerOptions) -> Result<Self> {
        let (chain_id, sampling) = (client.chain_id(), options.sampling.check()?);
        // An instance that cannot be found leaves no store behind.
        let found = match AppStore::exists(&options.store) {
            true => None,
            false => Some(client.reader.descriptors(id).await?),
        };
        let store = open_store(&options.store).await?;
        let (stored, binding, mut rewrites_seen) = (store.meta(chain_id)?, store.binding()?, 0);
        let (is_new, is_unbound) = (stored.is_none(), stored.is_some() && binding.is_none());
        client.view().decide(|light, _| {
            light.rewritten(&mut rewrites_seen);
            light.inherit(binding.unwrap_or_default())
        })?;
        let descriptors = match (&stored, found) {
            (Some(meta), _) => {
                meta.descriptors.iter().filter_map(|bytes| Descriptor::with_id(bytes, &Hash::of(bytes))).collect()
            }
            (None, Some(found)) => found,
            (None, None) => client.reader.descriptors(id).await?,
        };
        let elsewhere = || ClientError::Input(format!("{} holds another instance", options.store.display()));
        let descriptor = descriptors.last().filter(|descriptor| descriptor.id() == id).ok_or_else(elsewhere)?.clone();
        let mut meta = stored.unwrap_or_else(|| Meta {
            chain_id: chain_id.into(),
            descriptors: descriptors.iter().map(Descriptor::to_bytes).collect(),
            secret: rand::random::<[u8; 32]>().to_vec(),
            ..Meta::default()
        });
        let engine = Engine::new(chain_id, descriptors, &options.logics, &options.upgrades)?;
        let mut plan = Plan::new(options.upgrades, client.reader.options.skip.clone()).narrowed(&engine);
        if options.keeps_logic {
            engine.instances().try_for_each(|(id, descriptor)| plan.check_logic(id, descriptor))?;
        }
        let old_plan = serde_json::from_str::<Plan>(&meta.plan).unwrap_or_default().narrowed(&engine);
        plan.note_idle(&old_plan, &store)?;
        meta.plan = serde_json::json!(plan).to_string();
        let mut runner = Self {
            follower: Follower {
                reader: client.reader.clone(),
                sampling,
                one_of: None,
                secret: Hash::of(&meta.secret).0,
            },
            progress: store.progress()?,
            engine: Arc::new(engine),
            store: Arc::new(store),
            kept: None,
            underway: None,
            client,
            rewrites_seen,
            is_unbound,
            meta,
            plan,
            id,
            descriptor,
        };
        if is_new {
            runner.bind()?;
            runner.undo_from(0)?;
        } else if runner.plan != old_plan {
            if let Some(height) = runner.plan.rerun_from(&old_plan, &runner.store)? {
                runner.start_rerun(&old_plan, height)?;
            }
            runner.store.set_meta(&runner.meta)?;
        }
        runner.undo_void()?;
        Ok(runner)
    }

    /// Goes back to before any change of history, and records the history that the state now rests on.
    /// Returns whether it has changed.
    fn bind(&mut self) -> Result<bool> {
        let (rewritten, binding) =
            self.client.view().look(|light| (light.rewritten(&mut self.rewrites_seen), light.binding()));
        if let Some(height) = rewritten.filter(|&height| height <= self.progress.height) {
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

    fn undo_void(&mut self) -> Result<()> {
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
        let mut blocks = &page.blocks[..];
        if let Some(underway) = self.underway.take().filter(|underway| blocks.first() == Some(&underway.block)) {
            self.run_block(underway).await?;
            blocks = &blocks[1..];
        }
        let mut feed = Feed::start(self.client.reader.clone(), self.engine.clone(), blocks.to_vec());
        while let Some(batch) = feed.next().await? {
            for (block, checked) in batch {
                self.run_block(Underway::new(block, checked)).await?;
            }
        }
        self.migrate_up_to(page.last_height)?;
        if self.progress.height < page.last_height {
            self.store.advance(&mut self.progress, page.last_height, &Changes::new(), &[])?;
        }
        Ok(())
    }

    /// Runs the migrations that fall on the empty blocks up to `last`.
    fn migrate_up_to(&mut self, last: u64) -> Result<()> {
        while let Some(height) = self.engine.next_migration(self.progress.height).filter(|&height| height <= last) {
            let migrated = self.store.read(|state| self.engine.try_out(state, height, NOBODY, &[]))??;
            self.store.advance(&mut self.progress, height, &migrated.changes, &[])?;
        }
        Ok(())
    }

    async fn run_block(&mut self, underway: Underway) -> Result<()> {
        self.migrate_up_to(underway.block.height() - 1)?;
        self.underway.insert(underway).run(&self.client.reader, &self.engine, &self.store, &mut self.progress).await?;
        self.underway = None;
        Ok(())
    }
}
