//! The flags that join a sampler or a node to the peer-to-peer network.

use std::{path::PathBuf, sync::Arc};

use anyhow::{Result, ensure};
use libp2p::Multiaddr;
use rustix::fs::{Access, access};
use tokio::sync::mpsc;

use super::{connect::USUAL_RPC, parse::Discreet};
use crate::{
    client::{Client, ClientError, transport::rpc::Rpc},
    p2p::{self, Hosts, Network, PeerOptions, Role, orders::Arrival},
    port::{Port, calls::Calls},
};

/// Whom to dial, and where to listen.
#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Peers")]
pub(in crate::cli) struct PeerArgs {
    /// A sampler or storage node to stay connected to, as HOST:PORT or a multiaddr; repeat it for several
    #[arg(long = "peer", value_name = "ADDRESS", value_delimiter = ',', value_parser = Discreet(p2p::dialable_address))]
    pub(in crate::cli) peers: Vec<Multiaddr>,
    /// Accept peers here, such as 0.0.0.0:26660 [default: only dial out]
    #[arg(long, value_name = "ADDRESS", value_parser = Discreet(p2p::address))]
    pub(in crate::cli) p2p_listen: Option<Multiaddr>,
    /// Dial only the --peer addresses, and none that they know of
    #[arg(long)]
    pub(in crate::cli) no_discovery: bool,
}

impl PeerArgs {
    /// Starts the network, for a peer that others reach directly. Returns it, with the work of taking part.
    pub(in crate::cli) async fn join(
        &self,
        role: Role,
        key: PathBuf,
    ) -> Result<(Network, impl Future<Output = ClientError> + use<>)> {
        let joined = Peering { args: self.clone(), ..Peering::default() }.start(role.client(), key, None).await?;
        Ok((joined.network.clone(), joined.take_part(role)))
    }
}

/// The same for a server, which may be behind NAT or have read-only settings.
#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Peers")]
pub(in crate::cli) struct Peering {
    #[command(flatten)]
    pub(in crate::cli) args: PeerArgs,
    /// Behind NAT: the outside address that leads to --p2p-listen [default: this machine's own]
    #[arg(long, value_name = "ADDRESS", value_parser = Discreet(p2p::dialable_address))]
    pub(in crate::cli) p2p_external_address: Option<Multiaddr>,
    /// Where the peer's key is kept when its usual folder cannot be written.
    #[arg(skip)]
    pub(in crate::cli) spare_key: Option<PathBuf>,
}

impl Peering {
    pub(in crate::cli) fn is_empty(&self) -> bool {
        self.args.peers.is_empty() && self.args.p2p_listen.is_none()
    }

    pub(in crate::cli) fn check(&self) -> Result<()> {
        ensure!(
            self.p2p_external_address.is_none() || self.args.p2p_listen.is_some(),
            "p2p_external_address needs p2p_listen: the address on this machine that it leads to"
        );
        Ok(())
    }

    fn key_file(&self, usual: PathBuf) -> PathBuf {
        let is_writable = usual.parent().is_some_and(|folder| access(folder, Access::WRITE_OK).is_ok());
        match &self.spare_key {
            Some(spare) if !usual.exists() && (spare.exists() || !is_writable) => spare.clone(),
            _ => usual,
        }
    }

    /// Starts the network. With a `port`, this peer answers queries.
    pub(in crate::cli) async fn start(&self, client: &Client, key: PathBuf, port: Option<Port>) -> Result<Joined> {
        let calls = port.as_ref().map(Port::calls);
        let options = PeerOptions {
            listen: self.args.p2p_listen.clone(),
            external: self.p2p_external_address.clone(),
            peers: self.args.peers.clone(),
            discovery: !self.args.no_discovery,
            key: self.key_file(key),
            port,
        };
        let (network, incoming) = Network::start(client.chain_id(), &options).await?;
        Ok(Joined { network, incoming, calls, hosts: None })
    }
}

/// A network that has started, and whose messages wait.
pub(in crate::cli) struct Joined {
    network: Network,
    incoming: mpsc::Receiver<Arrival>,
    calls: Option<Arc<Calls>>,
    hosts: Option<Hosts>,
}

impl Joined {
    /// Where others can dial this peer, if it listens.
    pub(in crate::cli) fn address(&self) -> Option<String> {
        self.network.address.as_ref().map(ToString::to_string)
    }

    /// Makes the peers that answer queries the client's servers. A sampler whose peers are all samplers, or of an
    /// older release, has the usual server.
    pub(in crate::cli) async fn serve(&mut self, client: &Client) -> Result<()> {
        let servers = &client.view().servers;
        let (hosts, timeout) = (self.hosts.insert(Hosts::new(client, self.network.clone())), servers.request_timeout());
        if !hosts.await_first(timeout / 4).await {
            tracing::warn!("no peer answers queries yet, and no --rpc was given, so {USUAL_RPC} is asked too");
            servers.add(Rpc::new(USUAL_RPC, timeout)?);
        }
        Ok(())
    }

    /// Ends only in failure.
    pub(in crate::cli) async fn take_part(self, role: Role) -> ClientError {
        tokio::select! {
            error = p2p::take_part(role, self.network, self.incoming, self.calls) => error,
            never = if_any(self.hosts.map(Hosts::run)) => match never {},
        }
    }
}

/// Waits for `work`, or for good if there is none.
pub(in crate::cli) async fn if_any<T>(work: Option<impl Future<Output = T>>) -> T {
    match work {
        Some(work) => work.await,
        None => std::future::pending().await,
    }
}
