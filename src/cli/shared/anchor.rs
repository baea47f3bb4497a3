//! Where a state-synced home's trust starts: at the hash that `network join` was given.
//!
//! Its own node has no header and no history from before the snapshot, so it can show neither that header nor the way
//! on from it. The servers that `network join` was given can. They are asked only to bridge that gap.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Deserialize;

use super::home::Home;
use crate::{
    client::{
        Client, ClientError, ClientOptions, Trust, files,
        transport::{rpc::Rpc, servers::MAX_SERVERS},
    },
    da::Hash,
};

pub(super) struct SyncAnchor {
    height: u64,
    hash: Hash,
    servers: Vec<String>,
    config: PathBuf,
    reached: Option<Reached>,
}

/// How far the home's clients have come, and from what. The client checks the file when it starts.
#[derive(Deserialize)]
struct Reached {
    anchor: Hash,
    height: u64,
}

impl SyncAnchor {
    /// From CometBFT's settings, where `network join` put it.
    pub(super) fn of(home: &Home) -> Result<Option<Self>> {
        if !home.genesis().exists() {
            return Ok(None);
        }
        // Another user may be able to read the genesis alone.
        let Ok(sync) = home.state_sync() else { return Ok(None) };
        let (height @ 1.., Some(hash)) = (sync.trust_height, sync.trust_hash) else { return Ok(None) };
        let hash = hash.parse().with_context(|| format!("{}: statesync.trust_hash", home.config().display()))?;
        let reached = files::read_json(&home.join("client/trust.json")).ok();
        Ok(Some(Self { height, hash, servers: sync.servers, config: home.config(), reached }))
    }

    pub(super) fn trust(&self) -> Trust {
        Trust::Header { height: self.height, hash: self.hash }
    }

    /// Whether the home's last header was verified from it.
    pub(super) fn is_in_use(&self) -> bool {
        self.reached.as_ref().is_some_and(|reached| reached.anchor == self.hash)
    }

    /// The height that the home has reached past the anchor, from it or from the genesis.
    fn height_reached(&self, trust: &Trust) -> Option<u64> {
        let reached = self.reached.as_ref()?;
        let is_from_genesis = matches!(trust, Trust::Genesis(genesis) if genesis.fingerprint() == reached.anchor);
        ((self.is_in_use() || is_from_genesis) && reached.height > self.height).then_some(reached.height)
    }

    async fn has_gap(&self, options: &ClientOptions) -> Result<bool> {
        let reached = self.height_reached(&options.trust);
        let Some(own) = options.own_server.clone() else { return Ok(reached.is_none()) };
        // A node that is down, or still has no block, is for the command itself to report.
        let Ok(params) = Rpc::at(own, options.request_timeout)?.params().await else { return Ok(false) };
        Ok(params.latest_height > 0 && reached.is_none_or(|height| height < params.earliest_height))
    }

    /// Brings the home's last header up to one that the servers of `options` can go on from.
    pub(super) async fn catch_up(&self, mut options: ClientOptions) -> Result<()> {
        if !self.has_gap(&options).await? {
            return Ok(());
        }
        if self.height_reached(&options.trust).is_none() {
            options.trust = self.trust();
        }
        for server in &self.servers {
            if !options.servers.contains(server) && options.servers.len() + 1 < MAX_SERVERS {
                options.servers.push(server.clone());
            }
        }
        let follow = async {
            let client = Client::connect(options).await?;
            // A read saves the header that it rests on.
            client.view().signed(client.latest().await?.height()).await.map(drop)
        };
        let source = format!("the header that {} trusts in [statesync]", self.config.display());
        match follow.await {
            Err(error @ ClientError::Unverified { .. }) => Err(error).context(format!("cannot go on from {source}")),
            // The genesis, or the home's last header, may still do.
            Err(error) => {
                tracing::warn!(%error, "cannot go on from {source}; if this fails, give an --rpc server that keeps height {}", self.height);
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }
}
