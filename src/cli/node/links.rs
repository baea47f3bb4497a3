//! Starting the node's links.

use std::time::Duration;

use anyhow::{Context, Error, Result};

use crate::{
    cli::shared::{home::Home, links},
    client::{Genesis, transport::rpc::Rpc},
    node::Ledger,
    p2p::links::{LinkOptions, Links},
};

pub(super) async fn start(
    home: &Home,
    options: &LinkOptions,
    genesis: Option<&Genesis>,
    ledger: &Ledger,
) -> Result<Links> {
    let Some(chain_id) = genesis.filter(|_| !options.is_empty()).map(|genesis| genesis.chain_id.as_str()) else {
        return Ok(Links::none(ledger));
    };
    let cometbft = home.own_rpc()?.map(|address| Rpc::at(address, Duration::from_secs(10))).transpose()?;
    Links::start(ledger, cometbft, chain_id, links::secret(home)?, options)
        .await
        .map_err(Error::msg)
        .context("cannot start the links")
}
