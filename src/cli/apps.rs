//! What the commands of all applications share, and `lazyledger app`.

pub(super) mod currency;
pub(super) mod kv;
pub(super) mod petition;
pub(super) mod registrar;

use anyhow::{Context as _, Result, bail, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Context,
    connect::{self, Connect},
    home::Home,
    keys::{Name, Reference},
};
use crate::{
    apps::{Descriptor, Logics, Upgrade, engine::Engine, namespace_of},
    client::{Client, ClientError, ClientOptions, Payer, Runner, RunnerOptions, files},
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

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Give a local name to an instance that someone else created
    Join {
        /// Its name in this home
        name: Name,
        /// Its id
        id: Hash,
        #[command(flatten)]
        connect: Connect,
    },
    /// List the instances that this home has names for
    List,
    /// Run an instance, and print its state hash for another client to compare
    State {
        /// Its name or id
        instance: Reference,
        /// The state after this block [default: the newest]
        #[arg(long, value_name = "HEIGHT", value_parser = connect::height)]
        height: Option<u64>,
        #[command(flatten)]
        connect: Connect,
    },
    /// Run other logic for an instance from an agreed height on, in this home only
    Upgrade {
        /// Its name or id
        instance: Reference,
        /// The first height under the new logic
        #[arg(long, value_name = "HEIGHT", value_parser = connect::height)]
        from_height: u64,
        /// The application, such as kv
        #[arg(long, value_name = "NAME")]
        logic: String,
        /// Its version
        #[arg(long, value_name = "N")]
        version: u32,
    },
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    let Context { home, output } = context;
    match command {
        Command::Join { name, id, connect } => {
            home.check_name_is_free(&name)?;
            let joined = Joined::current(home, &connect, &Reference::Hash(id), None).await?;
            home.name_instance(&name, id)?;
            let logic = &joined.runner.descriptor().logic;
            joined.report(context, json!({ "name": name, "logic": logic }), format!("Joined {logic} {name}."))
        }
        Command::List => {
            let entry = |name: Name| Ok((home.instance(&Reference::Name(name.clone()))?, name));
            let all = home.names_in(NAMES).into_iter().map(entry).collect::<Result<Vec<_>>>()?;
            let instances: Value = all.iter().map(|(id, name)| json!({ "name": name, "id": id })).collect();
            output.result(&json!({ "instances": instances }), || {
                all.iter().map(|(id, name)| format!("{id}  {name}\n")).collect()
            })
        }
        Command::State { instance, height, connect } => {
            let client = connect.client(home).await?;
            let (latest, mut joined) =
                (client.latest().await?.height(), Joined::open(home, client, &instance, None).await?);
            if let Some(height) = height.filter(|&height| height > latest) {
                bail!(ClientError::NotYetCommitted(format!(
                    "height {height} is not committed yet; the latest is {latest}"
                )));
            }
            height.map(|height| joined.runner.rewind_to(height)).transpose()?;
            let synced = joined.runner.sync_to(height.unwrap_or(latest)).await;
            synced.with_context(|| format!("the state stops at height {}", joined.runner.height()))?;
            let Descriptor { logic, version, dependencies, first_height, .. } = joined.runner.descriptor();
            let value = json!({ "logic": logic, "version": version, "dependencies": dependencies, "first_height": first_height, "namespace": namespace_of(&joined.id) });
            joined.report(context, value, format!("{logic} {}, from height {first_height}", joined.id))
        }
        Command::Upgrade { instance, from_height, logic, version } => {
            Logics::default().find(&logic, version)?;
            let (upgrade, mut upgrades) =
                (Upgrade { instance: home.instance(&instance)?, from_height, logic, version }, home.upgrades()?);
            upgrades.retain(|other| (other.instance, other.from_height) != (upgrade.instance, from_height));
            upgrades.push(upgrade.clone());
            files::replace(
                &home.join("apps/upgrades.json"),
                &files::pretty(&json!({ "format": FORMAT, "upgrades": upgrades })),
            )?;
            output.result(&json!(upgrade), || {
                format!(
                    "From height {from_height}, this home runs the instance as {} version {version}.",
                    upgrade.logic
                )
            })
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
