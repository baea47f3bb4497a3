//! Running an instance: only its own namespace and its dependencies', from blocks found available.

use std::{
    collections::{BTreeSet, HashMap},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, TryStreamExt, future::try_join_all, stream};
use serde::{Deserialize, Serialize};
use tokio::task::{JoinSet, spawn_blocking};

use super::{BlockPage, Client, ClientError, Result, Sampling, follow::Follower};
use crate::{
    apps::{
        AppError, Descriptor, Ignored, Key, Logics, Upgrade, View,
        engine::{Checked, Engine, MAX_INSTANCES},
        namespace_of,
        overlay::{Changes, InstanceView},
    },
    chain::Block,
    da::{Blob, Hash},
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

/// What became of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The block that holds it.
    pub height: u64,
    /// Why it had no effect, if it had none.
    pub ignored: Option<Ignored>,
}

/// The user's choices that the state depends on.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Plan {
    upgrades: Vec<Upgrade>,
    skip: BTreeSet<u64>,
}

impl Plan {
    fn first_difference(&self, other: &Self) -> Option<u64> {
        let only_in = |a: &Self, b: &Self| {
            a.upgrades.iter().filter(|upgrade| !b.upgrades.contains(upgrade)).map(|upgrade| upgrade.from_height).min()
        };
        [only_in(self, other), only_in(other, self), self.skip.symmetric_difference(&other.skip).next().copied()]
            .into_iter()
            .flatten()
            .min()
    }
}

/// One instance and its dependencies, with their state in RocksDB.
pub struct Runner {
    follower: Follower,
    engine: Arc<Engine>,
    pub(crate) store: Arc<AppStore>,
    meta: Meta,
    descriptor: Descriptor,
}

impl Client {
    /// Posts a new instance, and returns its id. Its first height and its salt are set here.
    pub async fn create_instance(&self, mut descriptor: Descriptor) -> Result<Hash> {
        (descriptor.first_height, descriptor.salt) = (self.latest().await?.height() + 1, rand::random());
        let (id, bytes) = (descriptor.id(), descriptor.to_bytes());
        Descriptor::with_id(&bytes, &id).ok_or(AppError::TooLarge)?;
        self.post(vec![Blob::new(namespace_of(&id), bytes).map_err(crate::chain::TransactionError::from)?])
            .await
            .map(|_| id)
    }

    /// Looks through the instance's namespace for its descriptor, from the oldest block that any server keeps.
    pub async fn descriptor(&self, id: Hash) -> Result<Descriptor> {
        let servers = self.servers.in_use();
        let claims = self.servers.race(servers.iter().map(|rpc| self.params_of(rpc))).await?;
        let starts: BTreeSet<_> = claims.iter().map(|params| params.earliest_height.max(1)).collect();
        let (mut from, last) = (starts.first().copied().unwrap_or(1), self.latest().await?.height());
        while from <= last {
            match self.range(namespace_of(&id), from..=last).await {
                Ok(page) => match page
                    .blocks
                    .iter()
                    .flat_map(|block| &block.blobs)
                    .find_map(|blob| Descriptor::with_id(blob.data(), &id))
                {
                    Some(descriptor) => return Ok(descriptor),
                    None => from = page.last_height + 1,
                },
                // A descriptor proves itself, so a block that cannot be read need not end the search.
                Err(ClientError::Unavailable(_)) => from += 1,
                Err(error @ ClientError::Pruned(_)) => from = *starts.range(from + 1..).next().ok_or(error)?,
                Err(error) => return Err(error),
            }
        }
        Err(AppError::NotFound(id).into())
    }

