//! Posting messages to an instance: what the commands of all applications share.

use anyhow::{Context as _, Result, anyhow, bail};
use serde_json::Value;

use super::{joined::Joined, signer::Signer};
use crate::{
    chain::Account,
    cli::shared::{
        Context,
        connect::Connect,
        fee::FeeArgs,
        home::Home,
        journal::Journal,
        names::Reference,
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
    pub(super) connect: Connect,
}

/// The flags of a command that posts a signed message.
#[derive(clap::Args)]
pub(in crate::cli) struct Signing {
    /// Who signs: a key's name or address
    #[arg(long, value_name = "KEY")]
    pub(super) key: Reference,
    /// Have this program sign for that address. It reads digests and prints signatures, in hex, one a line
    #[arg(long, value_name = "PROGRAM")]
    sign_with: Option<std::path::PathBuf>,
    #[command(flatten)]
    pub(super) posting: Posting,
}

/// Messages whose outcomes are known. Until [`report`] has printed that, the same command is a retry.
#[must_use]
pub(super) struct Sent {
    poster: Poster,
    pub(super) outcomes: Vec<Outcome>,
}

/// Prints a command's result, which ends the command that `sent` is of.
pub(super) fn report(
    context: &Context,
    joined: &Joined,
    sent: Option<Sent>,
    mut value: Value,
    text: String,
) -> Result<()> {
    let Some(Sent { poster, .. }) = sent else { return joined.report(context, value, text) };
    poster.describe(&mut value);
    joined.report(context, value, text)?;
    poster.finish()
}

impl Posting {
    pub(super) async fn client(&self, home: &Home, key: Option<&Reference>) -> Result<Client> {
        let mut options = self.connect.prepared(home).await?;
        self.fee.apply(home, key, &mut options)?;
        Ok(Client::connect(options).await?)
    }
}

/// What became of an earlier run's messages, if the blocks that have been run show it.
async fn earlier_outcomes(runner: &mut Runner, poster: &Poster) -> Option<Vec<Outcome>> {
    let (messages, height) = (poster.journal.kept_blobs()?, runner.height());
    let outcomes = runner.first_copies(&messages, height).await.ok()??;
    poster.note_landed(0, &messages[0], outcomes[0].height);
    Some(outcomes)
}

/// Why the messages are not worth sending: the fee cannot be paid, or one of them would have no effect.
fn objection(runner: &Runner, instance: Hash, signer: Account, payloads: &[&[u8]]) -> Result<Option<String>> {
    let mut after = String::new();
    if let Some((currency, payer, amount)) = runner.own_fee() {
        if let Some(reason) = runner.fee_objection(currency, payer, amount)? {
            return Ok(Some(format!("the fee cannot be paid: {reason}")));
        }
        after = format!("after its fee of {amount}, ");
    }
    let mut forecasts = runner.dry_run(instance, signer, payloads)?.into_iter().enumerate();
    Ok(forecasts.find_map(|(at, forecast)| {
        let which = if payloads.len() == 1 { "the message".into() } else { format!("message {}", at + 1) };
        Some(format!("{after}{which} would have no effect: {}", forecast.err()?))
    }))
}

impl Signing {
    fn signer(&self, home: &Home) -> Result<Signer> {
        Ok(match &self.sign_with {
            Some(program) => Signer::Program(home.account(&self.key)?, program.clone()),
            None => Signer::Key(home.key(&self.key)?.into()),
        })
    }

    pub(super) async fn join(&self, home: &Home, instance: &Reference, logic: &str) -> Result<Joined> {
        self.signer(home)?;
        self.join_any(home, instance, Some(logic)).await
    }

    pub(super) async fn join_any(&self, home: &Home, instance: &Reference, logic: Option<&str>) -> Result<Joined> {
        home.instance(instance)?;
        Joined::open(home, self.posting.client(home, Some(&self.key)).await?, instance, logic).await
    }

    /// Sends, waits for the result, and fails with the reason if the message had no effect.
    /// One that is known to have none is not sent.
    pub(super) async fn send(&self, home: &Home, joined: &mut Joined, instance: Hash, payload: &[u8]) -> Result<Sent> {
        self.send_all(home, joined, instance, &[payload]).await
    }

    /// The same for one transaction of several. It fails for having had no effect only if none of them had one.
    pub(super) async fn send_all(
        &self,
        home: &Home,
        joined: &mut Joined,
        instance: Hash,
        payloads: &[&[u8]],
    ) -> Result<Sent> {
        let (signer, runner) = (self.signer(home)?, &mut joined.runner);
        // A block that is not available would keep the result from being known, so that is found out first.
        runner.sync().await?;
        let account = signer.account();
        let intent = [&[b"message", &instance.0[..], &account.0], payloads].concat();
        let journal = Journal::of_command(home, runner.client().chain_id(), &intent)?;
        let poster = Poster::new(runner.client(), journal, IfPruned::Stop);
        let outcomes = match earlier_outcomes(runner, &poster).await {
            Some(outcomes) => outcomes,
            None => {
                let objection = objection(runner, instance, account, payloads)?;
                let objection = objection.map(|reason| anyhow!("{reason}; nothing was posted"));
                let make = async || {
                    let signed = signer.sign(runner.prepare(instance, account, payloads).await?).await?;
                    Ok(runner.transaction(instance, signed).await?)
                };
                let (messages, landed) = poster.post(make, objection).await?;
                let outcomes = match &landed {
                    Landed::Sent(receipt) => runner.outcomes(&messages, receipt).await.map(Some),
                    Landed::Equal { height, .. } => runner.first_copies(&messages, *height).await,
                };
                let unknown =
                    format!("the message is in block {}; run the same command again for its result", landed.height());
                outcomes.context(unknown.clone())?.context(unknown)?
            }
        };
        let height = outcomes[0].height;
        let fault = match &outcomes[0].ignored {
            Some(reason) if outcomes.iter().all(|one| one.ignored.is_some()) => format!("and had no effect: {reason}"),
            _ if runner.vouches_for(height) => return Ok(Sent { poster, outcomes }),
            _ => "which is too long ago to tell whether it had an effect; the same command now sends a new one".into(),
        };
        poster.finish()?;
        bail!("the message is in block {height}, {fault}")
    }
}
