//! Creating an instance and posting to one: what the commands of all applications share.

use anyhow::{Result, bail};
use serde_json::json;

use super::joined::Joined;
use crate::{
    apps::{Descriptor, Logics, engine::Engine, namespace_of},
    cli::shared::{
        Context,
        connect::Connect,
        fee::FeeArgs,
        home::Home,
        names::{Name, Reference},
    },
    client::Client,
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
