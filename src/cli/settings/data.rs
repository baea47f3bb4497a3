//! The `data` table of a node's settings: the data port's proxies, origins and limits.

use std::{net::SocketAddr, num::NonZeroU32, time::Duration};

use anyhow::{Context, Error, Result, ensure};
use serde::Deserialize;

use crate::{
    cli::shared::{parse::duration, toml_file::List},
    http::port::{Allowed, Network, Origin, PortOptions},
};

const MAX_TIMEOUT: Duration = Duration::from_secs(3600);
const MAX_LISTED: usize = 256;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Table {
    trusted_proxies: List,
    post_origins: List,
    timeout: Option<String>,
    in_all: Limits,
    per_address: Limits,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Limits {
    connections: Option<NonZeroU32>,
    requests_per_second: Option<NonZeroU32>,
    mib_per_second: Option<NonZeroU32>,
    posts_per_second: Option<NonZeroU32>,
    posted_mib_per_second: Option<NonZeroU32>,
    memory_mib: Option<NonZeroU32>,
}

impl Limits {
    fn over(&self, usual: Allowed) -> Allowed {
        let or = |set: Option<NonZeroU32>, usual| set.map_or(usual, |number| number.get().into());
        Allowed {
            connections: or(self.connections, usual.connections),
            requests_per_second: or(self.requests_per_second, usual.requests_per_second),
            mib_per_second: or(self.mib_per_second, usual.mib_per_second),
            posts_per_second: or(self.posts_per_second, usual.posts_per_second),
            posted_mib_per_second: or(self.posted_mib_per_second, usual.posted_mib_per_second),
            memory_mib: or(self.memory_mib, usual.memory_mib),
        }
    }
}

impl Table {
    /// A bad value is refused even while the port is shut.
    pub(super) fn options(&self, listen: Option<SocketAddr>) -> Result<Option<PortOptions>> {
        let (proxies, origins) = (&self.trusted_proxies.0, &self.post_origins.0);
        ensure!(
            proxies.len().max(origins.len()) <= MAX_LISTED,
            "data.trusted_proxies and data.post_origins each list up to {MAX_LISTED}"
        );
        let proxies: Result<_, _> = proxies.iter().map(|typed| typed.parse::<Network>()).collect();
        let trusted_proxies = proxies.map_err(Error::msg).context("data.trusted_proxies")?;
        let origins: Result<_, _> = origins.iter().map(|typed| typed.parse::<Origin>()).collect();
        let post_origins = origins.map_err(Error::msg).context("data.post_origins")?;
        let timeout = self.timeout.as_deref().map_or(Ok(PortOptions::TIMEOUT), duration).context("data.timeout")?;
        ensure!(timeout <= MAX_TIMEOUT, "data.timeout: it is at most an hour");
        let (in_all, per_address) = (self.in_all.over(Allowed::IN_ALL), self.per_address.over(Allowed::PER_ADDRESS));
        Ok(listen.map(|listen| PortOptions { listen, trusted_proxies, post_origins, in_all, per_address, timeout }))
    }
}
