//! `lazyledger node`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::{
    Context,
    connect::local_rpc,
    peers::{PeerArgs, if_any},
    signals::Supervised,
};
use crate::{
    client::{Client, ClientOptions, Genesis, Trust},
    node::{AbciAddress, AbciServer, Ledger},
    p2p::Role,
};

/// Run the ABCI application, for a CometBFT on the same home to connect to
#[derive(clap::Args)]
pub(super) struct Args {
    /// tcp://HOST:PORT or unix://PATH [default: the home's proxy_app, or tcp://127.0.0.1:26658]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<AbciAddress>,
    #[command(flatten)]
    supervised: Supervised,
    /// Another node's RPC, to follow headers and fetch missing squares from; repeat it for several
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    rpc: Vec<String>,
    #[command(flatten)]
    peers: PeerArgs,
}

pub(super) async fn run(args: Args, Context { home, output }: &Context) -> Result<()> {
    let stop = args.supervised.stop_requested()?;
    let address = match args.listen {
        Some(address) => address,
        None => home
            .setting("proxy_app")?
            .as_deref()
            .unwrap_or("127.0.0.1:26658")
            .parse()
            .context("proxy_app in config.toml")?,
    };
    let ledger = Ledger::open(&home.node_store())?;
    if home.genesis().exists() {
        ledger.store().expect_chain(Genesis::read(&home.genesis())?.chain_id.as_str())?;
    }
    let server = AbciServer::bind(&address).await?;
    let (network, exchange) = match args.peers.is_empty() && args.rpc.is_empty() {
        true => (None, None),
        false => {
            let mut options = ClientOptions::new(local_rpc(home)?.into_iter().chain(args.rpc));
            (options.trust, options.folder) =
                (Trust::Genesis(Genesis::read(&home.genesis())?), Some(home.join("data/lazyledger.client")));
            let role = Role::Storage(Client::connect(options).await?, ledger.store().clone());
            Some(args.peers.join(role, home.join("config/peer_key.json")).await?).unzip()
        }
    };
    let (address, height) = (server.address().to_string(), ledger.store().tip().map_or(0, |tip| tip.height));
    let p2p = network.and_then(|network| network.address).map(|address| address.to_string());
    output.result(&json!({ "abci": address, "height": height, "p2p": p2p }), || {
        let peers = p2p.as_ref().map(|address| format!("; peers can dial {address}")).unwrap_or_default();
        format!("At height {height}. Waiting for CometBFT on {address}{peers}")
    })?;
    // Consensus goes on whatever becomes of the light client beside it.
    let exchange = tokio::spawn(async {
        let error = if_any(exchange).await;
        tracing::error!(%error, "the node has left the peer network");
    });
    let outcome = server.serve(ledger, stop).await;
    exchange.abort();
    Ok(outcome?)
}
