//! The flags that join a sampler or a node to the peer-to-peer network.

use std::path::PathBuf;

use anyhow::Result;
use libp2p::Multiaddr;

use crate::{
    client::ClientError,
    p2p::{self, Network, PeerOptions, Role},
};

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Peers")]
pub(in crate::cli) struct PeerArgs {
    /// A sampler or storage node to stay connected to, as IP:PORT or a multiaddr; repeat it for several
    #[arg(long = "peer", value_name = "ADDRESS", value_parser = p2p::address)]
    pub(in crate::cli) peers: Vec<Multiaddr>,
    /// Accept peers here, such as 0.0.0.0:26660 [default: only dial out]
    #[arg(long, value_name = "ADDRESS", value_parser = p2p::address)]
    pub(in crate::cli) p2p_listen: Option<Multiaddr>,
    /// Dial only the --peer addresses, and none that they know of
    #[arg(long)]
    pub(in crate::cli) no_discovery: bool,
}

impl PeerArgs {
    pub(in crate::cli) fn is_empty(&self) -> bool {
        self.peers.is_empty() && self.p2p_listen.is_none()
    }

    /// Starts the network. Returns it, with the work of taking part, which ends only in failure.
    pub(in crate::cli) async fn join(
        &self,
        role: Role,
        key: PathBuf,
    ) -> Result<(Network, impl Future<Output = ClientError> + use<>)> {
        let options = PeerOptions {
            listen: self.p2p_listen.clone(),
            peers: self.peers.clone(),
            discovery: !self.no_discovery,
            key,
        };
        let (network, incoming) = Network::start(role.client().chain_id(), &options).await?;
        Ok((network.clone(), p2p::take_part(role, network, incoming)))
    }
}

/// Waits for `work`, or for good if there is none.
pub(in crate::cli) async fn if_any<T>(work: Option<impl Future<Output = T>>) -> T {
    match work {
        Some(work) => work.await,
        None => std::future::pending().await,
    }
}
