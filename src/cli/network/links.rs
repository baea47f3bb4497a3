//! Setting up the links between nodes.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use libp2p::{Multiaddr, multiaddr::Protocol};
use serde_json::Value;

use super::addresses::everywhere;
use crate::{
    cli::shared::{card::Card, home::Home, links, template::set},
    p2p::{self, Reach, endpoint::Endpoint, links::MAX_LINKS},
};

/// The links' port is this far above CometBFT's, unless it is given: 26663 for 26656.
const ABOVE_COMETBFT: u16 = 7;

/// An address, or the path of a card.
pub(super) fn link(typed: &str) -> Result<Multiaddr> {
    let path = Path::new(typed.trim());
    if !path.is_file() && path.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("json")) {
        return p2p::dialable_address(typed)
            .context("a link is HOST:PORT, a card's \"link\", or the path of a card.json");
    }
    let Some(link) = Card::read(path)?.link else {
        bail!("{} names no link; run `lazyledger network keys` again on its machine", path.display());
    };
    Ok(p2p::dialable_address(&link)?)
}

/// Makes the home listen for links on the host of its CometBFT. Returns the address for its card.
pub(super) fn listen(home: &Home, cometbft: &Endpoint, port: Option<u16>, taken: &[u16]) -> Result<String> {
    let usual = cometbft.port.checked_add(ABOVE_COMETBFT).unwrap_or(cometbft.port.saturating_sub(ABOVE_COMETBFT));
    let reached_at = Endpoint { port: port.unwrap_or(usual), ..cometbft.clone() };
    ensure!(
        !taken.contains(&reached_at.port),
        "this home uses port {} already; give another --link-port",
        reached_at.port
    );
    let listen = match Reach::of(&reached_at) {
        Reach::Machine => reached_at.to_string(),
        _ => format!("{}:{}", everywhere(&reached_at), reached_at.port),
    };
    let address = links::address(home, &reached_at)?;
    links::edit_settings(home, |settings| set(settings, "link_listen", listen))?;
    Ok(address.to_string())
}

/// Writes the links that are given. With none, a home that has no list yet gets those that the genesis names.
/// Returns the home's links.
pub(super) fn join(home: &Home, genesis: &Value, given: &[Multiaddr]) -> Result<Vec<String>> {
    ensure!(given.len() <= MAX_LINKS, "a node names up to {MAX_LINKS} links");
    let members = genesis["validators"].as_array().into_iter().flatten();
    let named = members.filter_map(|member| p2p::dialable_address(member["link"].as_str()?).ok());
    let mut chosen: Vec<_> = if given.is_empty() { named.collect() } else { given.to_vec() };
    let own = Some(Protocol::P2p(links::id(home)?));
    chosen.retain(|address| address.iter().last() != own);
    // Each node of a larger set takes other ones, and relays to them.
    if chosen.len() > MAX_LINKS {
        rand::seq::SliceRandom::shuffle(&mut chosen[..], &mut rand::thread_rng());
        chosen.truncate(MAX_LINKS);
    }
    let mut written: Vec<_> = chosen.iter().map(ToString::to_string).collect();
    links::edit_settings(home, |settings| match settings.get("links").and_then(|item| item.as_array()) {
        Some(kept) if given.is_empty() => {
            written = kept.iter().filter_map(|link| Some(link.as_str()?.into())).collect()
        }
        _ if written.is_empty() => {}
        _ => set(settings, "links", toml_edit::Array::from_iter(&written)),
    })?;
    Ok(written)
}
