//! Running an instance for a command, and reporting its state.

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::{Value, json};

use crate::{
    apps::AppError,
    cli::shared::{Context, connect::Connect, home::Home, names::Reference},
    client::{Client, ClientError, Runner},
    da::Hash,
};

/// A runner, with its instance's id.
pub(super) struct Joined {
    pub(super) runner: Runner,
    pub(super) id: Hash,
}

impl Joined {
    pub(super) async fn open(home: &Home, client: Client, instance: &Reference, logic: Option<&str>) -> Result<Self> {
        let id = home.instance(instance)?;
        let runner = match Runner::open(client, id, home.runner_options("apps", id)?).await {
            Err(ClientError::Application(error @ AppError::OtherLogic { instance, from_height, .. })) => {
                bail!(
                    "{error}. Take it back with `lazyledger app upgrade {instance} --from-height {from_height} --cancel`"
                )
            }
            opened => opened?,
        };
        let actual = &runner.descriptor().logic;
        ensure!(
            logic.is_none_or(|logic| logic == actual),
            "instance {id} is a {actual}, not a {}",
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
        let mut joined = Self::open(home, connect.client(home).await?, instance, logic).await?;
        let synced = joined.runner.sync().await;
        synced.with_context(|| format!("the state stops at height {}", joined.runner.height()))?;
        Ok(joined)
    }

    /// Prints `value` with the instance's id, height and state hash.
    pub(super) fn report(&self, context: &Context, mut value: Value, text: String) -> Result<()> {
        let (height, hash) = (self.runner.height(), self.runner.state_hash()?);
        (value["id"], value["height"], value["state_hash"]) = (json!(self.id), height.into(), json!(hash));
        let skipped = self.runner.skipped();
        let note = if skipped.is_empty() { String::new() } else { format!(", with the heights {skipped:?} skipped") };
        value["upgrades"] = json!(self.runner.upgrades());
        value["skipped"] = skipped.into();
        context.output.result(&value, || format!("{text}\nAt height {height}{note}; state hash {hash}"))
    }
}
