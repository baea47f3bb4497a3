//! What the node takes from the `[statesync]` table of CometBFT's settings.

use anyhow::Result;

use crate::cli::shared::home::Home;

/// The other nodes to ask: those of the `rpc` setting, or with none those that a state sync was to be verified through.
pub(super) fn servers(home: &Home, rpc: &[String]) -> Result<Vec<String>> {
    if !rpc.is_empty() {
        return Ok(rpc.to_vec());
    }
    let sync = home.state_sync()?;
    for error in sync.bad_servers {
        tracing::warn!(%error, "passing over one of statesync.rpc_servers in config.toml");
    }
    Ok(sync.servers)
}

/// The height that trust starts from, if a home with no block starts from a snapshot.
pub(super) fn trusted_height(home: &Home) -> Result<Option<u64>> {
    let sync = home.state_sync()?;
    Ok(sync.is_enabled.then_some(sync.trust_height))
}
