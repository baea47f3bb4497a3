//! The addresses that go into CometBFT's settings.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use toml_edit::DocumentMut;

use crate::{
    cli::shared::template::{self, set},
    client::transport::address::Address,
    p2p::{Reach, endpoint::Endpoint},
};

pub(super) fn address(typed: &str) -> Result<Endpoint> {
    let endpoint: Endpoint = typed.parse().context("CometBFT's address looks like 192.0.2.1:26656")?;
    ensure!(endpoint.port != 0, "an address is HOST:PORT, and nobody can dial port 0");
    Ok(endpoint)
}

fn setting(config: &DocumentMut, name: &str) -> Option<Endpoint> {
    name.split('.').try_fold(config.as_item(), |item, key| item.get(key))?.as_str()?.parse().ok()
}

/// Where a CometBFT that is set up already is reached.
pub(super) fn configured_address(config: &DocumentMut) -> Result<Endpoint> {
    let listening = setting(config, "p2p.laddr").filter(|laddr| !laddr.ip().is_some_and(|ip| ip.is_unspecified()));
    let found = setting(config, "p2p.external_address").or(listening);
    found.context("this home's CometBFT does not say where other machines reach it; give --address")
}

/// The ports that CometBFT and the node listen on for other things than links.
pub(super) fn own_ports(config: &DocumentMut) -> Vec<u16> {
    ["p2p.laddr", "rpc.laddr", "proxy_app"].iter().filter_map(|name| Some(setting(config, name)?.port)).collect()
}

/// A CometBFT peer: `NODE_ID@HOST:PORT`.
pub(super) fn peer(typed: &str) -> Result<String> {
    let typed = typed.trim().to_ascii_lowercase();
    let parts = typed.strip_prefix("tcp://").unwrap_or(&typed).split_once('@');
    let (id, rest) = parts
        .filter(|(id, _)| id.len() == 40 && hex::decode(id).is_ok())
        .context("a peer is NODE_ID@HOST:PORT, with an id of 40 hex digits, as in a card's \"peer\"")?;
    Ok(format!("{id}@{}", address(rest)?))
}

/// The host to listen on, to be reached at `address` from other machines.
pub(super) fn everywhere(address: &Endpoint) -> &'static str {
    if matches!(address.ip(), Some(IpAddr::V6(_))) { "[::]" } else { "0.0.0.0" }
}

pub(super) fn listen_at(config: &mut DocumentMut, address: &Endpoint) {
    if Reach::of(address) == Reach::Machine {
        template::set_one_machine(config);
        if config["p2p"].get("external_address").is_some() {
            set(config, "p2p.external_address", "");
        }
        return set(config, "p2p.laddr", format!("tcp://{address}"));
    }
    if !address.is_dialable() {
        tracing::warn!("no other machine can dial {address}; give --address as they see this one");
    }
    let before = config.get("p2p").and_then(|p2p| p2p.get("laddr")?.as_str()?.parse::<Endpoint>().ok());
    let shares_ips = config.get("p2p").and_then(|p2p| p2p.get("allow_duplicate_ip")?.as_bool()) == Some(true);
    if shares_ips && before.is_some_and(|before| Reach::of(&before) == Reach::Machine) {
        set(config, "p2p.allow_duplicate_ip", false);
        set(config, "p2p.pex", true);
    }
    set(config, "p2p.laddr", format!("tcp://{}:{}", everywhere(address), address.port));
    set(config, "p2p.external_address", address.to_string());
    set(config, "p2p.addr_book_strict", Reach::of(address) == Reach::Anywhere);
}

/// The value of `statesync.rpc_servers`.
pub(super) fn state_sync_servers(typed: &[String]) -> Result<String> {
    let mut servers = Vec::new();
    for text in typed {
        let address: Address = text.parse()?;
        if text.contains('?') {
            tracing::warn!(
                "CometBFT leaves out what follows the '?' of {address}; a key works in the path, or as a password"
            );
        }
        servers.push(address.in_full());
    }
    // CometBFT wants a second server as a witness, and takes the same one again.
    if let [only] = &servers[..] {
        servers.push(only.clone());
    }
    Ok(servers.join(","))
}
