//! What a client is told before it starts.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    time::Duration,
};

use super::{error::Result, files, transport::address::Address};
use crate::{
    da::Hash,
    light::{Genesis, LightBlock},
};

impl Genesis {
    /// Reads a `genesis.json`.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path)?).map_err(|cause| files::problem(path, cause))
    }
}

/// Where a client's trust starts.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub enum Trust {
    /// The header kept in the client's folder. With none, the first header seen is pinned, with a warning.
    #[default]
    FirstSeen,
    /// The validators of a genesis file.
    Genesis(Genesis),
    /// A header whose hash came from somewhere trusted.
    Header {
        /// Its height.
        height: u64,
        /// Its hash.
        hash: Hash,
    },
}

/// Who pays a fee with each transaction that a client makes, and how much.
#[derive(Clone)]
pub struct Payer {
    /// The payer's key.
    pub key: crate::apps::Key,
    /// The currency's id.
    pub currency: Hash,
    /// The fee for each transaction.
    pub amount: u64,
}

/// Leaves the secret out.
impl std::fmt::Debug for Payer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} pays {} of {}", self.key.account(), self.amount, self.currency)
    }
}

/// A client's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClientOptions {
    /// CometBFT RPC URLs, in order of preference: at most 16.
    pub servers: Vec<String>,
    /// Where trust starts.
    pub trust: Trust,
    /// How long a header stays trusted, against the keys of retired validators. `None`: for good.
    pub trusting_period: Option<Duration>,
    /// How far a header's time may be ahead of this machine's clock.
    pub clock_drift: Duration,
    /// How long one request may take. A whole operation, with all its requests to all servers, gets three times this.
    pub request_timeout: Duration,
    /// How long a submit waits for inclusion.
    pub submit_timeout: Duration,
    /// Where the newest trusted header and any evidence are kept. `None`: nowhere.
    pub folder: Option<PathBuf>,
    /// Heights to pass over as if they were empty, though they are withheld or fraudulent.
    pub skip: BTreeSet<u64>,
    /// `None`: transactions carry no fee.
    pub payer: Option<Payer>,
    /// Headers that [`Trust::Header`] may name, so that no server is needed for it.
    pub(crate) at_hand: Vec<LightBlock>,
    /// The home's own node, which comes before `servers`.
    pub(crate) own_server: Option<Address>,
    /// Peers will be its servers, so it may start with none.
    pub(crate) asks_peers: bool,
}

impl ClientOptions {
    /// The default settings for these servers.
    pub fn new(servers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            servers: servers.into_iter().map(Into::into).collect(),
            trust: Trust::default(),
            trusting_period: None,
            clock_drift: Duration::from_secs(10),
            request_timeout: Duration::from_secs(20),
            submit_timeout: Duration::from_secs(60),
            folder: None,
            skip: BTreeSet::new(),
            payer: None,
            at_hand: Vec::new(),
            own_server: None,
            asks_peers: false,
        }
    }

    pub(crate) fn addresses(&self) -> Result<Vec<Address>> {
        self.own_server.iter().cloned().map(Ok).chain(self.servers.iter().map(|typed| typed.parse())).collect()
    }
}
