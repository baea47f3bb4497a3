//! `lazyledger app`

use anyhow::Result;
use serde_json::{Value, json};

use super::{attest, checkpoint, deploy, get, joined::Joined, new, send, upgrade};
use crate::{
    apps::{Descriptor, namespace_of},
    cli::shared::{
        Context,
        connect::Connect,
        instances::NAMES,
        names::{Name, Reference},
        parse,
    },
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Write a project to start an application of your own from
    New(new::Args),
    /// Post a WebAssembly module, and create an instance of it
    Deploy(deploy::Args),
    /// Give a local name to an instance that someone else created, and run it, from a checkpoint if one is given
    Join(checkpoint::JoinArgs),
    /// Send messages to any instance, and wait for their results
    Send(send::Args),
    /// Show an entry of any instance, or those under a prefix
    Get(get::Args),
    /// Write a checkpoint that others can join from
    Export(checkpoint::ExportArgs),
    /// Sign the state root, and post that for light readers
    Attest(attest::Args),
    /// List what others have attested, and whether it is true
    Attestations(attest::ListArgs),
    /// List the instances that this home has names for
    List,
    /// Run an instance, and print its state hash and root for another client to compare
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
        Command::Deploy(args) => deploy::run(args, context).await,
        Command::Join(args) => checkpoint::join(args, context).await,
        Command::Send(args) => send::run(args, context).await,
        Command::Get(args) => get::run(args, context).await,
        Command::Export(args) => checkpoint::export(args, context).await,
        Command::Attest(args) => attest::run(args, context).await,
        Command::Attestations(args) => attest::list(args, context).await,
        Command::List => {
            let entry = |name: Name| Ok((home.instance(&Reference::Name(name.clone()))?, name));
            let all = home.names_in(NAMES).into_iter().map(entry).collect::<Result<Vec<_>>>()?;
            let instances: Value = all.iter().map(|(id, name)| json!({ "name": name, "id": id })).collect();
            output.result(&json!({ "instances": instances }), || {
                all.iter().map(|(id, name)| format!("{id}  {name}\n")).collect()
            })
        }
        Command::State { instance, height, connect } => {
            let joined = Joined::at(home, &connect, &instance, height).await?;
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
