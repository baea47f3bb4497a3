//! `lazyledger kv`

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::{
    joined::Joined,
    posting::{Posting, Signing, report},
};
use crate::{
    apps::kv,
    cli::shared::{
        Context,
        connect::Connect,
        names::{Name, Reference},
        output::preview,
    },
};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Create a store in which anyone may set any entry
    Create {
        /// Its name in this home
        name: Name,
        #[command(flatten)]
        posting: Posting,
    },
    /// Set an entry
    Set {
        /// The store's name or id
        store: Reference,
        /// The entry's key: up to 256 bytes
        entry: String,
        /// Its value
        value: String,
        #[command(flatten)]
        signing: Signing,
    },
    /// Show an entry
    Get {
        /// The store's name or id
        store: Reference,
        /// The entry's key
        entry: String,
        #[command(flatten)]
        connect: Connect,
    },
}

pub(in crate::cli) async fn run(command: Command, context: &Context) -> Result<()> {
    let home = &context.home;
    let (joined, entry, sent) = match command {
        Command::Create { name, posting } => return posting.create(context, &name, kv::descriptor()).await,
        Command::Set { store, entry, value, signing } => {
            let mut joined = signing.join(home, &store, "kv").await?;
            let id = joined.id;
            let sent = signing.send(home, &mut joined, id, &kv::set(entry.as_bytes(), value.as_bytes())).await?;
            (joined, entry, Some(sent))
        }
        Command::Get { store, entry, connect } => {
            (Joined::current(home, &connect, &store, Some("kv")).await?, entry, None)
        }
    };
    let value = joined.runner.read(joined.id, |state| kv::get(state, entry.as_bytes()))?;
    let (text, base64) = (
        value.as_deref().and_then(|value| std::str::from_utf8(value).ok()),
        value.as_ref().map(|value| BASE64_STANDARD.encode(value)),
    );
    report(
        context,
        &joined,
        sent,
        json!({ "key": entry, "value": text, "value_base64": base64 }),
        value.as_deref().map_or("It is not set.".into(), preview),
    )
}
