//! `lazyledger blob`

mod chunking;
mod download;
mod get;
mod input;
mod list;
mod namespace;
mod sink;
mod submit;
mod watch;

use anyhow::Result;

use super::shared::Context;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Submit(submit::Args),
    Get(get::Args),
    List(list::Args),
    Watch(watch::Args),
    Namespace(namespace::Args),
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Submit(args) => submit::run(args, context).await,
        Command::Get(args) => get::run(args, context).await,
        Command::List(args) => list::run(args, context).await,
        Command::Namespace(args) => namespace::run(args, context),
        Command::Watch(args) => watch::run(args, context).await,
    }
}
