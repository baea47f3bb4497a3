//! `lazyledger blob namespace`

use anyhow::{Result, ensure};
use serde_json::json;

use crate::{apps::namespace_of, cli::shared::Context, da::Hash};

/// Derive a namespace from a name of any length
///
/// Its id is the first 10 bytes of the name's SHA-256, with the top bit set. A short name is hashed too, so this is
/// not the namespace that it spells.
#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Any text; letter case and spaces count
    name: String,
}

pub(super) fn run(Args { name }: Args, context: &Context) -> Result<()> {
    ensure!(!name.is_empty(), "the name is empty");
    let namespace = namespace_of(&Hash::of(name.as_bytes()));
    context.output.result(&json!({ "name": name, "namespace": namespace }), || namespace.to_string())
}
