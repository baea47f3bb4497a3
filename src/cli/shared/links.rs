//! A home's links to other nodes: its identity there, and their place in its settings.

use anyhow::{Context, Error, Result};
use libp2p::{Multiaddr, PeerId, multiaddr::Protocol};
use toml_edit::{DocumentMut, TomlError};

use super::{
    home::Home,
    template::{NODE_KEY, read_key},
    toml_file,
};
use crate::{
    client::files,
    da::Hash,
    p2p::{self, endpoint::Endpoint, links::link_id},
};

/// Follows from CometBFT's node key, so that a home has no further secret to keep.
pub(in crate::cli) fn secret(home: &Home) -> Result<Hash> {
    let key = read_key(&home.join(NODE_KEY)).context("the links take their identity from CometBFT's node key")?;
    Ok(Hash::of_parts(&[b"lazyledger link 1\0", key.as_bytes()]))
}

pub(in crate::cli) fn id(home: &Home) -> Result<PeerId> {
    link_id(secret(home)?).map_err(Error::msg)
}

/// What others dial, if they reach this home's links at `endpoint`.
pub(in crate::cli) fn address(home: &Home, endpoint: &Endpoint) -> Result<Multiaddr> {
    Ok(p2p::multiaddr(endpoint).with(Protocol::P2p(id(home)?)))
}

/// Changes `lazyledger.toml`, and keeps its comments.
pub(in crate::cli) fn edit_settings(home: &Home, change: impl FnOnce(&mut DocumentMut)) -> Result<()> {
    let (path, text) = (home.settings(), files::read_text(&home.settings())?);
    let fault = |error: TomlError| toml_file::fault(&path, &text, error.span(), error.message());
    let mut settings: DocumentMut = text.parse().map_err(fault)?;
    change(&mut settings);
    Ok(files::replace(&path, settings.to_string().as_bytes())?)
}
