//! `lazyledger app`

use anyhow::{Context as _, Result, bail};
use serde_json::{Value, json};

use super::{joined::Joined, new, upgrade};
use crate::{
    apps::{Descriptor, namespace_of},
    cli::shared::{
        Context,
        connect::Connect,
        instances::NAMES,
        names::{Name, Reference},
        parse,
    },
    client::ClientError,
    da::Hash,
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Write a project to start an application of your own from
    New(new::Args),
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
        #[arg(long, value_name = "HEIGHT", value_parser = parse::height)]
        height: Option<u64>,
        #[command(flatten)]
        connect: Connect,
    },
    /// Run other logic for an instance from an agreed height on, in this home only
    Upgrade(upgrade::Args),
}

pub(in crate::cli) async fn run(command: Command, context: &Context) -> Result<()> {
    let Context { home, output } = context;
    match command {
        Command::New(args) => new::run(args, context),
        Command::Join { name, id, connect } => {
            home.check_name_is_free(&name)?;
            let joined = Joined::current(home, &connect, &Reference::Hash(id), None).await?;
            home.name_instance(&name, id, None)?;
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
            let mut text = format!("{logic} {}, version {version}, from height {first_height}", joined.id);
            for upgrade in joined.runner.upgrades() {
                let whose = if upgrade.instance == joined.id {
                    "it".into()
                } else {
                    format!("its dependency {}", upgrade.instance)
                };
                text += &format!(
                    "\nFrom height {}, {whose} runs as {} version {}",
                    upgrade.from_height, upgrade.logic, upgrade.version
                );
            }
            joined.report(context, value, text)
        }
        Command::Upgrade(args) => upgrade::run(args, context).await,
    }
}
