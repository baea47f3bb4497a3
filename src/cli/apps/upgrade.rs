//! `lazyledger app upgrade`

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use crate::{
    apps::{AppError, Logics, Upgrade},
    cli::shared::{Context, connect::Connect, home::Home, names::Reference, parse},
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
    #[arg(long, value_name = "NAME", required_unless_present = "cancel")]
    logic: Option<String>,
    /// Its new version
    #[arg(long, value_name = "N", required_unless_present = "cancel")]
    version: Option<u32>,
    /// Take back the upgrade at that height
    #[arg(long, conflicts_with_all = ["logic", "version"])]
    cancel: bool,
    #[command(flatten)]
    connect: Connect,
}

impl Args {
    /// Runs the instance under `upgrades` as far as this home had run it.
    async fn try_out(&self, home: &Home, id: Hash, upgrades: &[Upgrade]) -> Result<()> {
        if !self.connect.names_a_chain(home) {
            return Ok(());
        }
        let client = self.connect.client(home).await?;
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
    let (value, text) = match args.logic.as_ref().zip(args.version) {
        Some((logic, version)) => {
            let logic = logic.trim().to_ascii_lowercase();
            Logics::default().find(&logic, version)?;
            if let Some(actual) = home.logic_of(instance).filter(|actual| *actual != logic) {
                let error = AppError::OtherLogic { instance, logic: actual, wanted: logic, from_height };
                return Err(ClientError::from(error)).context("nothing is changed");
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
