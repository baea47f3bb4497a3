//! Opening a runner: finding its instance, and holding its store to the upgrades and skips that are asked for.

use std::{
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    feed::blocking,
    modules,
    plan::Plan,
    run::{Runner, RunnerOptions},
};
use crate::{
    apps::{Descriptor, engine::Engine},
    client::{
        error::{ClientError, Result},
        front::Client,
        reads::follower::Follower,
    },
    da::Hash,
    store::{
        StoreError,
        app::{AppStore, Meta},
    },
};

/// How long to wait for another process that is running the same instance.
const LOCK_WAIT: Duration = Duration::from_secs(120);

pub(super) async fn open_store(path: &Path) -> Result<AppStore> {
    let start = Instant::now();
    loop {
        match AppStore::open(path) {
            Err(StoreError::InUse(_)) if start.elapsed() < LOCK_WAIT => {
                tokio::time::sleep(Duration::from_millis(50)).await
            }
            opened => return Ok(opened?),
        }
    }
}

pub(super) fn new_meta(chain_id: &str, descriptors: &[Descriptor]) -> Meta {
    Meta {
        chain_id: chain_id.into(),
        descriptors: descriptors.iter().map(Descriptor::to_bytes).collect(),
        secret: rand::random::<[u8; 32]>().to_vec(),
        ..Meta::default()
    }
}

pub(super) async fn engine_and_plan(
    client: &Client,
    store: &AppStore,
    descriptors: Vec<Descriptor>,
    options: &RunnerOptions,
) -> Result<(Engine, Plan)> {
    let logics = modules::load(&client.reader, store, &descriptors, options).await?;
    let engine = Engine::new(client.chain_id(), descriptors, &logics, &options.upgrades)?;
    let plan = Plan::new(options.upgrades.clone(), client.reader.options.skip.clone()).narrowed(&engine);
    Ok((engine, plan))
}

impl RunnerOptions {
    /// Moves the store to the state in `seed`, if that comes from a checkpoint and is further. Returns whether it did.
    /// No runner of this process may have either store open.
    pub(crate) async fn take_seed(&self, seed: &Path, chain_id: &str) -> Result<bool> {
        let Some(seed) = AppStore::seed(seed)? else { return Ok(false) };
        let (store, chain_id) = (open_store(&self.store).await?, chain_id.to_string());
        blocking(move || Ok(store.take_over(&seed, &chain_id)?)).await
    }
}

impl Runner {
    /// Joins the instance with this id, or resumes it from its store.
    pub async fn open(client: Client, id: Hash, options: RunnerOptions) -> Result<Self> {
        options.sampling.check()?;
        // An instance that cannot be found leaves no store behind.
        let found = match AppStore::exists(&options.store) {
            true => None,
            false => Some(client.reader.descriptors(id).await?),
        };
        let store = open_store(&options.store).await?;
        Self::over(store, found, client, id, options).await
    }

    pub(super) async fn over(
        store: AppStore,
        found: Option<Vec<Descriptor>>,
        client: Client,
        id: Hash,
        options: RunnerOptions,
    ) -> Result<Self> {
        let (chain_id, sampling) = (client.chain_id(), options.sampling);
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
        let mut meta = stored.unwrap_or_else(|| new_meta(chain_id, &descriptors));
        let (engine, mut plan) = engine_and_plan(&client, &store, descriptors, &options).await?;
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
            checks_attestations: options.checks_attestations,
            meta,
            plan,
            id,
            descriptor,
        };
        if is_new {
            runner.bind()?;
            runner.undo_from(0)?;
        } else if runner.plan != old_plan {
            if let Some(height) = runner.plan.rerun_from(&old_plan, &runner.store, &runner.engine)? {
                runner.start_rerun(&old_plan, height)?;
            }
            runner.store.set_meta(&runner.meta)?;
        }
        runner.undo_void()?;
        Ok(runner)
    }
}
