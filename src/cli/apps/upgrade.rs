//! `lazyledger app upgrade`

use std::path::PathBuf;

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::{creating::post_module, deploy::read_module, posting::Posting};
use crate::{
    apps::{
        AppError, Logics, Module, Upgrade,
        descriptor::{are_alike, logic_of_module, module_in},
    },
    cli::shared::{Context, home::Home, names::Reference, parse},
    client::{ClientError, Runner, RunnerOptions},
    da::Hash,
    store::app::AppStore,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Its name or id
    instance: Reference,
    /// The first height under the new logic
    #[arg(long, value_name = "HEIGHT", value_parser = parse::height)]
    from_height: u64,
    /// The instance's application, such as kv
    #[arg(long, value_name = "NAME", required_unless_present_any = ["cancel", "module"])]
    logic: Option<String>,
    /// Its new version
    #[arg(long, value_name = "N", required_unless_present_any = ["cancel", "module"])]
    version: Option<u32>,
    /// For an instance of a module: the new one, as a file that is posted unless the chain has it, or by its hash
    #[arg(long, value_name = "FILE|HASH", conflicts_with = "logic")]
    module: Option<PathBuf>,
    /// Take back the upgrade at that height
    #[arg(long, conflicts_with_all = ["logic", "version", "module"])]
    cancel: bool,
    #[command(flatten)]
    posting: Posting,
}

/// What an upgrade moves to.
struct Target {
    logic: String,
    version: u32,
    /// The module's bytes, if a file gives them.
    module: Option<Vec<u8>>,
}

impl Args {
    /// `None` takes an upgrade back.
    fn target(&self) -> Result<Option<Target>> {
        let Some(module) = &self.module else {
            let logic = self.logic.as_ref().map(|logic| logic.trim().to_ascii_lowercase());
            return Ok(logic.zip(self.version).map(|(logic, version)| Target { logic, version, module: None }));
        };
        let (hash, bytes) = match module.to_str().and_then(|text| text.parse().ok()).filter(|_| !module.exists()) {
            Some(hash) => (hash, None),
            None => read_module(module).map(|(module, bytes)| (module.hash(), Some(bytes)))?,
        };
        Ok(Some(Target {
            logic: logic_of_module(&hash),
            version: self.version.unwrap_or(Module::VERSION),
            module: bytes,
        }))
    }

    /// Sees to it that the chain holds the module, for everyone else who follows the upgrade.
    async fn publish(&self, home: &Home, bytes: Vec<u8>) -> Result<()> {
        let client = self.posting.client(home, None).await?;
        match client.reader.module(Hash::of(&bytes)).await {
            Err(ClientError::Application(AppError::NoModule(_))) => post_module(home, &client, bytes).await?.finish(),
            found => Ok(found.map(drop)?),
        }
    }

    /// Runs the instance under `upgrades` as far as this home had run it.
    async fn try_out(&self, home: &Home, id: Hash, upgrades: &[Upgrade]) -> Result<()> {
        if !self.posting.connect.names_a_chain(home) {
            return Ok(());
        }
        let client = self.posting.connect.client(home).await?;
        let options = RunnerOptions {
            upgrades: upgrades.to_vec(),
            keeps_logic: !self.cancel,
            ..home.runner_options("apps", id)?
        };
        // Other stores in this home, such as a node's books, may have run the instance.
        if !AppStore::exists(&options.store) && !self.cancel {
            let earliest = client.reader.earliest_heights().await?.first().copied().unwrap_or(1);
            if earliest > self.from_height && client.descriptor(id).await.is_err() {
                let cause =
                    format!("the servers keep the blocks from {earliest} on, so none before that can be run again");
                return Err(ClientError::Pruned(cause).into());
            }
        }
        let mut runner = Runner::open(client, id, options).await?;
        if let Some(height) = runner.rerun_until() {
            runner.sync_to(height).await?;
        }
        Ok(())
    }
}

/// Whether the trial says nothing against the change. Should it prove wrong later, no state is lost by it.
fn is_inconclusive(error: &anyhow::Error) -> bool {
    matches!(
        error.downcast_ref(),
        Some(
            ClientError::Unreachable { .. }
                | ClientError::OtherChain { .. }
                | ClientError::Application(AppError::NotFound(_))
        )
    )
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let (instance, from_height) = (home.instance(&args.instance)?, args.from_height);
    let (earlier, mut upgrades): (Vec<_>, Vec<_>) =
        home.upgrades()?.into_iter().partition(|other| (other.instance, other.from_height) == (instance, from_height));
    let (value, text) = match args.target()? {
        Some(Target { logic, version, module }) => {
            if module_in(&logic).is_none() {
                Logics::default().find(&logic, version)?;
            }
            if let Some(actual) = home.logic_of(instance).filter(|actual| !are_alike(actual, &logic)) {
                let error = AppError::OtherLogic { instance, logic: actual, wanted: logic, from_height };
                return Err(ClientError::from(error)).context("nothing is changed");
            }
            if let Some(bytes) = module {
                args.publish(home, bytes).await?;
            }
            let text = format!("From height {from_height}, this home runs the instance as {logic} version {version}.");
            upgrades.push(Upgrade { instance, from_height, logic, version });
            (json!(upgrades.last()), text)
        }
        None => {
            ensure!(
                !earlier.is_empty(),
                "this home has no upgrade of that instance at height {from_height}; `app state` lists them"
            );
            let value = json!({ "instance": instance, "from_height": from_height, "cancelled": true });
            (value, format!("The upgrade at height {from_height} is taken back."))
        }
    };
    match args.try_out(home, instance, &upgrades).await {
        Err(error) if is_inconclusive(&error) => tracing::warn!("the change could not be tried out: {error}"),
        tried => tried.context("nothing is changed")?,
    }
    home.set_upgrades(&upgrades)?;
    output.result(&value, || text)
}
