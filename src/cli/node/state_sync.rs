//! What the node takes from the `[statesync]` table of CometBFT's settings.

use anyhow::Result;

use crate::{cli::shared::home::Home, client::transport::address::Address};

const MAX_SERVERS: usize = 16;

/// The other nodes to ask: those of the `rpc` setting, or with none those that a state sync was to be verified through.
pub(super) fn servers(home: &Home, rpc: &[String]) -> Result<Vec<String>> {
    if !rpc.is_empty() {
        return Ok(rpc.to_vec());
    }
    let (listed, mut servers) = (home.setting("statesync.rpc_servers")?.unwrap_or_default(), Vec::new());
    for typed in listed.split(',').map(|typed| typed.trim().to_string()).filter(|typed| !typed.is_empty()) {
        // CometBFT ignores this list once it has blocks, so a bad entry must not stop the node.
        if let Err(error) = typed.parse::<Address>() {
            tracing::warn!(%error, "passing over one of statesync.rpc_servers in config.toml");
        } else if servers.len() < MAX_SERVERS && !servers.contains(&typed) {
            servers.push(typed);
        }
    }
    Ok(servers)
}

/// The height that trust starts from, if a home with no block starts from a snapshot.
pub(super) fn trusted_height(home: &Home) -> Result<Option<u64>> {
    if !home.config().exists() {
        return Ok(None);
    }
    let config = home.read_config()?;
    let item = |name| config.get("statesync")?.get(name);
    if item("enable").and_then(|item| item.as_bool()) != Some(true) {
        return Ok(None);
    }
    Ok(Some(item("trust_height").and_then(|item| item.as_integer()?.try_into().ok()).unwrap_or(0)))
}
