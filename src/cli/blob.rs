//! `lazyledger blob`

mod get;
mod journal;
mod submit;
mod watch;

use anyhow::Result;

use super::shared::{
    Context,
    output::{count, preview},
};
use crate::{chain::manifest::Manifest, da::VerifiedBlob};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Submit(submit::Args),
    Get(get::Args),
    Watch(watch::Args),
}

pub(super) async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Submit(args) => submit::run(args, context).await,
        Command::Get(args) => get::run(args, context).await,
        Command::Watch(args) => watch::run(args, context).await,
    }
}

/// Two lines about a blob, for a terminal.
pub(super) fn describe(blob: &VerifiedBlob) -> String {
    let content = match Manifest::parse(blob.data()) {
        Some(manifest) => format!(
            "a manifest of {} bytes in {}; --out joins them",
            manifest.size,
            count(manifest.chunks.len(), "chunk")
        ),
        None => preview(blob.data()),
    };
    format!("{}  share {}, {}\n  {content}\n", blob.commitment(), blob.index(), count(blob.data().len(), "byte"))
}
