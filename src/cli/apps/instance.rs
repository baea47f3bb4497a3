//! Creating, joining and posting to an instance: what the commands of all applications share.

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::{Value, json};

use crate::{
    apps::{Descriptor, Logics, engine::Engine, namespace_of},
    cli::shared::{
        Context,
        connect::Connect,
        fee::FeeArgs,
        home::Home,
        names::{Name, Reference},
    },
    client::{Client, Runner},
    da::Hash,
};

/// The flags of a command that posts.
#[derive(clap::Args)]
pub(in crate::cli) struct Posting {
    #[command(flatten)]
    fee: FeeArgs,
    #[command(flatten)]
    connect: Connect,
}

/// The flags of a command that posts a signed message.
#[derive(clap::Args)]
pub(in crate::cli) struct Signing {
    /// Who signs: a key's name or address
    #[arg(long, value_name = "KEY")]
    pub(super) key: Reference,
    #[command(flatten)]
    posting: Posting,
}

/// A runner, with its instance's id.
pub(super) struct Joined {
    pub(super) runner: Runner,
    pub(super) id: Hash,
}

impl Joined {
    pub(super) async fn open(home: &Home, client: Client, instance: &Reference, logic: Option<&str>) -> Result<Self> {
        let id = home.instance(instance)?;
        let runner = Runner::open(client, id, home.runner_options("apps", id)?).await?;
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
        value["skipped"] = skipped.into();
        context.output.result(&value, || format!("{text}\nAt height {height}{note}; state hash {hash}"))
    }
}

impl Posting {
    async fn client(&self, home: &Home, key: Option<&Reference>) -> Result<Client> {
        let mut options = self.connect.prepared(home).await?;
        self.fee.apply(home, key, &mut options)?;
        Ok(Client::connect(options).await?)
    }

    /// Posts a new instance under a local name. Its dependencies must be currencies.
    pub(super) async fn create(
        &self,
        Context { home, output }: &Context,
        name: &Name,
        descriptor: Descriptor,
    ) -> Result<()> {
        home.check_name_is_free(name)?;
        Engine::new("", vec![descriptor.clone()], &Logics::default(), &[])?.start()?;
        let client = self.client(home, None).await?;
        for &id in &descriptor.dependencies {
            Joined::open(home, client.clone(), &Reference::Hash(id), Some("currency")).await?;
        }
        let (logic, id) = (descriptor.logic.clone(), client.create_instance(descriptor).await?);
        home.name_instance(name, id)?;
        output.result(&json!({ "name": name, "id": id, "namespace": namespace_of(&id) }), || {
            format!("Created {logic} {name}. Others join it by its id:\n{id}")
        })
    }
}

impl Signing {
    pub(super) async fn join(&self, home: &Home, instance: &Reference, logic: &str) -> Result<Joined> {
        home.key(&self.key).and(home.instance(instance))?;
        Joined::open(home, self.posting.client(home, Some(&self.key)).await?, instance, Some(logic)).await
    }

    /// Sends, waits for the result, and fails with the reason if the message had no effect.
    pub(super) async fn send(&self, home: &Home, joined: &mut Joined, instance: Hash, payload: &[u8]) -> Result<()> {
        // A block that is not available would keep the result from being known, so that is found out first.
        joined.runner.sync().await?;
        let outcome = joined.runner.send(instance, &home.key(&self.key)?, payload).await?;
        match outcome.ignored {
            Some(reason) => bail!("the message is in block {}, and had no effect: {reason}", outcome.height),
            None => Ok(()),
        }
    }
}
