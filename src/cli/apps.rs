//! What the commands of all applications share.

pub(super) mod app;
pub(super) mod currency;
pub(super) mod kv;
pub(super) mod petition;
pub(super) mod registrar;

use anyhow::{Context as _, Result, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    keys::{Name, Reference},
    shared::{Context, connect::Connect, home::Home},
};
use crate::{
    apps::{Descriptor, Logics, Upgrade, engine::Engine, namespace_of},
    client::{Client, ClientOptions, Payer, Runner, RunnerOptions, files},
    da::Hash,
};

const FORMAT: u32 = 1;
const NAMES: &str = "apps/names";

/// A whole number as people type it: `1000`, `1,000` or `1_000`. Nothing that could be a decimal passes.
pub(super) fn amount(text: &str) -> Result<u64> {
    let groups: Vec<_> = text.trim().split([',', '_']).collect();
    let grouped =
        groups.len() == 1 || (1..=3).contains(&groups[0].len()) && groups[1..].iter().all(|group| group.len() == 3);
    let digits = Some(groups.concat())
        .filter(|digits| grouped && !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()));
    digits
        .context("an amount is a whole number, such as 250 or 1,000")?
        .parse()
        .ok()
        .with_context(|| format!("an amount is at most {}", u64::MAX))
}

impl Home {
    pub(super) fn instance(&self, reference: &Reference) -> Result<Hash> {
        #[derive(Deserialize)]
        struct File {
            id: Hash,
        }
        let name = match reference {
            Reference::Hash(id) => return Ok(*id),
            Reference::Name(name) => name,
        };
        let path = self.named_file(NAMES, name);
        ensure!(
            path.exists(),
            "this home knows no instance named {name}; give its id, or name it with `lazyledger app join {name} ID`"
        );
        Ok(files::read_versioned::<File>(&path, FORMAT)?.id)
    }

    fn check_name_is_free(&self, name: &Name) -> Result<()> {
        ensure!(!self.named_file(NAMES, name).exists(), "this home already has an instance named {name}");
        Ok(())
    }

    fn name_instance(&self, name: &Name, id: Hash) -> Result<()> {
        let written =
            files::create(&self.named_file(NAMES, name), &files::pretty(&json!({ "format": FORMAT, "id": id })))?;
        ensure!(written, "the name {name} has been taken meanwhile; the instance's id is {id}");
        Ok(())
    }

    fn upgrades(&self) -> Result<Vec<Upgrade>> {
        #[derive(Deserialize)]
        struct File {
            upgrades: Vec<Upgrade>,
        }
        let path = self.join("apps/upgrades.json");
        Ok(if path.exists() { files::read_versioned::<File>(&path, FORMAT)?.upgrades } else { Vec::new() })
    }

    /// For an instance whose store is in `folder` of this home.
    pub(super) fn runner_options(&self, folder: &str, id: Hash) -> Result<RunnerOptions> {
        Ok(RunnerOptions { upgrades: self.upgrades()?, ..RunnerOptions::new(self.join(&format!("{folder}/{id}.db"))) })
    }
}

/// A fee for each transaction that a command sends.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Fee")]
pub(super) struct FeeArgs {
    /// Pay the block's proposer this much for each transaction
    #[arg(long, value_name = "AMOUNT", value_parser = amount, requires = "fee_currency")]
    fee: Option<u64>,
    /// The currency of the fee: a name or an id
    #[arg(long, value_name = "CURRENCY", requires = "fee")]
    fee_currency: Option<Reference>,
    /// Who pays it: a key's name or address [default: the signer]
    #[arg(long, value_name = "KEY", requires = "fee")]
    fee_key: Option<Reference>,
}

impl FeeArgs {
    pub(super) fn apply(&self, home: &Home, key: Option<&Reference>, options: &mut ClientOptions) -> Result<()> {
        if let Some((amount, currency)) = self.fee.zip(self.fee_currency.as_ref()) {
            let key = home.key(self.fee_key.as_ref().or(key).context("say who pays the fee, with --fee-key")?)?;
            options.payer = Some(Payer { key, currency: home.instance(currency)?, amount });
        }
        Ok(())
    }
}

/// The flags of a command that posts.
#[derive(clap::Args)]
pub(super) struct Posting {
    #[command(flatten)]
    fee: FeeArgs,
    #[command(flatten)]
    connect: Connect,
}

/// The flags of a command that posts a signed message.
#[derive(clap::Args)]
pub(super) struct Signing {
    /// Who signs: a key's name or address
    #[arg(long, value_name = "KEY")]
    key: Reference,
    #[command(flatten)]
    posting: Posting,
}

/// A runner, with its instance's id.
struct Joined {
    runner: Runner,
    id: Hash,
}

impl Joined {
    async fn open(home: &Home, client: Client, instance: &Reference, logic: Option<&str>) -> Result<Self> {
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
    async fn current(home: &Home, connect: &Connect, instance: &Reference, logic: Option<&str>) -> Result<Self> {
        home.instance(instance)?;
        let mut joined = Self::open(home, connect.client(home).await?, instance, logic).await?;
        let synced = joined.runner.sync().await;
        synced.with_context(|| format!("the state stops at height {}", joined.runner.height()))?;
        Ok(joined)
    }

    /// Prints `value` with the instance's id, height and state hash.
    fn report(&self, context: &Context, mut value: Value, text: String) -> Result<()> {
        let (height, hash) = (self.runner.height(), self.runner.state_hash()?);
        (value["id"], value["height"], value["state_hash"]) = (json!(self.id), height.into(), json!(hash));
        context.output.result(&value, || format!("{text}\nAt height {height}; state hash {hash}"))
    }
}

impl Posting {
    async fn client(&self, home: &Home, key: Option<&Reference>) -> Result<Client> {
        let mut options = self.connect.options(home)?;
        self.fee.apply(home, key, &mut options)?;
        Ok(Client::connect(options).await?)
    }

    /// Posts a new instance under a local name. Its dependencies must be currencies.
    async fn create(&self, Context { home, output }: &Context, name: &Name, descriptor: Descriptor) -> Result<()> {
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
    async fn join(&self, home: &Home, instance: &Reference, logic: &str) -> Result<Joined> {
        home.key(&self.key).and(home.instance(instance))?;
        Joined::open(home, self.posting.client(home, Some(&self.key)).await?, instance, Some(logic)).await
    }

    /// Sends, waits for the result, and fails with the reason if the message had no effect.
    async fn send(&self, home: &Home, joined: &mut Joined, instance: Hash, payload: &[u8]) -> Result<()> {
        // A block that is not available would keep the result from being known, so that is found out first.
        joined.runner.sync().await?;
        let outcome = joined.runner.send(instance, &home.key(&self.key)?, payload).await?;
        match outcome.ignored {
            Some(reason) => bail!("the message is in block {}, and had no effect: {reason}", outcome.height),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::amount;

    #[test]
    fn amounts_are_read_as_typed_and_never_guessed() {
        assert_eq!(["1000", " 1,000 ", "1_000", "0"].map(|text| amount(text).unwrap()), [1000, 1000, 1000, 0]);
        for text in ["", "1.000", "1,00", "1,5", ",000", "-1", "+1", "1e3", "18446744073709551616"] {
            assert!(amount(text).is_err(), "{text}");
        }
    }
}
