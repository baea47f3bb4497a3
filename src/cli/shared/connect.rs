//! The flags that every client command shares.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};

use super::{
    anchor::SyncAnchor,
    home::Home,
    notice::Notice,
    parse::{RpcAddress, duration, height},
};
use crate::{
    client::{Client, ClientOptions, Genesis, Trust, transport::address::Address},
    da::Hash,
};

pub(super) const USUAL_RPC: &str = "http://127.0.0.1:26657";
const NO_RPC: &str = "this home's node serves no RPC, since its rpc.laddr is empty; give --rpc";

/// Where trust starts. With none of these: the hash that the home was state-synced from, its genesis, or else the
/// first header seen.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Trust")]
pub(in crate::cli) struct TrustArgs {
    /// Trust the validators of this genesis file [default: the home's own; with none, the first header seen is pinned]
    #[arg(long, value_name = "FILE", conflicts_with = "trusted_hash")]
    genesis: Option<PathBuf>,
    /// Trust the header at this height...
    #[arg(long, value_name = "HEIGHT", requires = "trusted_hash", value_parser = height)]
    trusted_height: Option<u64>,
    /// ...which has this hash
    #[arg(long, value_name = "HASH", requires = "trusted_height")]
    trusted_hash: Option<Hash>,
    #[command(flatten)]
    limits: TrustLimits,
}

/// What a node shares with a client. Its trust starts from what it has committed.
#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Trust")]
pub(in crate::cli) struct TrustLimits {
    /// Stop trusting a header after this long, against the keys of retired validators [default: never]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub(in crate::cli) trusting_period: Option<Duration>,
    /// How far a header's time may be ahead of this machine's clock [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub(in crate::cli) clock_drift: Option<Duration>,
    /// Pass over this height as if it were empty, though it is withheld or fraudulent; repeat it for several
    #[arg(long, value_name = "HEIGHT", value_parser = height, value_delimiter = ',')]
    pub(in crate::cli) skip: Vec<u64>,
}

impl TrustLimits {
    pub(in crate::cli) fn apply(&self, options: &mut ClientOptions) {
        options.trusting_period = self.trusting_period;
        options.clock_drift = self.clock_drift.unwrap_or(options.clock_drift);
        options.skip = self.skip.iter().copied().collect();
    }
}

#[derive(clap::Args, Clone)]
pub(in crate::cli) struct Connect {
    /// A node's data port, or a CometBFT RPC server; repeat it for several [default: the home's own, or http://127.0.0.1:26657]
    #[arg(long, value_name = "URL", env = "LAZYLEDGER_RPC", hide_env_values = true, help_heading = "Servers")]
    #[arg(value_delimiter = ',', value_parser = RpcAddress)]
    rpc: Vec<String>,
    /// How long one request may take; a whole operation gets three times this
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = duration, help_heading = "Servers")]
    request_timeout: Duration,
    #[command(flatten)]
    trust: TrustArgs,
}

impl TrustArgs {
    fn genesis_file(&self, home: &Home) -> Option<PathBuf> {
        self.genesis.clone().or_else(|| Some(home.local_node()?.genesis()))
    }

    /// The home's anchor from a state sync, unless a flag names another.
    fn sync_anchor(&self, home: &Home) -> Result<Option<SyncAnchor>> {
        if self.genesis.is_some() || self.trusted_hash.is_some() {
            return Ok(None);
        }
        SyncAnchor::of(home)
    }

    fn trust(&self, home: &Home) -> Result<Trust> {
        if let Some((height, hash)) = self.trusted_height.zip(self.trusted_hash) {
            return Ok(Trust::Header { height, hash });
        }
        if let Some(anchor) = self.sync_anchor(home)?.filter(SyncAnchor::is_in_use) {
            return Ok(anchor.trust());
        }
        Ok(match self.genesis_file(home) {
            Some(path) => Trust::Genesis(Genesis::read(&path)?),
            None => Trust::FirstSeen,
        })
    }
}

fn own_server(node: &Home) -> Result<Address> {
    match Notice::read(node) {
        Some(data_port) => Ok(data_port),
        None => node.own_rpc()?.context(NO_RPC),
    }
}

impl Connect {
    /// From the flags and the home alone. A command that asks servers wants [`Self::prepared`].
    pub(in crate::cli) fn options(&self, home: &Home) -> Result<ClientOptions> {
        home.check_access()?;
        let mut options = ClientOptions::new(&self.rpc);
        if self.rpc.is_empty() {
            match home.local_node().filter(|node| node.config().exists()) {
                Some(node) => options.own_server = Some(own_server(&node)?),
                None => options.servers.push(USUAL_RPC.into()),
            }
        }
        options.request_timeout = self.request_timeout;
        options.trust = self.trust.trust(home)?;
        options.folder = Some(home.join("client"));
        self.trust.limits.apply(&mut options);
        Ok(options)
    }

    /// The options, once a state-synced home has come from its anchor to where its own node can take over.
    pub(in crate::cli) async fn prepared(&self, home: &Home) -> Result<ClientOptions> {
        let options = self.options(home)?;
        let Some(anchor) = self.trust.sync_anchor(home)? else { return Ok(options) };
        anchor.catch_up(options).await?;
        self.options(home)
    }

    /// Makes peers the servers, if neither a flag nor the home names one. It takes a genesis, for the chain's id.
    pub(in crate::cli) fn prefer_peers(&self, options: &mut ClientOptions) {
        if self.rpc.is_empty() && options.servers == [USUAL_RPC] && matches!(options.trust, Trust::Genesis(_)) {
            (options.servers, options.asks_peers) = (Vec::new(), true);
        }
    }

    /// Whether the user or the home says which chain is meant.
    pub(in crate::cli) fn names_a_chain(&self, home: &Home) -> bool {
        !self.rpc.is_empty() || self.genesis_file(home).is_some() || home.join("client").exists()
    }

    pub(in crate::cli) fn genesis_file(&self, home: &Home) -> Option<PathBuf> {
        self.trust.genesis_file(home)
    }

    pub(in crate::cli) async fn client(&self, home: &Home) -> Result<Client> {
        Ok(Client::connect(self.prepared(home).await?).await?)
    }
}
