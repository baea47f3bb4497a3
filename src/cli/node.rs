//! `lazyledger node`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::{Context, signals::Supervised};
use crate::{
    client::Genesis,
    node::{AbciAddress, AbciServer, Ledger},
};

/// Run the ABCI application, for a CometBFT on the same home to connect to
#[derive(clap::Args)]
pub(super) struct Args {
    /// tcp://HOST:PORT or unix://PATH [default: the home's proxy_app, or tcp://127.0.0.1:26658]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<AbciAddress>,
    #[command(flatten)]
    supervised: Supervised,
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
    let (address, height) = (server.address().to_string(), ledger.store().tip().map_or(0, |tip| tip.height));
    output.result(&json!({ "abci": address, "height": height }), || {
        format!("At height {height}. Waiting for CometBFT on {address}")
    })?;
    Ok(server.serve(ledger, stop).await?)
}
