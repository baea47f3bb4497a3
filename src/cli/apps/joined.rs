//! Running an instance for a command, and reporting its state.

use std::collections::BTreeSet;

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::{Value, json};

use crate::{
    apps::{AppError, descriptor::MAX_DEPENDENCIES, engine::MAX_INSTANCES},
    cli::shared::{Context, connect::Connect, home::Home, names::Reference},
    client::{Client, ClientError, Runner, RunnerOptions},
    da::Hash,
    store::app::AppStore,
};

/// A runner, with its instance's id.
pub(super) struct Joined {
    pub(super) runner: Runner,
    pub(super) id: Hash,
}

fn with_advice(error: ClientError) -> anyhow::Error {
    match error {
        ClientError::Pruned(cause) => {
            ClientError::Pruned(format!("{cause}. `app join --checkpoint` needs no blocks before its checkpoint"))
                .into()
        }
        error @ ClientError::Application(AppError::NotFound(_) | AppError::NoModule(_)) => {
            anyhow::Error::new(error).context("check the id, or on a pruned chain use `app join --checkpoint`")
        }
        error => error.into(),
    }
}

/// Where an instance's dependencies are older than the servers' blocks, it starts from this home's states of them.
async fn open_or_graft(
    home: &Home,
    client: Client,
    id: Hash,
    options: RunnerOptions,
    room: &mut usize,
) -> Result<Runner, ClientError> {
    *room = room.checked_sub(1).ok_or(AppError::TooLarge)?;
    let error = match Runner::open(client.clone(), id, options.clone()).await {
        Err(ClientError::Application(error @ AppError::NotFound(missing))) if missing != id => error,
        Err(ClientError::Application(error @ AppError::NoModule(_))) => error,
        opened => return opened,
    };
    AppStore::remove_if_empty(&options.store);
    if AppStore::exists(&options.store) {
        return Err(error.into());
    }
    let (descriptor, mut runners) = (client.descriptor(id).await?, Vec::new());
    for &dependency in BTreeSet::from_iter(&descriptor.dependencies) {
        let options = RunnerOptions { store: home.store_of("apps", dependency), ..options.clone() };
        runners.push(Box::pin(open_or_graft(home, client.clone(), dependency, options, room)).await?);
    }
    Runner::graft(client, descriptor, runners, options).await
}

impl Joined {
    pub(super) async fn open(home: &Home, client: Client, instance: &Reference, logic: Option<&str>) -> Result<Self> {
        let id = home.instance(instance)?;
        // A dependency that several instances share is opened once for each.
        let mut room = MAX_INSTANCES * MAX_DEPENDENCIES;
        let runner = match open_or_graft(home, client, id, home.runner_options("apps", id)?, &mut room).await {
            Err(ClientError::Application(error @ AppError::OtherLogic { instance, from_height, .. })) => {
                bail!(
                    "{error}. Take it back with `lazyledger app upgrade {instance} --from-height {from_height} --cancel`"
                )
            }
            opened => opened.map_err(with_advice)?,
        };
        let actual = &runner.descriptor().logic;
        ensure!(
            logic.is_none_or(|logic| logic == actual),
            "instance {id} is a {actual}, not a {}; `app get` and `app send` work for any instance",
            logic.unwrap_or_default()
        );
        Ok(Self { runner, id })
    }

    /// Run up to the newest block.
    pub(super) async fn current(
        home: &Home,
        connect: &Connect,
        instance: &Reference,
        logic: Option<&str>,
    ) -> Result<Self> {
        home.instance(instance)?;
        Self::open(home, connect.client(home).await?, instance, logic).await?.synced().await
    }

    pub(super) async fn synced(mut self) -> Result<Self> {
        let synced = self.runner.sync().await;
        synced.map_err(with_advice).with_context(|| format!("the state stops at height {}", self.runner.height()))?;
        Ok(self)
    }

    /// Showing the state after this block, or else the newest.
    pub(super) async fn at(home: &Home, connect: &Connect, instance: &Reference, height: Option<u64>) -> Result<Self> {
        let client = connect.client(home).await?;
        let (latest, mut joined) = (client.latest().await?.height(), Self::open(home, client, instance, None).await?);
        if let Some(height) = height.filter(|&height| height > latest) {
            bail!(ClientError::NotYetCommitted(format!(
                "height {height} is not committed yet; the latest is {latest}"
            )));
        }
        height.map(|height| joined.runner.rewind_to(height)).transpose()?;
        let synced = joined.runner.sync_to(height.unwrap_or(latest)).await;
        synced.map_err(with_advice).with_context(|| format!("the state stops at height {}", joined.runner.height()))?;
        Ok(joined)
    }

    /// Prints `value` with the instance's id, height, state hash and state root.
    pub(super) fn report(&self, context: &Context, mut value: Value, text: String) -> Result<()> {
        let (height, hash) = (self.runner.height(), self.runner.state_hash()?);
        (value["id"], value["height"], value["state_hash"]) = (json!(self.id), height.into(), json!(hash));
        let root = self.runner.state_root()?;
        value["state_root"] = json!(root);
        let skipped = self.runner.skipped();
        let note = if skipped.is_empty() { String::new() } else { format!(", with the heights {skipped:?} skipped") };
        value["upgrades"] = json!(self.runner.upgrades());
        value["skipped"] = skipped.into();
        context
            .output
            .result(&value, || format!("{text}\nAt height {height}{note}; state hash {hash}\nState root {root}"))
    }
}