    /// The descriptors of an instance and of all that it depends on, dependencies first.
    async fn descriptors(&self, id: Hash) -> Result<Vec<Descriptor>> {
        let (mut done, mut path): (Vec<Descriptor>, _) = (Vec::new(), vec![self.descriptor(id).await?]);
        while let Some(last) = path.last() {
            match last.dependencies.iter().find(|&&id| !done.iter().any(|known| known.id() == id)) {
                Some(_) if done.len() + path.len() == MAX_INSTANCES => return Err(AppError::TooLarge.into()),
                Some(&dependency) => path.push(self.descriptor(dependency).await?),
                None => done.extend(path.pop()),
            }
        }
        Ok(done)
    }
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
        let descriptors = match &kept {
            Some(meta) => {
                meta.descriptors.iter().filter_map(|bytes| Descriptor::with_id(bytes, &Hash::of(bytes))).collect()
            }
            None => client.descriptors(id).await?,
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
        let plan = Plan { upgrades: options.upgrades, skip: client.options.skip.clone() };
        let changed_from = plan.first_difference(&serde_json::from_str(&meta.plan).unwrap_or_default());
        meta.plan = serde_json::json!(plan).to_string();
        let engine = Engine::new(client.chain_id(), descriptors, &options.logics, &plan.upgrades)?;
        let follower = Follower { sampling: options.sampling.check()?, secret: Hash::of(&meta.secret).0, client };
        let mut runner = Self { follower, engine: Arc::new(engine), store: Arc::new(store), meta, descriptor };
        if let Some(height) = if is_new { Some(0) } else { changed_from } {
            runner.undo_from(height)?;
        }
        Ok(runner)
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
        let latest = self.follower.client.latest().await?.height();
        self.sync_to(latest).await
    }

    /// Runs up to `height`. It stops before a block that is not available, with that as the error.
    /// If a block that it has run is proved fraudulent, it goes back to before that one, and stops there.
    pub async fn sync_to(&mut self, height: u64) -> Result<()> {
        let client = self.follower.client.clone();
        loop {
            client.ask_for_fraud().await?;
            if let Some(void) = client.void_from().filter(|&void| void <= self.meta.height) {
                self.undo_from(void)?;
            }
            if self.meta.height >= height {
                return Ok(());
            }
            let page = self.follower.available_blocks(self.meta.height + 1..=height).await?;
            self.run_page(&page).await?;
        }
    }

    /// Goes back to `height`, to compare states there. The blocks after it are run again later.
    pub fn rewind_to(&mut self, height: u64) -> Result<()> {
        self.undo_from(height.saturating_add(1))
    }

    /// Starts to download the first few of `blocks`, and to check their signatures.
    fn prepare(&self, blocks: &[Block]) -> JoinSet<Result<Vec<Checked>>> {
        let (client, engine, blocks) = (self.follower.client.clone(), self.engine.clone(), blocks.to_vec());
        let namespaces: Vec<_> = engine.instances().map(|(id, _)| namespace_of(&id)).collect();
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut read = try_join_all(namespaces.into_iter().map(|one| client.blobs_in(&blocks, one))).await?;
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
        let (client, mut known) = (&self.follower.client, HashMap::new());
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

    /// Signs and posts a message for the instance or a dependency, runs up to its block, and says what became of it.
    pub async fn send(&mut self, instance: Hash, key: &Key, payload: &[u8]) -> Result<Outcome> {
        if !self.engine.instances().any(|(id, _)| id == instance) {
            return Err(ClientError::Input(format!("this runner does not run instance {instance}")));
        }
        let client = &self.follower.client;
        let next = client.latest().await?.height() + 1;
        let message = key.sign(client.chain_id(), instance, rand::random(), next + super::submit::LIFETIME, payload);
        let blob = Blob::new(namespace_of(&instance), message).map_err(crate::chain::TransactionError::from)?;
        let receipt = client.post(vec![blob.clone()]).await?;
        self.sync_to(receipt.height).await?;
        let ignored =
            receipt.blobs.first().map(|blob| self.store.ignored(receipt.height, blob.place.index)).transpose()?;
        // Anyone can copy a message that waits, and then it is the first copy that counts.
        let (client, mut from) = (&self.follower.client, next);
        while matches!(ignored, Some(Some(_))) && from <= receipt.height {
            let page = client.range(blob.namespace(), from..=receipt.height).await?;
            for block in page.blocks.iter().filter(|block| !client.skips(block.height)) {
                if let Some(first) = block.blobs.iter().find(|found| found.data() == blob.data()) {
                    return Ok(Outcome {
                        height: block.height,
                        ignored: self.store.ignored(block.height, first.index())?,
                    });
                }
            }
            from = page.last_height + 1;
        }
        Ok(Outcome { height: receipt.height, ignored: ignored.flatten() })
    }
}
