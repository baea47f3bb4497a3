//! What a node that starts from a snapshot takes from CometBFT's settings, and says of a sync that was cut off.

use std::time::Duration;

use anyhow::Result;
use futures::future::join_all;

use crate::{cli::shared::home::Home, client::transport::rpc::Rpc, store::ledger::LedgerStore};

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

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

/// A warning for each server of a coming state sync that turns out to be a data port.
pub(super) async fn unfit_servers(home: &Home, store: &LedgerStore) -> Result<Vec<String>> {
    let sync = home.state_sync()?;
    if !sync.is_enabled || store.tip().is_some_and(|tip| tip.has_blocks()) {
        return Ok(Vec::new());
    }
    let servers: Vec<_> = sync.servers.iter().filter_map(|typed| Rpc::new(typed, PROBE_TIMEOUT).ok()).collect();
    _ = tokio::time::timeout(PROBE_TIMEOUT, join_all(servers.iter().map(Rpc::params))).await;
    let warning = |rpc: &Rpc| {
        format!(
            "{} is a data port, and CometBFT will stop on it: a state sync needs a CometBFT's RPC. \
             Run `lazyledger network join` again with another --state-sync",
            rpc.name()
        )
    };
    Ok(servers.iter().filter(|rpc| rpc.is_direct()).map(warning).collect())
}

/// What to do if the last run ended between a snapshot and the block after it.
///
/// CometBFT cannot start once it has saved the snapshot's state and no block. Whether it has is known only to it.
pub(super) fn cut_off(store: &LedgerStore) -> Option<String> {
    let tip = store.tip().filter(|tip| tip.has_blocks() && !tip.has_committed())?;
    Some(format!(
        "the last run ended just after a state sync to height {}. If CometBFT stops with \"height mismatch\", \
         run `cometbft reset-state` on this home and start it again: this node takes a new snapshot",
        tip.height
    ))
}
