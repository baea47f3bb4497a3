//! Creating an instance and posting to one: what the commands of all applications share.

use anyhow::{Context as _, Result, anyhow, bail};
use serde_json::{Value, json};

use super::joined::Joined;
use crate::{
    apps::{Descriptor, Logics, engine::Engine, namespace_of},
    cli::shared::{
        Context,
        connect::Connect,
        fee::FeeArgs,
        home::Home,
        journal::Journal,
        names::{Name, Reference},
        poster::{IfPruned, Landed, Poster},
    },
    client::{Client, Outcome, Runner},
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

/// A message that has had its effect. Until [`report`] has printed that, the same command is a retry.
#[must_use]
pub(super) struct Sent(Poster);

/// Prints a command's result, which ends the command that `sent` is of.
pub(super) fn report(
    context: &Context,
    joined: &Joined,
    sent: Option<Sent>,
    mut value: Value,
    text: String,
) -> Result<()> {
    let Some(Sent(poster)) = sent else { return joined.report(context, value, text) };
    poster.describe(&mut value);
    joined.report(context, value, text)?;
    poster.finish()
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
        Engine::new("", vec![descriptor.clone()], &Logics::default(), &[])?.start()?;
        let client = self.client(home, None).await?;
        let intent: [&[u8]; _] = [b"create", &name.to_string().into_bytes(), &descriptor.to_bytes()];
        let journal = Journal::of_command(home, client.chain_id(), &intent)?;
        // An earlier run may have got as far as the name.
        let named = home.instance(&Reference::Name(name.clone())).ok();
        if named.is_none() || named != journal.kept_blob().map(|blob| Hash::of(blob.data())) {
            home.check_name_is_free(name)?;
        }
        for &id in &descriptor.dependencies {
            Joined::open(home, client.clone(), &Reference::Hash(id), Some("currency")).await?;
        }
        let (logic, poster) = (descriptor.logic.clone(), Poster::new(&client, journal, IfPruned::PostAgain));
        let id = match named {
            Some(id) => {
                poster.note_resumed();
                id
            }
            None => {
                let (blob, _) = poster.post(async || Ok(client.creation(descriptor).await?), None).await?;
                let id = Hash::of(blob.data());
                home.name_instance(name, id, Some(&logic))?;
                id
            }
        };
        let mut value = json!({ "name": name, "id": id, "namespace": namespace_of(&id) });
        poster.describe(&mut value);
        output.result(&value, || format!("Created {logic} {name}. Others join it by its id:\n{id}"))?;
        poster.finish()
    }
}

/// What became of an earlier run's message, if the blocks that have been run show it.
async fn earlier_outcome(runner: &mut Runner, poster: &Poster) -> Option<Outcome> {
    let (message, height) = (poster.journal.kept_blob()?, runner.height());
    let outcome = runner.first_copy(&message, height).await.ok()??;
    poster.note_landed(0, &message, outcome.height);
    Some(outcome)
}

impl Signing {
    pub(super) async fn join(&self, home: &Home, instance: &Reference, logic: &str) -> Result<Joined> {
        home.key(&self.key).and(home.instance(instance))?;
        Joined::open(home, self.posting.client(home, Some(&self.key)).await?, instance, Some(logic)).await
    }

    /// Sends, waits for the result, and fails with the reason if the message had no effect.
    /// One that is known to have none is not sent.
    pub(super) async fn send(&self, home: &Home, joined: &mut Joined, instance: Hash, payload: &[u8]) -> Result<Sent> {
        let (key, runner) = (home.key(&self.key)?, &mut joined.runner);
        // A block that is not available would keep the result from being known, so that is found out first.
        runner.sync().await?;
        let intent: [&[u8]; _] = [b"message", &instance.0, &key.account().0, payload];
        let journal = Journal::of_command(home, runner.client().chain_id(), &intent)?;
        let poster = Poster::new(runner.client(), journal, IfPruned::Stop);
        let outcome = match earlier_outcome(runner, &poster).await {
            Some(outcome) => outcome,
            None => {
                let objection = runner.objection(instance, key.account(), payload)?;
                let objection = objection.map(|reason| anyhow!("{reason}; nothing was posted"));
                let make = async || Ok(runner.transaction(instance, &key, payload).await?);
                let (message, landed) = poster.post(make, objection).await?;
                let outcome = match &landed {
                    Landed::Sent(receipt) => runner.outcome(&message, receipt).await.map(Some),
                    Landed::Equal { height, .. } => runner.first_copy(&message, *height).await,
                };
                let unknown =
                    format!("the message is in block {}; run the same command again for its result", landed.height());
                outcome.context(unknown.clone())?.context(unknown)?
            }
        };
        let fault = match &outcome.ignored {
            Some(reason) => format!("and had no effect: {reason}"),
            None if runner.vouches_for(&outcome) => return Ok(Sent(poster)),
            None => {
                "which is too long ago to tell whether it had an effect; the same command now sends a new one".into()
            }
        };
        poster.finish()?;
        bail!("the message is in block {}, {fault}", outcome.height)
    }
}
