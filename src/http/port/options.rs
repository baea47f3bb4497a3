//! What an operator may set on the data port.

use std::{net::SocketAddr, str::FromStr, time::Duration};

use super::callers::Network;

#[derive(Clone)]
pub(crate) struct PortOptions {
    pub(crate) listen: SocketAddr,
    /// Those whose `X-Forwarded-For` is believed.
    pub(crate) trusted_proxies: Vec<Network>,
    /// The web pages that may post.
    pub(crate) post_origins: Vec<Origin>,
    pub(crate) in_all: Allowed,
    pub(crate) per_address: Allowed,
    /// How long a caller may keep the node waiting.
    pub(crate) timeout: Duration,
}

impl PortOptions {
    pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);
}

/// The limits for one address, or for all together. Small and large answers each have the rates to themselves.
#[derive(Clone, Copy)]
pub(crate) struct Allowed {
    pub(crate) connections: u64,
    pub(crate) requests_per_second: u64,
    pub(crate) mib_per_second: u64,
    pub(crate) posts_per_second: u64,
    pub(crate) posted_mib_per_second: u64,
    /// Half is for large answers, a quarter for bodies, and an eighth each for small answers and frames.
    pub(crate) memory_mib: u64,
}

impl Allowed {
    pub(crate) const IN_ALL: Self = Self {
        connections: 16_384,
        requests_per_second: 50_000,
        mib_per_second: 1024,
        posts_per_second: 2000,
        posted_mib_per_second: 32,
        memory_mib: 512,
    };
    pub(crate) const PER_ADDRESS: Self = Self {
        connections: 128,
        requests_per_second: 500,
        mib_per_second: 64,
        posts_per_second: 100,
        posted_mib_per_second: 16,
        memory_mib: 64,
    };
}

/// A web page's origin as browsers send it, or `*` for any.
#[derive(Clone)]
pub(crate) struct Origin(String);

impl Origin {
    pub(super) fn admits(&self, sent: &[u8]) -> bool {
        self.0 == "*" || self.0.as_bytes() == sent
    }
}

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        if typed == "*" {
            return Ok(Self(typed.into()));
        }
        match reqwest::Url::parse(typed) {
            Ok(url) if url.origin().is_tuple() && url.path() == "/" && !typed.contains('*') => {
                Ok(Self(url.origin().ascii_serialization()))
            }
            _ => Err("an origin looks like https://app.example, with no path; \"*\" alone is any"),
        }
    }
}
