//! `lazyledger blob`

mod get;
mod journal;
mod submit;

use anyhow::Result;

use super::Context;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Submit(submit::Args),
    Get(get::Args),
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Submit(args) => submit::run(args, context).await,
        Command::Get(args) => get::run(args, context).await,
    }
}
