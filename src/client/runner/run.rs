//! The runner: its store, and the loop that brings that up to a height.

use std::{collections::HashMap, path::PathBuf, sync::Arc, time::Duration};

use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use tokio::task::{JoinSet, spawn_blocking};

use super::plan::Plan;
use crate::{
    apps::{
        AppError, Descriptor, Logics, Upgrade, View,
        engine::{Checked, Engine},
        namespace_of,
        overlay::{Changes, InstanceView},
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
        app::{AppStore, Meta},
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
    /// Changing these takes the state back to before the first height that they affect.
    pub upgrades: Vec<Upgrade>,
    /// How each block is sampled before it is run.
    pub sampling: Sampling,
}

impl RunnerOptions {
    /// The built-in applications, with the store in this folder.
    pub fn new(store: impl Into<PathBuf>) -> Self {
        Self { store: store.into(), logics: Logics::default(), upgrades: Vec::new(), sampling: Sampling::default() }
    }
}

/// One instance and its dependencies, with their state in RocksDB.
pub struct Runner {
    pub(super) client: Client,
    follower: Follower,
    /// How many changes of history the state has been held to.
    rewrites_seen: usize,
    /// A store of format 1 does not say which chain it has run.
    is_unbound: bool,
    pub(super) engine: Arc<Engine>,
    pub(crate) store: Arc<AppStore>,
    meta: Meta,
    descriptor: Descriptor,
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
        let store = open_store(&options.store).await?;
        let kept = store.meta(client.chain_id())?;
        let (binding, mut rewrites_seen) = (store.binding()?, 0);
        let is_unbound = kept.is_some() && binding.is_none();
        client.view().decide(|light, _| {
            light.rewritten(&mut rewrites_seen);
            light.inherit(binding.unwrap_or_default())
        })?;
        let descriptors = match &kept {
            Some(meta) => {
                meta.descriptors.iter().filter_map(|bytes| Descriptor::with_id(bytes, &Hash::of(bytes))).collect()
            }
            None => client.reader.descriptors(id).await?,
        };
        let elsewhere = || ClientError::Input(format!("{} holds another instance", options.store.display()));
        let descriptor = descriptors.last().filter(|descriptor| descriptor.id() == id).ok_or_else(elsewhere)?.clone();
        let is_new = kept.is_none();
        let mut meta = kept.unwrap_or_else(|| Meta {
            chain_id: client.chain_id().into(),
            descriptors: descriptors.iter().map(Descriptor::to_bytes).collect(),
            secret: rand::random::<[u8; 32]>().to_vec(),
            ..Meta::default()
        });
        let plan = Plan { upgrades: options.upgrades, skip: client.reader.options.skip.clone() };
        let changed_from = plan.first_difference(&serde_json::from_str(&meta.plan).unwrap_or_default());
        meta.plan = serde_json::json!(plan).to_string();
        let engine = Engine::new(client.chain_id(), descriptors, &options.logics, &plan.upgrades)?;
        let (sampling, secret) = (options.sampling.check()?, Hash::of(&meta.secret).0);
        let follower = Follower { reader: client.reader.clone(), sampling, secret };
        let (engine, store) = (Arc::new(engine), Arc::new(store));
        let mut runner = Self { client, follower, rewrites_seen, is_unbound, engine, store, meta, descriptor };
        if is_new {
            runner.bind()?;
            runner.undo_from(0)?;
        } else if let Some(height) = changed_from {
            runner.undo_from(height)?;
        }
        Ok(runner)
    }

    /// Goes back to before any change of history, and records the history that the state now rests on.
    /// Returns whether it has changed.
    fn bind(&mut self) -> Result<bool> {
        let (rewritten, binding) =
            self.client.view().look(|light| (light.rewritten(&mut self.rewrites_seen), light.binding()));
        if let Some(height) = rewritten.filter(|&height| height <= self.meta.height) {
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
        match reader.descriptor(self.descriptor.id()).await {
            Err(ClientError::Application(AppError::NotFound(_))) if reader.options.skip.is_empty() => {
                Err(ClientError::MadeAnew(self.meta.chain_id.clone()))
            }
            Err(ClientError::Application(_) | ClientError::Invalid { .. } | ClientError::Pruned(_)) => Ok(()),
            found => found.map(drop),
        }
    }

    /// Goes back to before `height`, if it has run that far.
    fn undo_from(&mut self, height: u64) -> Result<()> {
        let first = self.engine.instances().map(|(_, descriptor)| descriptor.first_height).min().unwrap_or(1).max(1);
        if height <= first || height < self.meta.undo_from {
            (self.meta.height, self.meta.undo_from) = (first - 1, first);
            return Ok(self.store.reset(&self.meta, &self.engine.start()?)?);
        }
        self.meta.height = self.meta.height.min(height - 1);
        Ok(self.store.rewind(&self.meta)?)
    }

    /// The instance's descriptor.
    pub fn descriptor(&self) -> &Descriptor {
        &self.descriptor
    }

    /// The last height that the state covers.
    pub fn height(&self) -> u64 {
        self.meta.height
    }

    /// The heights up to [`Self::height`] that were passed over.
    pub(crate) fn skipped(&self) -> Vec<u64> {
        self.client.reader.options.skip.range(..=self.meta.height).copied().collect()
    }

    /// Reads the state of the instance, or of one of its dependencies.
    pub fn read<T>(&self, instance: Hash, read: impl FnOnce(&dyn View) -> T) -> Result<T> {
        Ok(self.store.read(|reader| read(&InstanceView(reader, instance)))?)
    }

    /// A hash of the instance's state, for two clients to compare at one height.
    pub fn state_hash(&self) -> Result<Hash> {
        Ok(self.store.state_hash(&self.descriptor.id())?)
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
            if self.meta.height >= height {
                return Ok(());
            }
            let page = self.follower.available_blocks(self.meta.height + 1..=height).await;
            // Looking for the page may itself have proved a fraud.
            self.undo_void()?;
            let page = page?;
            if !self.bind()? {
                self.run_page(&page).await?;
            }
        }
    }

    fn undo_void(&mut self) -> Result<()> {
        match self.client.void_from() {
            Some(void) if void <= self.meta.height => self.undo_from(void),
            _ => Ok(()),
        }
    }

    /// Goes back to `height`, to compare states there. The blocks after it are run again later.
    pub fn rewind_to(&mut self, height: u64) -> Result<()> {
        self.undo_from(height.saturating_add(1))
    }

    /// Starts to download the first few of `blocks`, and to check their signatures.
    fn prepare(&self, blocks: &[Block]) -> JoinSet<Result<Vec<Checked>>> {
        let (reader, engine, blocks) = (self.client.reader.clone(), self.engine.clone(), blocks.to_vec());
        let namespaces: Vec<_> = engine.instances().map(|(id, _)| namespace_of(&id)).collect();
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut read = try_join_all(namespaces.into_iter().map(|one| reader.blobs_in(&blocks, one))).await?;
            let whole = read.iter().map(Vec::len).min().unwrap_or(0);
            let check = move |(i, block): (usize, &Block)| {
                engine.check(block.height(), read.iter_mut().map(|one| std::mem::take(&mut one[i].blobs)).collect())
            };
            let checking = spawn_blocking(move || blocks[..whole].iter().enumerate().map(check).collect());
            checking.await.map_err(|error| ClientError::Input(format!("signatures were not checked: {error}")))
        });
        task
    }

    /// Runs blocks while the next ones are prepared.
    async fn run_page(&mut self, page: &BlockPage<Block>) -> Result<()> {
        let (mut blocks, mut coming) = (&page.blocks[..], self.prepare(&page.blocks));
        while !blocks.is_empty() {
            let checked = coming.join_all().await.remove(0)?;
            let (now, later) = blocks.split_at(checked.len());
            (blocks, coming) = (later, self.prepare(later));
            for (block, checked) in now.iter().zip(checked) {
                self.run_block(block, checked).await?;
            }
        }
        if self.meta.height < page.last_height {
            self.store.advance(&mut self.meta, page.last_height, &Changes::new(), &[])?;
        }
        Ok(())
    }

    async fn run_block(&mut self, block: &Block, checked: Checked) -> Result<()> {
        let (client, mut known) = (&self.client, HashMap::new());
        loop {
            let effects = self.store.read(|state| self.engine.run(state, block, &checked, &known))?;
            if effects.wanted.is_empty() {
                return Ok(self.store.advance(&mut self.meta, block.height(), &effects.changes, &effects.ignored)?);
            }
            let fetch =
                |place| async move { client.commitment_at(block, place).await.map(|commitment| (place, commitment)) };
            known.extend(stream::iter(effects.wanted).map(fetch).buffer_unordered(8).try_collect::<Vec<_>>().await?);
        }
    }
}
